"""From raw settings to valid ones, or to a message that names the key and the mend."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from caldesign.errors import CaldesignError, suggest
from caldesign.problem import schema
from caldesign.problem.aims import check_aims, with_own_strategy_studied
from caldesign.problem.alternatives import check_alternatives
from caldesign.problem.key_errors import Key, explain
from caldesign.problem.names import check_names
from caldesign.problem.responses import Response
from caldesign.problem.schema import Settings
from caldesign.problem.schema.design import check_design
from caldesign.problem.schema.study import check_by_response
from caldesign.problem.series import check_series

__all__ = ["Key", "validate"]

_OPTIONAL_SECTIONS = ("design", "calibration", "study", "surrogate")


def validate(raw: Mapping[str, Any], source: str, lines: Mapping[Key, int]) -> Settings:
    stated = _without_blanks(_with_bare_responses(raw))
    try:
        settings = Settings.model_validate(stated)
    except ValidationError as error:
        messages = explain(stated, error.errors(), lines)
        raise CaldesignError("\n".join(f"{source}: {message}" for message in messages)) from None
    try:
        if settings.responses and "response" in stated:
            raise CaldesignError("both response and responses are given. Describe each one under responses alone.")
        check_names(settings)
        check_alternatives(settings)
        check_series(settings)
        _check_design(settings)
        check_aims(settings)
        _check_study(settings)
    except CaldesignError as error:
        raise CaldesignError(f"{source}: {error}") from None
    return with_own_strategy_studied(settings)


def _with_bare_responses(raw: Mapping[str, Any]) -> Mapping[str, Any]:
    """Treat a response that is only named as one with the defaults."""
    if not isinstance(responses := raw.get("responses"), Mapping):
        return raw
    return {**raw, "responses": {name: {} if each is None else each for name, each in responses.items()}}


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


def _check_design(settings: Settings) -> None:
    if settings.design:
        free = sum(each.value is None for each in settings.parameters.values())
        responses = len(settings.responses or [settings.response])
        design = settings.design
        if settings.series:
            # A run gives a number for each sample, and a budget of few runs gives up replicates by itself.
            design, responses = design.model_copy(update={"replicates": 0}), responses * settings.series.count
        check_design(design, free, responses, settings.study.designs if settings.study else ())


def _check_study(settings: Settings) -> None:
    study = settings.study
    if study is None:
        return
    for name in study.truth:
        if name not in settings.parameters:
            raise CaldesignError(f"study.truth: {name!r} is not a parameter. {suggest(name, settings.parameters)}")
        if settings.parameters[name].value is not None:
            raise CaldesignError(f"study.truth: {name!r} is held fixed by its value. Remove it, or give it a prior.")
    for name in study.designs:
        if name in schema.BUILT_IN_DESIGNS and settings.design is None:
            raise CaldesignError(f"the study's {name} design needs a budget. Add design: {{runs: ...}}.")
        if name not in schema.BUILT_IN_DESIGNS and not re.search(r"[./\\]", name):
            raise CaldesignError(
                f"study.designs: {name!r} is neither a design nor a table's path. "
                + suggest(name, schema.BUILT_IN_DESIGNS)
            )
    stated = settings.responses or {settings.response.name: settings.response}
    check_by_response(study, {name: Response.of(name, each, True).unknown for name, each in stated.items()})
