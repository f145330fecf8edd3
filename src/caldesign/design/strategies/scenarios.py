"""How the model may be wrong, as the predictive strategy plans for it: a broad prior, or what earlier runs showed."""

import numpy as np

from caldesign.design.criteria.linear_features import LinearFeatures
from caldesign.design.criteria.prediction_variance import PredictionVariance, Scenarios
from caldesign.design.planning import Planning
from caldesign.numerics.arrays import Array, Indices
from caldesign.numerics.sampling import resample, stream

# The broad prior: sizes as shares of a response's spread, length scales over √factors, and the chance of none.
SIZES = (0.05, 3.0)
LENGTHS = (0.12, 0.6)
EXACT_SHARE = 0.125

_DRAWS, _KERNELS = 8, 4
# The least noise, as a share of the spread. It barely moves a design, and keeps covariances well conditioned.
_LEAST_NOISE = 0.01


def prediction_variance(planning: Planning) -> PredictionVariance:
    draws = list(planning.some_models(_DRAWS if planning.model.cheap else _DRAWS // 2).values())
    linear = LinearFeatures(draws, planning.reference, planning.spreads, planning.noise_sds / planning.noise_unit)
    step = min(max(planning.model.precision, 1e-15) ** (1 / 3), 0.02)
    scenarios, existing = _scenarios(planning, len(draws)), planning.problem.existing_points
    return PredictionVariance(planning.region, linear, scenarios, planning.reference, existing, step)


def _scenarios(planning: Planning, draws: int) -> Scenarios:
    """With more responses each has fewer scenarios, since the criterion is a mean over all of them."""
    responses = len(planning.problem.responses)
    count = 32 if responses == 1 else 16 if responses <= 4 else 8
    parts = zip(*(_of_response(planning, index, count) for index in range(responses)), strict=True)
    lengths, sizes, noise = (np.concatenate(part) for part in parts)
    kernels, kernel = np.unique(lengths, axis=0, return_inverse=True)
    response, state = np.divmod(np.arange(responses * count), count)
    floor = _LEAST_NOISE * np.maximum(sizes / 10, 1)
    return Scenarios(kernels, response, state % draws, kernel.ravel(), sizes**2, np.maximum(noise, floor) ** 2)


def _of_response(planning: Planning, index: int, count: int) -> tuple[Array, Array, Array]:
    """Return each scenario's length scales, and its discrepancy's and noise's sds as shares of the spread."""
    problem, spread, factors = planning.problem, planning.spreads[index], len(planning.region)
    narrowed, response = problem.design.discrepancy, problem.responses[index]
    exact = 0 if narrowed.sd and narrowed.sd[0] > 0 else int(EXACT_SHARE * count)
    low, high = np.array(narrowed.sd) / spread if narrowed.sd else SIZES
    sizes = _log_midpoints(low or high / 30, high, count - exact) if high else np.zeros(count - exact)
    sizes = np.concatenate([np.zeros(exact), sizes])
    ends = narrowed.length_scale or np.sqrt(factors) * np.array(LENGTHS)
    # Shifted each round, so that no draw always meets the same kernel.
    kernel: Indices = (np.arange(count) + np.arange(count) // _DRAWS) % _KERNELS
    lengths = np.outer(_log_midpoints(ends[0], ends[1], _KERNELS), np.ones(factors))[kernel]
    noise = np.full(count, planning.noise_sds[index])
    if (learnt := planning.learnt_of(response)) is not None and len(learnt):
        rows = resample(learnt["probability"], count, stream(problem.seed, "scenarios"))
        if response.noise.scales == ("noise_sd",) and not response.columns:
            noise = learnt["noise_sd"][rows]
        sizes = sizes if narrowed.sd else learnt["discrepancy_sd"][rows] / spread
        if not narrowed.length_scale:
            lengths = np.array(learnt.details["length_scales"])[learnt["kernel"][rows]]
    return lengths, sizes, noise / spread


def _log_midpoints(low: float, high: float, count: int) -> Array:
    return low * (high / low) ** ((np.arange(count) + 0.5) / count)
