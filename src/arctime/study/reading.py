"""Reading a study file, however it was saved."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from arctime.errors import InputError, naming
from arctime.files import PathLike, decode_text
from arctime.study.base import explain
from arctime.study.schema import Study

MAX_BYTES = 10_000_000
MAY_BE_EMPTY = (
    "solver",
    "figures",
    "machine",
    "beams",
    "schedule",
    "show",
    "constraints",
    "order",
    "scorecard",
    "protocol",
    "prescription",
    "aliases",
    "notes",
    "structures",
    "reference_plans",
)
"""Sections whose entries have all been commented out."""


class _Loader(yaml.SafeLoader):
    """Refuses duplicate and empty keys, and leaves scalars as text for the schema to convert.

    YAML's own guesses would make a structure named `no` false, and 090 or 1:30 other numbers.
    """

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen: dict[str, int] = {}
        for key, value in node.value:
            name, line = str(key.value).strip(), key.start_mark.line + 1
            if name in seen:
                raise InputError(f"line {line}: key '{name}' is already on line {seen[name]}")
            if value.value == "" and name not in MAY_BE_EMPTY:
                raise InputError(f"line {line}: key '{name}' has no value; give one or remove it")
            seen[name] = line
        return super().construct_mapping(node, deep)

    def construct_text(self, node: yaml.ScalarNode) -> str:
        if "\ufffd" in node.value:
            raise InputError(
                f"line {node.start_mark.line + 1}: not UTF-8 or UTF-16, and its code page cannot "
                "be known; save it as UTF-8"
            )
        return str(node.value)


for _tag in ("str", "bool", "int", "float", "timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_text)


def _parse(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"larger than {MAX_BYTES:,} bytes, so not a study file")
        data = yaml.load(decode_text(path.read_bytes()), _Loader)
    except OSError as error:
        raise InputError(str(error.strerror).lower()) from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        hint = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise InputError(f"line {line}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"not valid YAML: {error}") from None
    if not isinstance(data, dict):
        raise InputError("expected keys such as 'cases:' at the top level")
    return data


def _merge(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in overrides.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merge(merged[key], value) if nested else value
    return merged


def study_from(data: Mapping[str, Any], folder: Path) -> Study:
    """Validate a study whose paths are relative to `folder`.

    Args:
        data: Its keys.
        folder: That folder.

    Returns:
        The study.

    Raises:
        InputError: If a key is wrong. The message names each such key.
    """
    data = dict(data)
    if isinstance(data.get("cases"), dict):
        cases = data["cases"].items()
        data["cases"] = {unicodedata.normalize("NFC", str(k)): case for k, case in cases}
    try:
        return Study.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        # A fault in a cohort's keys is the same for each of its patients.
        lines = explain(error).split("\n  ")
        first = {
            line.split(": ", 1)[-1] + line.split(":")[0].split(".", 2)[-1]: line
            for line in reversed(lines)
        }
        raise InputError("\n  ".join(line for line in lines if line in first.values())) from None


def load_study(path: PathLike, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read and validate a study.

    Args:
        path: The file's path.
        overrides: Keys to merge over it, as `--config` gives them.

    Returns:
        The study.

    Raises:
        InputError: If the file cannot be read, or a key is wrong.
    """
    with naming(str(path)):
        return study_from(_merge(_parse(Path(path)), overrides or {}), Path(path).parent)
