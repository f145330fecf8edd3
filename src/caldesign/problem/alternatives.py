"""What a rival model must be, to be fitted and searched beside the problem's own."""

from caldesign.errors import CaldesignError
from caldesign.problem.names import check_names
from caldesign.problem.schema import Settings
from caldesign.problem.schema.alternatives import MAIN, AlternativeSettings


def check_alternatives(settings: Settings) -> None:
    for name, each in settings.alternatives.items():
        if not name or name != name.strip() or not name.isprintable():
            raise CaldesignError(f"alternatives has the name {name!r}. Use visible characters.")
        if name == MAIN:
            raise CaldesignError(f"alternatives: {MAIN!r} is what results call the problem's own model. Rename it.")
        try:
            _check_model(each)
            check_names(settings.model_copy(update={"derived": {}} | dict(each)))
        except CaldesignError as error:
            raise CaldesignError(f"alternatives.{name}: {error}") from None


def _check_model(alternative: AlternativeSettings) -> None:
    model = alternative.model
    if model.surrogate or model.registered.needs_surrogate:
        has = "has a surrogate" if model.surrogate else f"is a {model.kind}, which needs a surrogate"
        raise CaldesignError(
            f"its model {has}, and an alternative cannot have one. Write it as a formula or a Python function, "
            "or make it the main model."
        )
    if alternative.joint_prior.samples or any(each.prior == "samples" for each in alternative.parameters.values()):
        raise CaldesignError("an alternative cannot take its prior from samples. State a prior for each parameter.")
