"""Runs followed from event to event, with their sensitivities S = ∂y/∂η.

An event at the time τ(η) that adds d(η) to the states, and turns the rates from f⁻ into f⁺, gives

    y⁺ = y⁻ + d,   S⁺ = S⁻ + ∂d/∂η + (f⁻ - f⁺) ∂τ/∂η.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.models.ode.rates import Rates
from caldesign.models.ode.schedule import Segments
from caldesign.models.ode.solver import Solver
from caldesign.numerics.arrays import Array, Indices


@dataclass(frozen=True)
class Samples:
    """Run i has the samples from `edges[i]` up to `edges[i + 1]`, in the order of time."""

    edges: Indices
    runs: Indices
    segments: Indices
    elapsed: Array


def integrate(rates: Rates, solver: Solver, plan: Segments, samples: Samples, sizes: Array, units: Array) -> Array:
    """Return the (samples, states, jet) solution, NaN where it fails.

    The solver sees the states over their `sizes`, and derivatives times the (runs, jet) `units`, whose first is 1.
    """
    count, size = rates.count, solver.size
    runs, segments, _, width = plan.additions.shape
    origins = plan.origins[..., 0]
    spans = np.diff(origins, axis=1, append=origins[:, -1:])
    scales = units[:, None, :] / sizes[:, None]
    additions = _flat(plan.additions * scales[:, None])
    slopes = plan.coefficients[:, :, rates.varying, 1:] * units[:, None, None, 1:]
    parts = [
        additions,
        np.stack([origins, spans], axis=2),
        np.broadcast_to(sizes, (runs, segments, count)),
        plan.coefficients[..., 0],
        slopes.reshape(runs, segments, -1),
        np.zeros((runs, segments, 1)),
    ]
    rows = np.ascontiguousarray(np.concatenate(parts, axis=2))
    delays = plan.origins[..., 1:] * units[:, None, 1:]
    moves = np.asarray(delays.any(axis=2))

    # After each run's samples comes one spare place, in which a segment's end can be asked for beside them.
    places = np.arange(len(samples.runs)) + samples.runs
    clocks, solution = np.ones(len(places) + runs), np.full((len(places) + runs, size), np.nan)
    clocks[places] = np.minimum(samples.elapsed / spans[samples.runs, samples.segments], 1.0)
    # In each segment come first the samples at its very origin, and then those that need the solver.
    stages = 2 * (samples.runs * (segments + 1) + samples.segments + 1) + (samples.elapsed > 0)
    bounds = stages.searchsorted(np.arange(2 * runs * (segments + 1) + 1))
    bounds = np.append(bounds[:-1].reshape(runs, -1), samples.edges[1:, None], axis=1) + np.arange(runs)[:, None]
    finals = samples.segments[samples.edges[1:] - 1].tolist()

    for run, (final, cuts, lengths) in enumerate(zip(finals, bounds.tolist(), spans.tolist(), strict=True)):
        if run in plan.faults:
            solver.failure = plan.faults[run]
            continue
        state = None
        for segment in range(final + 1):
            row = rows[run, segment]
            if state is not None:
                row[:size] += state
                if moves[run, segment]:
                    change = _rate(solver, rows[run, segment - 1], row, state) - _rate(solver, row, row, row[:size])
                    row[count:size] += np.outer(change[:count], delays[run, segment]).ravel()
            at_origin, first, last = cuts[2 * segment + 2 : 2 * segment + 5]
            if first > at_origin:
                solution[at_origin:first] = row[:size]
            if segment == final:
                if last > first:
                    solver.solve(row, clocks[first:last], solution[first:last])
            elif lengths[segment] == 0:
                state = row[:size]
            else:
                borrowed, clocks[last] = clocks[last], 1.0
                if solver.solve(row, clocks[first : last + 1], solution[first : last + 1]) <= last - first:
                    break
                state, clocks[last], solution[last] = solution[last].copy(), borrowed, np.nan
    found = solution[places]
    jets = np.concatenate([found[:, :count, None], found[:, count:].reshape(len(found), count, width - 1)], axis=2)
    return jets / scales[samples.runs]


def _flat(jets: Array) -> Array:
    """Return (runs, segments, states, jet) in the solver's order: the values, and then the derivatives by rows."""
    return np.concatenate([jets[..., 0], jets[..., 1:].reshape(*jets.shape[:2], -1)], axis=2)


def _rate(solver: Solver, segment: Array, following: Array, state: Array) -> Array:
    """Return dz/dt at the origin of `following`, by the rates of `segment`. Either may be of no length."""
    row, origin = segment.copy(), solver.size
    row[origin + 1] = 1.0
    return solver.rates(row)(following[origin] - row[origin], state)
