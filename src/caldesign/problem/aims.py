"""Which keys of a design's aim, blocks and costs go together."""

from caldesign.errors import CaldesignError, suggest
from caldesign.problem.schema import Settings
from caldesign.problem.schema.design import BlockSettings, DesignSettings


def check_aims(settings: Settings) -> None:
    if (design := settings.design) is None:
        return
    _check_criterion(settings, design)
    if design.blocks:
        _check_blocks(settings, design, design.blocks)
    if design.max_cost and not design.has_cost:
        raise CaldesignError("design.max_cost needs the cost of a run. Add design.cost: a number, or a formula.")
    surrogate = settings.model.surrogate
    broken = ["design.max_cost"] * bool(design.max_cost)
    broken += ["design.blocks.fixed"] * bool(design.blocks and design.blocks.fixed)
    if broken and surrogate and surrogate.nested == "nearest":
        raise CaldesignError(
            f"{broken[0]} cannot be kept to under model.surrogate.nested: nearest, which moves each run by itself. "
            "Use nested: rerun or none."
        )


def with_own_strategy_studied(settings: Settings) -> Settings:
    """Add `optimal` to a study's usual designs if it is the problem's own."""
    study = settings.study
    if study and settings.design and settings.design.strategy == "optimal" and "designs" not in study.model_fields_set:
        return settings.model_copy(update={"study": study.model_copy(update={"designs": ["optimal", *study.designs]})})
    return settings


def _check_criterion(settings: Settings, design: DesignSettings) -> None:
    if design.has_aim and design.strategy == "predictive":
        raise CaldesignError(
            f"design.{'focus' if design.focus else 'criterion'} does not go with strategy: predictive, whose aim is "
            "the predictions. Use strategy: robust or optimal, or remove it."
        )
    if design.criterion == "discrimination":
        if not settings.alternatives:
            raise CaldesignError("design.criterion is discrimination, but there is no other model. Add alternatives.")
        if design.focus:
            raise CaldesignError(
                "design.focus does not go with criterion: discrimination, which estimates nothing. Keep one."
            )
    known = [name for name, each in settings.parameters.items() if each.value is None] + list(settings.derived)
    for name in design.focus:
        if name in settings.parameters and name not in known:
            raise CaldesignError(f"design.focus: {name!r} is held fixed by its value. Remove it, or give it a prior.")
        if name not in known:
            raise CaldesignError(
                f"design.focus: {name!r} is neither a parameter nor a derived quantity. {suggest(name, known)}"
            )


def _check_blocks(settings: Settings, design: DesignSettings, blocks: BlockSettings) -> None:
    if design.runs and blocks.count > design.runs:
        raise CaldesignError(
            f"design.blocks.count is {blocks.count}, but design.runs is {design.runs}, and each block needs a run. "
            "Lower count or raise runs."
        )
    for name in blocks.fixed:
        if name not in settings.factors:
            raise CaldesignError(f"design.blocks.fixed: {name!r} is not a factor. {suggest(name, settings.factors)}")
        if settings.series and name == settings.series.along:
            raise CaldesignError(
                f"design.blocks.fixed: {name!r} is series.along, which changes within a run. For the same values in "
                "every run, set series.same_times."
            )
