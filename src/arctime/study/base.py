"""What every part of a study file shares: strict keys and plain numbers."""

import re
from collections.abc import Sized
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from arctime.errors import InputError, suggest


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Index = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Count = Annotated[Index, Field(ge=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Section(BaseModel):
    """A mapping in the study file. A key that is None takes its default."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, str_strip_whitespace=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'; {suggest(str(key), cls.model_fields)}")
        return {key: value for key, value in data.items() if value is not None}


def _marker(part: int | str) -> bool:
    """Whether a part of an error's place is pydantic's own, and no key of the study."""
    return str(part).startswith("(") or part == "[key]"


def explain(error: ValidationError) -> str:
    """Return each fault of a validation as `key: cause`.

    Args:
        error: What pydantic raised.
    """
    lines = []
    faults = error.errors()
    for fault in faults:
        place = fault["loc"]
        if any(other["loc"][: len(place)] == place != other["loc"] for other in faults):
            continue  # A list is not also too short because its one entry is bad.
        parts = [f"[{p}]" if isinstance(p, int) else f".{p}" for p in place if not _marker(p)]
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            cause = "is missing"
        elif fault["type"] == "literal_error":
            known = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
            cause = f"unknown value {fault['input']!r}; {suggest(str(fault['input']), known)}"
        elif fault["type"] in ("tuple_type", "model_type", "dict_type"):
            wanted = "a list, as in [a, b]" if fault["type"] == "tuple_type" else "keys and values"
            cause = f"expected {wanted}, not {fault['input']!r:.60}"
        elif fault["type"] != "value_error":
            cause = f"{cause[0].lower()}{cause[1:]}; got {fault['input']!r:.60}"
        key = "".join(parts).lstrip(".")
        lines.append(f"{key}: {cause}" if key else cause)
    return "\n  ".join(lines)


def validated(kind: Any, keys: Any) -> Any:
    """Return a part of a study, from a program's arguments.

    Args:
        kind: The part's type.
        keys: Those arguments.

    Raises:
        InputError: If they are wrong. The message names the key.
    """
    try:
        return TypeAdapter(kind).validate_python(keys)
    except ValidationError as error:
        raise InputError(explain(error)) from None


def is_empty(value: Sized) -> bool:
    """Return whether a key holds nothing, so that it is left out of files and stages' settings.

    Args:
        value: The key's value.
    """
    return not len(value)
