"""Nest the runs of a series in a computer experiment. A run moves as a whole."""

from dataclasses import replace

import numpy as np

from caldesign.design.planning import Planning, Runs
from caldesign.design.series.robust import series_space
from caldesign.numerics.arrays import Array, distinct_rows


def runs_at_simulated(planning: Planning, runs: Runs, simulated: Array) -> Array | None:
    """Give each run the nearest of the `simulated` values of the other factors that allows its times, if all have one.

    Return the samples' values. Runs that fill space take settings that no other run has.
    """
    space, region = series_space(planning), planning.region
    simulated = simulated[distinct_rows(np.delete(simulated, space.along, axis=1))] if space.width else simulated[:1]
    uses, moved = np.zeros(len(simulated)), []
    for own, role in zip(np.split(region.values(runs.points), runs.count), runs.roles[:: runs.samples], strict=True):
        options = np.repeat(simulated[:, None], runs.samples, axis=1)
        options[:, :, space.along] = own[:, space.along]
        flat = options.reshape(-1, len(region))
        possible = region.can_run(flat)
        if region.candidates is not None:
            possible &= np.isclose(region.values(region.points(flat)), flat, rtol=1e-9, atol=0).all(axis=1)
        possible = np.asarray(possible.reshape(len(options), -1).all(axis=1))
        if not possible.any():
            return None
        gaps = region.distances(region.points(own[:1]), region.points(options[:, 0]))[0]
        best = np.where(possible, gaps + 1e3 * uses * (role in ("space_filling", "predictive")), np.inf).argmin()
        uses[best] += 1
        moved.append(options[best])
    return np.vstack(moved)


def reusing_runs(planning: Planning, fresh: Runs, simulated: Array, within: float) -> Runs:
    """Keep a run that is already simulated in place of a fresh one whose every sample is `within` reach of its own."""
    space, region = series_space(planning), planning.region
    new, old = (
        region.embed(each).reshape(-1, space.samples, len(region.embedded_factor)) for each in (fresh.points, simulated)
    )
    gaps = np.array([np.linalg.norm(old - each, axis=2).max(axis=1) for each in new])
    runs, kept = space.runs_of(fresh.points), space.runs_of(simulated)[gaps.argmin(axis=1)]
    close = gaps.min(axis=1) < within
    if space.shared.any() and not close.all():
        kept = space.with_times(kept, runs[0, space.width :])
        close &= space.allowed(kept)
    return replace(fresh, points=space.points(np.where(close[:, None], kept, runs)))
