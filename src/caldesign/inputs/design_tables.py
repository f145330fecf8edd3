"""The tables that a design works from: the allowed settings, and the runs already made."""

from dataclasses import replace

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.inputs.runs import read_runs, read_settings
from caldesign.numerics.arrays import distinct_rows
from caldesign.problem.measurements import Measurements
from caldesign.problem.problem import Inputs, Problem


def with_inputs(problem: Problem) -> Problem:
    """Return the problem with the contents of the tables that it names."""
    existing = read_runs(problem, problem.design.existing, "design.existing", optional=True)
    return replace(problem, inputs=Inputs(_candidates(problem), existing, existing.typical()))


def _candidates(problem: Problem) -> Measurements | None:
    name, region = problem.design.candidates, problem.whole_region
    if name is None:
        return None
    rows = read_settings(problem, name, "design.candidates")
    runnable = region.can_run(rows.settings)
    fault = "break a constraint, or are outside a factor's range, steps or levels"
    if not runnable.any():
        broken = ~region.constraints.hold(rows.settings).any(axis=0)
        named = "".join(f" None meets {text!r}." for text in np.array(region.constraints.texts)[broken].tolist())
        raise CaldesignError(f"{problem.source}: design.candidates: all {len(rows)} rows of {name} {fault}.{named}")
    if not runnable.all():
        warn(f"{(~runnable).sum()} of the {len(rows)} candidates in {name} {fault}. They are not used.")
    kept = rows.take(runnable)
    return kept.take(distinct_rows(kept.settings))
