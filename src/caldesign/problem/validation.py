"""From raw settings to valid ones, or to a message that names the key and the mend."""

import difflib
import re
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from caldesign.errors import CaldesignError, suggest
from caldesign.problem import schema
from caldesign.problem.schema import Settings

Key = tuple[str | int, ...]

OUTPUT_COLUMNS = ("run", "role", "draw", "status", "beta0", "beta1", "noise_sd")
ADDED_COLUMNS = ("run_order", "design_weight", "call_detail", "call_log")
FACTOR_COLUMNS = ("mean", "sd", "low", "high", "units")
_OPTIONAL_SECTIONS = ("design", "calibration", "study", "surrogate")


def validate(raw: Mapping[str, Any], source: str, lines: Mapping[Key, int]) -> Settings:
    try:
        settings = Settings.model_validate(_without_blanks(raw))
    except ValidationError as error:
        # A misspelt key also leaves one missing, and the misspelling is the cause.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        messages: dict[Key, str] = {}
        for fault in faults:
            key = _key(fault["loc"])
            line = next((lines[key[:end]] for end in range(len(key), 0, -1) if key[:end] in lines), None)
            messages.setdefault(key, f"{source}: {_explain(key, fault)}" + (f" (line {line})" if line else ""))
        raise CaldesignError("\n".join(list(messages.values())[:8])) from None
    try:
        _check_names(settings)
        _check_design(settings)
        _check_study(settings)
    except CaldesignError as error:
        raise CaldesignError(f"{source}: {error}") from None
    return settings


def _without_blanks(value: Any) -> Any:
    """Treat a key with no value as not given, and a bare `study:` as a section of defaults."""
    if not isinstance(value, Mapping):
        return value.tolist() if hasattr(value, "tolist") else value
    known = {field for section in _sections(schema.Section) for field in section.model_fields}
    return {
        key: {} if item is None and key in _OPTIONAL_SECTIONS else _without_blanks(item)
        for key, item in value.items()
        if item is not None or key in _OPTIONAL_SECTIONS or key not in known
    }


def _sections(base: type[schema.Section]) -> list[type[schema.Section]]:
    return [each for child in base.__subclasses__() for each in (child, *_sections(child))]


def _key(location: Key) -> Key:
    """Drop the labels that pydantic adds for the members of a union."""
    label = re.compile(r"\w[\w-]*\[.*\]|constrained-\w+")
    return tuple(part for part in location if not (isinstance(part, str) and label.fullmatch(part)))


def _explain(key: Key, fault: Mapping[str, Any]) -> str:
    name = ".".join(str(part) if isinstance(part, str) else f"item {part + 1}" for part in key)
    given = repr(fault["input"])[:80]
    match fault["type"]:
        case "extra_forbidden":
            if fault["input"] is None and re.match(r"\d|.*[()]", str(key[-1])):
                return f"{name} is an unknown key. Write decimals with a point, and quote text with commas."
            if fault["input"] is None and ":" in str(key[-1]):
                return f"{name} is an unknown key. Put a space after the colon."
            if home := _home_of(key):
                return f"{name} is an unknown key here. It belongs in {home}: move or indent it there."
            return f"{name} is an unknown key. {suggest(str(key[-1]), _keys_at(key[:-1]))}"
        case "missing":
            return f"{name} is missing. Add it."
        case "value_error":
            return f"{name} {fault['ctx']['error']}."
        case "literal_error":
            choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
            nearest = suggest(str(fault["input"]), choices)
            return f"{name} is {given}, but must be {fault['ctx']['expected']}." + (
                f" {nearest}" if nearest.startswith("Did") else ""
            )
        case "model_type" | "dict_type":
            keys = ", ".join(_keys_at(key))
            fixed = " A fixed value belongs in model.constants." * (key[:-1] in (("factors",), ("parameters",)))
            return f"{name} is {given}, but must hold keys and values" + (f": {keys}." if keys else ".") + fixed
    rule = re.sub(r"^\w+ should", "it should", fault["msg"]).split(", unable")[0]
    return f"{name} is {given}, but {rule.replace(' after validation', '')}."


def _home_of(key: Key) -> str:
    """Return the section that has a key of this very name, unless one nearly so named is at hand."""
    if difflib.get_close_matches(str(key[-1]), _keys_at(key[:-1]), cutoff=0.75):
        return ""
    sections = ("design", "model", "model.surrogate", "response", "calibration", "study", "tables")
    homes = [section for section in sections if key[-1] in _keys_at(tuple(section.split(".")))]
    return homes[0] if homes else "the top level" * (key[-1] in _keys_at(()))


