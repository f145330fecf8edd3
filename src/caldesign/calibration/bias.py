"""What is believed, before the fit, of how one response's model is wrong.

On the link scale the truth is f + shift + β1 (f - `centre`) + δ, so that β0 = shift - β1 `centre`. The priors
follow the response's origin and scale, so that a change of units changes no conclusion.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.observations import Observations
from caldesign.numerics.arrays import Array, evenly, unit_columns
from caldesign.numerics.bias_priors import LOCATION_SCALE_CHANCE, SLOPE_SDS, SLOPE_SHARES

BETAS = ("beta0", "beta1")
# A very wide prior can miss by any amount, which says nothing of the response's scale. So a miss counts for
# at most this many of the data's own sds, or on a log or logit scale for at most this much.
LARGEST_MISS, LARGEST_LINKED_MISS = 1e3, 3.0
# Floors on an unknown noise. Below the first two, rounding makes the likelihood rough. The third is a share of
# the data's spread, for when no measurement is left over to tell the noise.
ROUNDING, ROUNDING_WITH_BETAS, LEAST_UNTOLD = 1e-14, 1e-7, 0.02
_MOST_ROWS = 500


@dataclass(frozen=True)
class BiasPrior:
    """`shifts` and `scales` say which βs may differ from zero, and `chance` is the probability that they do.

    The shift is N(0, `shift_sd`²), and β1 a mixture of centred normals. `spare` measurements are left over to
    tell the noise, whose typical size on the link scale is not below `least_sd`.
    """

    shifts: bool
    scales: bool
    chance: float
    shift_sd: float
    centre: float
    discrepancy: str
    spare: int
    least_sd: float

    @classmethod
    def of(
        cls, data: Observations, typical: Array, betas: Sequence[str], always: bool, discrepancy: str, fitted: float
    ) -> "BiasPrior":
        """`typical` is the linked model at the data for a few prior draws, (draws, n). `fitted` counts parameters."""
        rows = evenly(len(data), _MOST_ROWS) if len(data) > _MOST_ROWS else slice(None)
        observed, mean, spread = data.linked, float(data.linked.mean()), float(data.linked.std())
        with np.errstate(all="ignore"):
            miss = _middle(np.sqrt(((typical[:, rows] - observed[rows]) ** 2).mean(axis=1)), 0.0)
            level = _middle(typical[:, rows].mean(axis=1), mean)
        if data.noise.link.name == "identity":
            miss = min(miss, math.hypot(LARGEST_MISS * spread, 2 * mean) or np.inf)
        else:
            miss = min(miss, LARGEST_LINKED_MISS)
        stated = 0.0 if data.response.unknown else data.rough_level
        shift_sd = float(math.hypot(spread, miss, stated) or np.abs(observed).max() or 1.0)
        shifts, scales = (beta in betas for beta in BETAS)
        centre = min(max(level, mean - shift_sd), mean + shift_sd) * shifts
        spare = int(np.count_nonzero(data.sides == 0) - math.ceil(fitted) - len(betas) * always)
        if spare > 0:
            size = float(np.abs(observed).max()) or shift_sd
            least = max(ROUNDING * size, ROUNDING_WITH_BETAS * spread * bool(betas))
        else:
            least = LEAST_UNTOLD * (spread or shift_sd)
        chance = (1.0 if always else LOCATION_SCALE_CHANCE) * bool(betas)
        return cls(shifts, scales, chance, shift_sd, centre, discrepancy, spare, least)

    @property
    def betas(self) -> int:
        return self.shifts + self.scales

    @property
    def slope_cases(self) -> tuple[Array, Array]:
        """Return the sd of β1 in each component of its prior, and the component's probability."""
        return (SLOPE_SDS, SLOPE_SHARES) if self.scales else (np.ones(1), np.ones(1))

    def corrected(self, linked: Array, shift: Array | float, slope: Array | float) -> Array:
        return linked + shift + slope * (linked - self.centre)


def _middle(values: Array, otherwise: float) -> float:
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[len(finite) // 2]) if len(finite) else otherwise


def imitators(linked: Array, slopes: Array, tolerance: float) -> list[dict[str, list[int]]]:
    """Return for each response the βs whose job the parameters can do, each with the parameters that do it.

    `linked` (points, responses) and `slopes` (points, responses, q) are the model over the region. β0's job is
    a constant and β1's the model itself, in one response with the others unchanged. It can be done if it lies
    within `tolerance` of the span of the sensitivities, to which β1 may add a constant.
    """
    points, responses, count = slopes.shape
    sizes = np.abs(slopes).max(axis=(0, 2), keepdims=True)
    columns = unit_columns((slopes / np.maximum(sizes, 1e-300)).reshape(-1, count))
    found = []
    for own in np.eye(responses):
        constant = unit_columns((np.ones((points, 1)) * own).reshape(-1, 1))
        shape = unit_columns(((linked - linked.mean(axis=0)) * own).reshape(-1, 1))
        jobs, centred = {}, columns - constant @ (constant.T @ columns)
        for beta, effect, basis in (("beta0", constant, columns), ("beta1", shape, centred)):
            mix = np.linalg.lstsq(basis, effect, rcond=max(1e-10, tolerance / 100))[0]
            doers = np.flatnonzero(np.abs(mix[:, 0]) > max(1e-3, 5 * tolerance)).tolist()
            if doers and np.linalg.norm(basis @ mix - effect) < tolerance:
                jobs[beta] = doers
        found.append(jobs)
    return found
