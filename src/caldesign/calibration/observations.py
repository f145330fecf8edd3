"""One response's measurements, with what is known of their noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.noise import Noise, Sizes
from caldesign.noise.continuous import Continuous
from caldesign.noise.noise import ABOVE, BELOW
from caldesign.numerics.arrays import Array, Indices, distinct_rows
from caldesign.problem.measurements import Measurements
from caldesign.problem.responses import Response

# Before a fit says otherwise, noise has this cv, and a constant part of this share of the typical reading.
FIRST_CV, FIRST_SD = 0.1, 0.03
# No measurement counts for more than this many times the typical one, or less than its inverse.
WIDEST_SD_RATIO = 1e4
_MOST_ROUNDING_STEPS = 5000


@dataclass(frozen=True)
class Observations:
    """`rows` index the table of all measurements. `values`, `sides` (of censoring) and `known` sizes are (n,)."""

    response: Response
    index: int
    rows: Indices
    values: Array
    sides: Indices
    known: Sizes

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def noise(self) -> Noise:
        return self.response.noise

    @cached_property
    def is_normal(self) -> bool:
        """Return whether the linked measurements are plainly normal, with sds that do not depend on the model."""
        return self.noise.scales == ("noise_sd",) and not self.noise.outliers and not self.sides.any()

    @cached_property
    def has_free_level(self) -> bool:
        """Return whether the overall size of the noise is unknown."""
        return bool(self.noise.scales) and self.response.unknown == self.noise.scales

    def pick(self, values: Array) -> Array:
        """Return this response's (..., n) part of a model's (..., rows, responses) values."""
        column = values[..., self.index]
        return column if column.shape[-1] == len(self) else column[..., self.rows]

    def take(self, chosen: Indices) -> "Observations":
        known = {size: np.broadcast_to(value, len(self))[chosen] for size, value in self.known.items()}
        return Observations(
            self.response, self.index, self.rows[chosen], self.values[chosen], self.sides[chosen], known
        )

    def sizes(self, scales: Sizes) -> Sizes:
        return {**self.known, **scales}

    def log_densities(self, mean: Array, scales: Sizes) -> Array:
        """Return each measurement's log density, or log probability if censored: -∞ where the model fails."""
        sizes = self.sizes(scales)
        with np.errstate(all="ignore"):
            logs = self.noise.log_density(self.values, mean, sizes)
            if self.sides.any():
                logs = np.where(self.sides == 0, logs, self.noise.log_tail(self.values, self.sides, mean, sizes))
        return np.fmax(logs, -np.inf)

    def link_sd(self, mean: Array, scales: Sizes) -> Array:
        """Return the noise's size at each measurement, kept within reach of the typical one."""
        with np.errstate(all="ignore"):
            sd = self.noise.link_sd(mean, self.sizes(scales))
        if np.ndim(sd) == 0:
            return np.full(len(self), sd)
        typical = np.median(sd[(sd > 0) & np.isfinite(sd)]) if (sd > 0).any() else 1.0
        return np.clip(np.nan_to_num(sd, nan=typical), typical / WIDEST_SD_RATIO, typical * WIDEST_SD_RATIO)

    @cached_property
    def linked(self) -> Array:
        """Return the measurements on the link scale."""
        return self.noise.linked(self.values, self.known)

    @cached_property
    def magnitude(self) -> float:
        """Return the root mean square of the readings."""
        return float(np.sqrt(np.mean(self.values**2))) or 1.0

    @cached_property
    def rough_sd(self) -> Array:
        """Return the noise's size at each measurement as the readings alone suggest it, for a first fit."""
        cv = self.known.get("noise_cv", FIRST_CV)
        scales = {
            scale: cv if scale == "noise_cv" else FIRST_SD / FIRST_CV * cv * self.magnitude
            for scale in self.response.unknown
        }
        return self.link_sd(self.noise.link.inverse(self.linked), scales)

    @cached_property
    def rough_level(self) -> float:
        """Return the typical one of `rough_sd`."""
        sd = self.rough_sd
        return float(sd[0] if (sd == sd[0]).all() else np.median(sd))

    @cached_property
    def rough_sides(self) -> Indices:
        """Return `sides`, with counts of none or of all taken as censored: any mean beyond suits them."""
        if isinstance(self.noise, Continuous):
            return self.sides
        ends = BELOW * (self.values == 0) + ABOVE * (self.values == self.known.get("trials", np.inf))
        return np.where(self.sides == 0, ends, self.sides)

    def rounded_away(self, settings: Array) -> float:
        """Return the sum of squares that rounding hides in tied replicates, which would else prove the noise nil.

        It is step² / 12 a tie, where the step is the largest that divides all differences of the readings.
        The result is in the readings' own units.
        """
        read = self.sides == 0
        gaps = np.diff(np.unique(self.values[read]))
        if len(gaps) < 2 or len(gaps) + 1 == read.sum():
            return 0.0
        ties = read.sum() - len(distinct_rows(np.column_stack([settings[self.rows], self.values])[read]))
        steps = gaps.min() / np.arange(1, _MOST_ROUNDING_STEPS * bool(ties) + 1)
        for gap in gaps:
            steps = steps[np.abs(gap / steps - np.round(gap / steps)) < 1e-4]
        return float(ties * steps.max(initial=0.0) ** 2 / 12)


def by_response(data: Measurements, responses: Sequence[Response], typical: Mapping[str, float]) -> list[Observations]:
    """Return the observations of each response that has any."""
    parts = []
    for index, (response, present) in enumerate(zip(responses, data.present.T, strict=True)):
        if len(rows := np.flatnonzero(present)):
            known = (data if present.all() else data.take(rows)).sizes(response, typical)
            parts.append(
                Observations(response, index, rows, data.values[rows, index], data.censoring[rows, index], known)
            )
    return parts
