"""Put what pydantic finds wrong with a problem file into words that name the key, the line and the mend."""

import difflib
import re
import typing
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from caldesign.errors import suggest
from caldesign.problem.schema import Settings

Key = tuple[str | int, ...]
Fault = Mapping[str, Any]

MAX_MESSAGES = 8
# What each member of a union would accept, by pydantic's name for a value of another type.
_ACCEPTED = {
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "string_type": "text",
    "list_type": "a list",
    "dict_type": "names with a value for each",
}
# Where a misplaced key may belong, the likeliest first.
_HOMES = ("design", "model", "model.surrogate", "response", "calibration", "study", "tables", "joint_prior")


def explain(raw: Mapping[str, Any], faults: Sequence[Fault], lines: Mapping[Key, int]) -> list[str]:
    """Return a sentence or two for each faulty key."""
    by_key: dict[Key, list[Fault]] = defaultdict(list)
    # A misspelt key also leaves one missing, and the misspelling is the cause.
    for fault in sorted(faults, key=lambda fault: fault["type"] != "extra_forbidden"):
        by_key[_key(raw, fault)].append(fault)
    # A union fails once for each member. The member that got furthest into the value is the one that was meant.
    passed = {key[:end] for key in by_key for end in range(len(key))}
    messages = []
    for key in [key for key in by_key if key not in passed][:MAX_MESSAGES]:
        line = next((lines[key[:end]] for end in range(len(key), 0, -1) if key[:end] in lines), None)
        name = ".".join(str(part) if isinstance(part, str) else f"item {part + 1}" for part in key)
        messages.append(f"{name} {_what_is_wrong(raw, key, by_key[key])}" + (f" (line {line})" if line else ""))
    return messages


def _key(raw: Any, fault: Fault) -> Key:
    """Keep the parts of a fault's location that the user wrote. Pydantic adds labels for the members of a union."""
    key = []
    for part in fault["loc"]:
        if part in (raw if isinstance(raw, Mapping) else range(len(raw)) if isinstance(raw, list | tuple) else ()):
            key.append(part)
            raw = raw[part]
    return (*key, fault["loc"][-1]) if fault["type"] == "missing" else tuple(key)


def _what_is_wrong(raw: Mapping[str, Any], key: Key, faults: list[Fault]) -> str:
    fitting = [fault for fault in faults if fault["type"] not in (*_ACCEPTED, "literal_error")]
    fault = (fitting or faults)[0]
    given = "blank" if fault["input"] is None else repr(fault["input"])[:80]
    if not fitting and (len(faults) > 1 or fault["type"] == "literal_error"):
        accepted = dict.fromkeys(_ACCEPTED.get(each["type"]) or each["ctx"]["expected"] for each in faults)
        nearest = suggest(str(fault["input"]), re.findall(r"'([^']*)'", " ".join(accepted)))
        return f"is {given}, but must be {', or '.join(accepted)}." + f" {nearest}" * nearest.startswith("Did")
    match fault["type"]:
        case "extra_forbidden":
            return _unknown(raw, key, fault["input"])
        case "missing":
            return "is missing. Add it."
        case "value_error":
            return f"{fault['ctx']['error']}."
        case "model_type" | "dict_type":
            keys = ", ".join(_keys_at(key))
            return f"is {given}, but must hold keys and values{': ' * bool(keys)}{keys}.{_section_hint(key)}"
    rule = re.sub(r"^\w+ should", "it should", fault["msg"]).split(", unable")[0]
    return f"is {given}, but {rule.replace(' after validation', '')}."


def _section_hint(key: Key) -> str:
    """Return what may have been meant by one value in the place of a section."""
    match key:
        case ("parameters", name):
            return f" A fixed value belongs in value: write {name}: {{value: ...}}."
        case ("factors", _):
            return " A fixed value belongs in model.constants, or under parameters as {value: ...}."
        case ("responses",):
            return " Write it as responses: {first: {unit: g}, second: {}}."
        case ("derived",):
            return " Write it as derived: {half_life: ln(2)/k}."
        case ("responses", name) if name in _keys_at(key):
            return f" {name} belongs inside each response that it is for: move or indent it there."
    return ""


def _unknown(raw: Mapping[str, Any], key: Key, value: Any) -> str:
    word, known = str(key[-1]), _keys_at(key[:-1])
    if value is None and re.match(r"\d|.*[()]", word):
        return "is an unknown key. Write decimals with a point, and quote text with commas."
    if value is None and ":" in word:
        return "is an unknown key. Put a space after the colon."
    if key[0] == "responses" and key[2:] == ("name",):
        return f"is an unknown key here. The response's name is its key, {key[1]!r}. Remove name."
    if not difflib.get_close_matches(word, known, cutoff=0.75):
        if home := _home_of(raw, key):
            return f"is an unknown key here. It belongs in {home}: move or indent it there."
        if key[:-1] == ("response",) and isinstance(value, Mapping):
            return "is an unknown key. To name several responses, write responses in place of response."
    return f"is an unknown key. {suggest(word, known)}"


def _home_of(raw: Mapping[str, Any], key: Key) -> str:
    """Return the section that has a key of this very name."""
    word, parent = key[-1], key[:-1]
    if "limits" in _keys_at(parent) and word in _keys_at((*parent, "limits")):
        return ".".join(map(str, (*parent, "limits")))
    homes = [home for home in _HOMES if word in _keys_at(tuple(home.split(".")))]
    if homes[:1] == ["response"] and raw.get("responses") and word != "name":
        return "responses, inside each response that it is for"
    return homes[0] if homes else "the top level" * (word in _keys_at(()))


def _keys_at(key: Key) -> list[str]:
    """Return the keys that the schema allows below `key`."""
    kind: Any = Settings
    for part in key:
        fields = getattr(kind, "model_fields", {})
        kind = fields[part].annotation if part in fields else (typing.get_args(kind) or [None])[-1]
        while type(None) in typing.get_args(kind) or typing.get_origin(kind) is typing.Annotated:
            kind = typing.get_args(kind)[0]
    return list(getattr(kind, "model_fields", {}))
