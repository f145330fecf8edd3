"""Everything that can be found wrong with a problem before any work is done."""

import numpy as np

from caldesign.design.checks import check_design
from caldesign.errors import CaldesignError, attributed_to, warn
from caldesign.inputs.runs import read_settings
from caldesign.models.checks import check_identifiable, check_model
from caldesign.models.computer_experiment import input_count
from caldesign.models.fingerprint import model_fingerprint
from caldesign.models.kinds import kind_of
from caldesign.models.model import Model
from caldesign.numerics.sampling import stream
from caldesign.problem.measurements import Measurements, warn_if_outside
from caldesign.problem.problem import Problem
from caldesign.problem.schema import BUILT_IN_DESIGNS


def check_problem(problem: Problem, for_design: bool) -> None:
    """Check the region, the model and the tables that a design reads. No simulation is paid for."""
    kind = kind_of(problem)
    problem.region.sample(1, stream(problem.seed, "check"))
    warn_if_outside(problem.whole_region, problem.existing.settings, "existing runs", "They are used as they are.")
    model_fingerprint(problem)
    if for_design:
        check_design(problem)
    kind.check()
    if kind.is_free or not problem.surrogate:
        check_model(problem, kind.model)
        if for_design:
            _check_estimable(problem, kind.model)
    for name, rival in problem.alternatives.items():
        with attributed_to(f"alternatives.{name}"):
            kind_of(rival).check()
            check_model(rival, kind_of(rival).model)
    inputs = input_count(problem)
    if problem.surrogate and kind.can_simulate and (problem.surrogate.runs or np.inf) < inputs + 2:
        raise CaldesignError(
            f"model.surrogate.runs is {problem.surrogate.runs}, but {inputs} inputs need at least "
            f"{inputs + 2}, and {10 * inputs} is usual. Raise it."
        )
    for name in problem.study.designs:
        if name not in BUILT_IN_DESIGNS:
            rows = read_settings(problem, name, "study.designs", as_runs=True).settings
            warn_if_outside(problem.whole_region, rows, f"runs of {name}", "They are scored as they are.")
    for name, value in problem.study.truth.items():
        index = problem.priors.names.index(name)
        if problem.priors.logged[index] and value <= 0:
            raise CaldesignError(f"study.truth.{name} is {value:g}, but its prior allows only values above 0.")
        if not problem.priors.low[index] <= value <= problem.priors.high[index]:
            warn(f"study.truth.{name} is {value:g}, outside its prior, so no calibration can recover it.")


def check_for_design(problem: Problem, model: Model | None) -> None:
    """Add the checks of a design to those of `check_problem`. `model` is None if a surrogate is still to be made."""
    if problem.runs:  # This raises if there is no design section.
        check_design(problem)
    if model is not None:
        _check_estimable(problem, model)


def _check_estimable(problem: Problem, model: Model) -> None:
    """A focus may be estimable though the parameters cannot all be told apart."""
    try:
        check_identifiable(problem, model)
    except CaldesignError as error:
        if not problem.design.focus:
            raise
        from caldesign.design.draws import prior_draws
        from caldesign.design.exact import Exact
        from caldesign.design.planning import Planning
        from caldesign.design.survey import survey

        draws = prior_draws(problem.with_design(draws=min(problem.design.draws, 4)), model)
        exact = Exact(Planning(problem, model, draws, survey(problem, model, draws)), quick=True)
        exact.descent()  # refuses a focus that no design can estimate
        warn(f"{error} The design is made to {exact.aim_in_words}, which it can do all the same.")


def check_earlier_measurements(problem: Problem, data: Measurements) -> None:
    """Warn if measurements in `design.existing` are missing from the data, since they are not added."""
    used = {row.tobytes() for row in np.hstack([data.settings, data.values]) + 0.0}
    earlier = problem.existing.measured()
    if missing := sum(row.tobytes() not in used for row in np.hstack([earlier.settings, earlier.values]) + 0.0):
        warn(
            f"{missing} measurement(s) in design.existing are not in calibration.data, and are not "
            "calibrated on. To use them, list both files: data: [first.csv, second.csv]."
        )
