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
from caldesign.problem.region import Region
from caldesign.problem.times import settable_times, time_grid

_CANDIDATE_TIMES = 96  # equal parts of a continuous range of times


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


def _at_every_time(region: Region, along: str, rows: Measurements) -> Measurements:
    """Candidates that have no column of times allow their settings at each time that meets the constraints."""
    index = region.names.index(along)
    if not np.isnan(rows.settings[:, index]).any():
        return rows
    times = time_grid(region.factors[index], _CANDIDATE_TIMES)
    crossed = rows.take(np.arange(len(rows)).repeat(len(times)))
    crossed.settings[:, index] = np.tile(times, len(rows))
    runnable = region.can_run(crossed.settings).reshape(len(rows), len(times))
    # A setting that can be run at no time keeps one row, and so is counted once in the warning.
    runnable[:, 0] |= ~runnable.any(axis=1)
    return crossed.take(runnable.ravel())


def _candidates(problem: Problem) -> Measurements | None:
    name, region = problem.design.candidates, problem.whole_region
    if name is None:
        return None
    region = (
        settable_times(region, problem.settings.series)
        if problem.settings.series and problem.settings.series.at
        else region
    )
    rows = read_settings(problem, name, "design.candidates", any_time=True)
    if problem.settings.series:
        rows = _at_every_time(region, problem.settings.series.along, rows)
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