def _keys_at(key: Key) -> list[str]:
    """Return the keys that the schema allows below `key`."""
    kind: Any = Settings
    for part in key:
        fields = getattr(kind, "model_fields", {})
        kind = fields[part].annotation if part in fields else (typing.get_args(kind) or [None])[-1]
        if type(None) in typing.get_args(kind):
            kind = typing.get_args(kind)[0]
    return list(getattr(kind, "model_fields", {}))


def _check_names(settings: Settings) -> None:
    if not re.fullmatch(r"[^-.~\s]", settings.name[0]) or re.search(r'[\x00-\x1f/\\{}:*?"<>|]', settings.name):
        raise CaldesignError(
            f"name is {settings.name!r}, but it names one folder inside results/. Give a name that does not "
            'start with . - or ~, and has none of / \\ { } : * ? " < > |.'
        )
    if len(settings.name.encode(errors="replace")) > 200:
        raise CaldesignError("name is too long for a folder. Shorten it.")
    groups = {
        "factors": list(settings.factors),
        "parameters": list(settings.parameters),
        "response": list(settings.responses or [settings.response.name]),
        "model.constants": list(settings.model.constants),
        "model.terms": list(settings.model.terms),
    }
    seen: dict[str, str] = {}
    for group, names in groups.items():
        reserved = () if group.startswith("model") else OUTPUT_COLUMNS + ADDED_COLUMNS
        for name in names:
            if not name or name != name.strip() or not name.isprintable():
                raise CaldesignError(f"{group} has the name {name!r}. Use visible characters.")
            if name in reserved + (FACTOR_COLUMNS if group == "factors" else ()) or (
                (group, name) == ("response", "units")
            ):
                raise CaldesignError(f"{group}: {name!r} clashes with an output column's name. Rename it.")
            if name in seen and not (seen[name] == "response" and group.startswith("model")):
                raise CaldesignError(f"{name!r} is used in both {seen[name]} and {group}. Rename one.")
            seen[name] = group


def _check_design(settings: Settings) -> None:
    design = settings.design
    if design is None:
        return
    if design.runs is None:
        raise CaldesignError("design.runs is missing. Give the number of new experiments.")
    wanted = design.strategy == "predictive" or (settings.study and "predictive" in settings.study.designs)
    if design.later_runs and design.strategy != "predictive":
        raise CaldesignError("design.later_runs is for strategy: predictive. Set that, or remove it.")
    if wanted and design.runs + design.later_runs > schema.MAX_PREDICTIVE_RUNS:
        raise CaldesignError(
            f"design.runs is {design.runs}, but a predictive design may have at most {schema.MAX_PREDICTIVE_RUNS}, "
            "with any later_runs. "
            "Use strategy: robust, and list study.designs without predictive."
        )
    count = len(settings.parameters)
    extrema = 2 if design.replicates and design.extrema != "none" else 0
    needed = count * design.replicates + extrema
    if design.strategy == "robust" and design.runs < needed and not design.existing:
        raise CaldesignError(
            f"design.runs is {design.runs}, but {count} parameter{'s' * (count > 1)} x {design.replicates} "
            f"replicates{' + 2 extrema' * bool(extrema)} need {needed}. Raise runs or lower replicates"
            + (", or set extrema: none." if extrema and design.runs >= needed - 2 else ".")
        )
    if design.runs < count and not design.existing:
        raise CaldesignError(f"design.runs is {design.runs}, which cannot determine {count} parameters. Raise runs.")


def _check_study(settings: Settings) -> None:
    study = settings.study
    if study is None:
        return
    for name in study.truth:
        if name not in settings.parameters:
            raise CaldesignError(f"study.truth: {name!r} is not a parameter. {suggest(name, settings.parameters)}")
    for name in study.designs:
        if name in schema.BUILT_IN_DESIGNS and settings.design is None:
            raise CaldesignError(f"the study's {name} design needs a budget. Add design: {{runs: ...}}.")
        if name not in schema.BUILT_IN_DESIGNS and not re.search(r"[./\\]", name):
            raise CaldesignError(
                f"study.designs: {name!r} is neither a design nor a table's path. "
                + suggest(name, schema.BUILT_IN_DESIGNS)
            )
    if study.noise_sd and settings.response.noise_sd:
        raise CaldesignError("study.noise_sd is only for when response.noise_sd is unknown. Keep one.")
