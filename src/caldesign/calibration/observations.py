"""One response's measurements, with what is known of their noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.noise import Noise, Sizes
from caldesign.noise.continuous import Continuous
from caldesign.noise.grouping import Chain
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
    """`rows` index the table of all measurements. `values`, `sides` (of censoring) and `known` sizes are (n,).

    Errors correlate along a `chain`, whose runs last up to `longest_run`, and share an offset within `blocks`.
    """

    response: Response
    index: int
    rows: Indices
    values: Array
    sides: Indices
    known: Sizes
    chain: Chain | None = None
    longest_run: float = 0.0
    blocks: Indices | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def noise(self) -> Noise:
        return self.response.noise

    @cached_property
    def is_normal(self) -> bool:
        """Return whether the linked measurements are plainly normal, with sds that do not depend on the model."""
        return self.noise.scales == ("noise_sd",) and not self.noise.outliers and not self.sides.any()

    @property
    def is_grouped(self) -> bool:
        return self.chain is not None or self.blocks is not None

    @property
    def is_simple(self) -> bool:
        """Return whether least squares is this response's likelihood."""
        return self.is_normal and not self.is_grouped

    @cached_property
    def has_free_level(self) -> bool:
        """Return whether the overall size of the noise is unknown."""
        return bool(self.noise.scales) and self.response.unknown == self.noise.scales

    def pick(self, values: Array) -> Array:
        """Return this response's (..., n) part of a model's (..., rows, responses) values."""
        column = values[..., self.index]
        return column if column.shape[-1] == len(self) else column[..., self.rows]

    def take(self, chosen: Indices) -> "Observations":
        """Return some of the measurements, as independent ones."""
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
        typical = float(np.median(sd[(sd > 0) & np.isfinite(sd)])) if (sd > 0).any() else 1.0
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


def by_response(
    data: Measurements, responses: Sequence[Response], typical: Mapping[str, float], along: int | None
) -> list[Observations]:
    """Return the observations of each response that has any. `along` is the column of a series' time."""
    parts = []
    for index, (response, present) in enumerate(zip(responses, data.present.T, strict=True)):
        if len(rows := np.flatnonzero(present)):
            own = data if present.all() else data.take(rows)
            part = Observations(
                response, index, rows, own.values[:, index], own.censoring[:, index], own.sizes(response, typical)
            )
            if response.correlated and along is not None:
                part = _chained(part, own.labels["run"], own.settings[:, along])
            if "block" in own.labels:
                part = replace(part, blocks=own.labels["block"])
            parts.append(part)
    return parts


def _chained(data: Observations, runs: Indices, times: Array) -> Observations:
    """A censored reading has no error that the next could carry on, so it stands alone."""
    chain = Chain.of(np.where(data.sides == 0, runs, runs.max() + 1 + np.arange(len(runs))), times)
    if not np.isfinite(chain.gaps).any():
        raise CaldesignError(
            f"{data.response.key}.correlated is set, but no run has two measurements of {data.response.name}, so "
            "nothing tells the correlation. Remove it, or check the run column."
        )
    longest = max(float(np.ptp(times[runs == run])) for run in np.unique(runs))
    return replace(data, chain=chain, longest_run=longest)
