"""The study file's JSON Schema, for editors. `make schema` writes it to config/."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from arctime.study.reading import MAY_BE_EMPTY
from arctime.study.schema import Study

FILE_NAME = "study.schema.json"
EDITOR_HINT = f"# yaml-language-server: $schema={FILE_NAME}\n"
LIMITS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
FILE = {"type": "string", "description": "A CSV or XLSX file."}
DESCRIBED_FILE = {
    "type": "object",
    "properties": {"file": FILE, "columns": {"type": "object"}, "sheet": {"type": "string"}},
    "required": ["file"],
    "additionalProperties": False,
}


class _Generator(GenerateJsonSchema):
    """It accepts what the reader does, where that is more than the models' types say."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def tagged_union_schema(self, schema: Any) -> Any:
        return {"anyOf": [self.generate_inner(choice) for choice in schema["choices"].values()]}

    def model_schema(self, schema: Any) -> Any:
        section = super().model_schema(schema)
        keys = section["properties"]
        for name, key in keys.items():
            if "$ref" in key or key.get("default", 0) in (None, [], {}):
                key.pop("default", None)
            if name in MAY_BE_EMPTY:
                keys[name] = {"anyOf": [key, {"type": "null"}]}
        for name in {"scorecard", "protocol"} & keys.keys():
            keys[name]["anyOf"] += [FILE, DESCRIBED_FILE]
        return section | {"additionalProperties": False}


def _standard(node: Any) -> Any:
    """Pydantic leaves its own names on limits that follow a validator. A name may be a number."""
    if isinstance(node, list):
        return [_standard(child) for child in node]
    if not isinstance(node, dict):
        return node
    standard = {LIMITS.get(key, key): _standard(child) for key, child in node.items()}
    return standard | {"type": ["string", "number"]} if "maxLength" in standard else standard


def schema_text() -> str:
    """Return the schema as JSON."""
    schema = _standard(Study.model_json_schema(schema_generator=_Generator))
    return json.dumps({"$schema": _Generator.schema_dialect} | schema, indent=1) + "\n"


if __name__ == "__main__":
    print(schema_text(), end="")
