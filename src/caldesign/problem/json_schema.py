"""The problem file's JSON Schema, with which editors complete and explain keys.

Pydantic describes values as they are after validation. This widens them to what people may write: one value for a
list, a word in any case, a number as text, a key left blank. It does not check that keys go together.
"""

from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from caldesign.noise import NOISES
from caldesign.problem.schema import Settings

DESCRIPTIONS = Path(__file__).with_name("key_descriptions.yaml")
# Readers of YAML 1.1 take 1e-3 for text.
_NUMBER_AS_TEXT = {"type": "string", "pattern": r"^\s*[-+−]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+−]?\d+)?\s*$"}
_NUMBER = {"anyOf": [{"type": "number"}, _NUMBER_AS_TEXT]}
_RANGE = {
    "type": "object",
    "properties": {
        "from": _NUMBER | {"description": "The first value."},
        "to": _NUMBER | {"description": "The last value."},
        "step": _NUMBER | {"description": "The distance between values."},
    },
    "required": ["from", "to", "step"],
    "additionalProperties": False,
}
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_BLANK = {"type": "null"}


def json_schema() -> JsonSchemaValue:
    schema = _with_standard_bounds(Settings.model_json_schema(schema_generator=_AsWritten))
    responses = schema["properties"]["responses"]["anyOf"][0]
    responses["additionalProperties"] = _either(responses["additionalProperties"], _BLANK)
    return {"$schema": _AsWritten.schema_dialect, **schema, "title": "A caldesign problem"}


class _AsWritten(GenerateJsonSchema):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        from ruamel.yaml import YAML

        super().__init__(*arguments, **options)
        self._descriptions = YAML(typ="safe", pure=True).load(DESCRIPTIONS)

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        section, kind = super().model_schema(schema), schema["cls"]
        section.pop("description", None)  # the class's docstring, which is for programmers
        section.pop("title", None)
        for key, value in section["properties"].items():
            notes = {"default": value["default"]} if value.get("default") not in (None, {}, []) else {}
            for parent in kind.__mro__:
                if text := self._descriptions.get(parent.__name__, {}).get(key):
                    notes = {"description": text} | notes
            written = {word: each for word, each in value.items() if word != "default"}
            if key == "noise":
                written = _in_any_case(list(NOISES))
            required = key in section.get("required", ())
            section["properties"][key] = notes | (written if required else _either(written, _BLANK))
        return section

    def str_schema(self, schema: Any) -> JsonSchemaValue:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def bool_schema(self, schema: Any) -> JsonSchemaValue:
        return _either({"type": "boolean"}, _words(["yes", "no", "on", "off", "true", "false"]), {"enum": [0, 1]})

    def literal_schema(self, schema: Any) -> JsonSchemaValue:
        return {"enum": schema["expected"]}

    def tagged_union_schema(self, schema: Any) -> JsonSchemaValue:
        return _either(*map(self.generate_inner, schema["choices"].values()))

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        """Each validator that accepts another form of a value is known here by its name."""
        value = self.generate_inner(schema["schema"])
        match schema["function"]["function"].__name__:
            case "_number" | "_whole":
                return _either(value, _NUMBER_AS_TEXT)
            case "listed" | "_correlations":
                return _either(value, value["items"])
            case "_variances":
                return _either(value, value["items"], _RANGE)
            case "_spelt_out":
                return _either(value, _RANGE)
            case "_lower" | "_criterion" if "enum" in value:
                return _in_any_case(value["enum"])
        return value


def _either(*forms: JsonSchemaValue) -> JsonSchemaValue:
    flat = [each for form in forms for each in (form["anyOf"] if list(form) == ["anyOf"] else [form])]
    return {"anyOf": [form for index, form in enumerate(flat) if form not in flat[:index]]}


def _in_any_case(words: list[str]) -> JsonSchemaValue:
    """The list is what an editor offers."""
    return _either({"enum": words}, _words(words))


def _words(words: list[str]) -> JsonSchemaValue:
    spelt = ("".join(f"[{each.lower()}{each.upper()}]" if each.isalpha() else each for each in word) for word in words)
    return {"type": "string", "pattern": f"^({'|'.join(spelt)})$"}


def _with_standard_bounds(value: Any) -> Any:
    """Pydantic keeps its own names for bounds that follow a validator."""
    if isinstance(value, dict):
        return {_BOUNDS.get(key, key): _with_standard_bounds(each) for key, each in value.items()}
    return [_with_standard_bounds(each) for each in value] if isinstance(value, list) else value
