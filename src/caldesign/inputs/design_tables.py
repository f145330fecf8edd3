"""The tables that a design works from: the allowed settings, the runs already made, and prior samples."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from caldesign.errors import CaldesignError, collected_warnings, warn
from caldesign.inputs.prior_samples import read_prior_samples
from caldesign.inputs.runs import read_run_table, read_runs, read_settings
from caldesign.numerics.arrays import distinct_rows
from caldesign.problem.measurements import Measurements, joined
from caldesign.problem.problem import Inputs, Problem


def with_inputs(problem: Problem) -> Problem:
    """Return the problem with the contents of the tables that it names."""
    existing = read_runs(problem, problem.design.existing, "design.existing", optional=True)
    inputs = Inputs(_candidates(problem), existing, _typical(problem, existing), read_prior_samples(problem))
    return replace(problem, inputs=inputs)


def _typical(problem: Problem, existing: Measurements) -> dict[str, float]:
    """Return the median of each column that sizes a noise: over the measured rows, or failing those over all."""
    if not any(response.columns for response in problem.responses):
        return {}
    parts = [existing]
    counted = {problem.path(name).resolve() for name in problem.design.existing}
    for name in problem.calibration.data:
        if problem.path(name).resolve() not in counted:
            # The table may be a run sheet that is yet to be written. Its faults are for the calibration to report.
            with suppress(CaldesignError), collected_warnings():
                parts.append(read_run_table(problem, name, "calibration.data", optional=True, alone=False))
    rows = joined(parts)
    return rows.typical() | rows.measured().typical()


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
