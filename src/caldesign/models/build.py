"""From a problem to its model."""

from caldesign.models.kinds import kind_of
from caldesign.models.model import Draw, Model
from caldesign.models.surrogate import Surrogate
from caldesign.numerics.sampling import stream
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table


def direct_model(problem: Problem) -> Model:
    """Return the model itself, whether or not it has a surrogate."""
    return kind_of(problem).model


def working_model(problem: Problem, surrogate: Table | None) -> Model:
    """Return the model that design and calibration evaluate."""
    return direct_model(problem) if surrogate is None else Surrogate(problem, surrogate)


def working_priors(problem: Problem, model: Model) -> Priors:
    """Return the priors, cut to the range that a surrogate has seen."""
    return problem.priors.within(model.low, model.high) if isinstance(model, Surrogate) else problem.priors


def drawn_models(problem: Problem, model: Model, draws: Table) -> list[Draw]:
    """Return the model of each draw. A surrogate gives each its own realisation, the same in any job."""
    return [
        Draw(
            model.realisation(stream(problem.seed, "realisation", int(number)))
            if isinstance(model, Surrogate)
            else model,
            parameters,
            problem.whole_region,
        )
        for number, parameters in zip(draws["draw"], draws.matrix(problem.priors.names), strict=True)
    ]
