"""One response's likelihood of the parameters: a mixture over all the ways in which its model may be wrong.

    p(y | η) = Σ over parts, cases and cells of prior × p(y | η, that kind of bias)

Normal noise is exact throughout. For any other, the term with no bias is exact, and the rest use pseudo-data
matched at the corrected fit. A *part* is a shape of the noise. There are several only behind a surrogate, whose
error does not grow with an unknown noise level, so that the level has to be summed over a grid.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from caldesign.calibration.bias import BiasPrior
from caldesign.calibration.likelihood.cells import Cells, greatest_ratio
from caldesign.calibration.likelihood.covariance import Kernels, LowRank, NoiseShape, Spectrum
from caldesign.calibration.likelihood.exact import Exact
from caldesign.calibration.likelihood.normal import Normal, Products
from caldesign.calibration.likelihood.pseudo_data import PseudoData
from caldesign.calibration.observations import Observations
from caldesign.numerics.arrays import Array, Indices, categorical, log_sum_exp, normalised

# The pseudo-data have settled when the corrected fit moves by less than this many noise sds.
SETTLED, MOST_ROUNDS = 0.1, 12
# A surrogate's error is taken to scale with the noise if it is this small beside it, or if this many readings
# fix the noise. The noise is not told from that error below the same share of it.
SMALL_SHARE, MANY_READINGS = 0.1, 60
SURROGATE_LEVELS = 10
BLOCK_ENTRIES = 2**17  # numbers worked on at once: few enough for the processor's cache
COSTLY_TERMS = 64
_MIX_DRAWS, _COARSE_ROWS = 256, 1024

Terms = tuple[Array, list[Products]]


@dataclass(frozen=True)
class Draws:
    """What was integrated out, drawn once for each row of model values. `level` is the typical noise sd, s."""

    part: Indices
    case: Indices
    cell: Indices
    shift: Array
    slope: Array
    level: Array
    scales: dict[str, Array]

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        arrays = [np.concatenate(each) for each in zip(*(part._arrays for part in parts), strict=True)]
        return cls._of(arrays, parts[0].scales)

    def take(self, rows: Indices) -> "Draws":
        return self._of([each[rows] for each in self._arrays], self.scales)

    @property
    def _arrays(self) -> list[np.ndarray]:
        return [self.part, self.case, self.cell, self.shift, self.slope, self.level, *self.scales.values()]

    @classmethod
    def _of(cls, arrays: list[np.ndarray], names: Iterable[str]) -> "Draws":
        part, case, cell, shift, slope, level, *scales = arrays
        return cls(part, case, cell, shift, slope, level, dict(zip(names, scales, strict=True)))


@dataclass(frozen=True)
class Ingredients:
    """With no `kernels`, a discrepancy is taken for independent error, as in step one of the paper.

    `error` is the (n, rank) root of a surrogate's covariance on the link scale. `hidden` is what rounding hides.
    """

    data: Observations
    bias: BiasPrior
    kernels: Kernels | None
    kernel_prior: Array
    error: Array | None = None
    hidden: float = 0.0

    def shape(self, pseudo: PseudoData, level: float) -> NoiseShape:
        sd = pseudo.relative_sd
        return NoiseShape(sd, None if self.error is None else LowRank.of_root(self.error / (level * sd)[:, None]))

    def cells(self, residual_ratio: float) -> Cells:
        data, always = self.data, self.bias.discrepancy == "always"
        if self.bias.discrepancy == "never" or (self.kernels is None and data.has_free_level):
            return Cells.none()
        most = greatest_ratio(len(data), None if data.has_free_level else residual_ratio)
        if self.kernels is None:
            return Cells.white(most, len(data), always)
        return Cells.smooth(self.kernel_prior, most, len(data), always)

    def normal(self, pseudo: PseudoData, cells: Cells, level: float, free: bool) -> Normal:
        shape = self.shape(pseudo, level)
        spectrum = self.kernels.spectrum(shape) if self.kernels and len(cells) > 1 else Spectrum.white(shape)
        return Normal(
            pseudo.values, shape, spectrum, cells, self.bias, None if free else level, pseudo.count, self.hidden
        )


@dataclass(frozen=True)
class ResponseLikelihood:
    """`corrected` is the fit at which `pseudo` was matched, and `scales` are the noise's unknown scales there.

    `levels` has the noise level at which each part's shape was made.
    """

    made_of: Ingredients
    pseudo: PseudoData
    corrected: Array
    scales: dict[str, float]
    parts: list[Normal]
    levels: list[float]

    @classmethod
    def around(cls, made_of: Ingredients, mean: Array) -> "ResponseLikelihood":
        """Set the grids and the pseudo-data, given the (n,) model values of a good fit."""
        data, bias = made_of.data, made_of.bias
        free, link = data.has_free_level, data.noise.link
        linked = link.forward(mean)
        pseudo = PseudoData.rough(data, linked)
        residual_sd = max(float(np.sqrt(np.mean(((pseudo.values - linked) / pseudo.relative_sd) ** 2))), bias.least_sd)
        level = residual_sd if free else pseudo.level
        cells, corrected = made_of.cells(residual_sd / level), linked
        scales = dict.fromkeys(data.response.unknown, level)
        if data.is_normal and not (free and made_of.error is not None):
            return cls(made_of, pseudo, mean, scales, [made_of.normal(pseudo, cells, level, free)], [level])
        least = 0.0 if made_of.error is None else SMALL_SHARE * float(np.sqrt((made_of.error**2).sum() / len(data)))
        for round_ in range(MOST_ROUNDS):
            before, level = corrected, max(level, least * free)
            corrected, level = _corrected_fit(made_of.normal(pseudo, cells, level, free), linked)
            scales = Exact.around(data, link.inverse(corrected), bias.least_sd).best(link.inverse(corrected))
            if free:
                # The residuals of a flexible fit are too small, so the level is that of the normal model.
                level = max(level, least)
                typical = np.median(data.link_sd(link.inverse(corrected), scales))
                scales = {name: float(value * level / typical) for name, value in scales.items()}
            pseudo = PseudoData.at(data, corrected, scales)
            level = pseudo.level
            if round_ and (np.abs(corrected - before) < SETTLED * pseudo.sd).all():
                break
        levels = [level]
        if free and least > SMALL_SHARE**2 * level and len(data) < MANY_READINGS:
            most = max(residual_sd, level) * np.exp(4 / np.sqrt(max(bias.spare, 2)))
            levels, free = np.geomspace(max(least, level / 30), most, SURROGATE_LEVELS).tolist(), False
        parts = [made_of.normal(pseudo, cells, each, free) for each in levels]
        return cls(made_of, pseudo, link.inverse(corrected), scales, parts, levels)

    @property
    def data(self) -> Observations:
        return self.made_of.data

    @property
    def bias(self) -> BiasPrior:
        return self.made_of.bias

    @property
    def cells(self) -> Cells:
        return self.parts[0].cells

    def __call__(self, mean: Array) -> Array:
        """Return the log likelihood of each of (rows, n) model values: -∞ where the model fails."""
        blocks = [self.summed(self.terms(block)) for block in self.blocks(mean)]
        return blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0), *blocks])

    def summed(self, evaluated: Terms) -> Array:
        return log_sum_exp((evaluated[0] + self.log_masses).reshape(len(evaluated[0]), -1))

    @property
    def is_costly(self) -> bool:
        return self.log_masses.size * len(self.parts) > COSTLY_TERMS or bool(self._has_exact_term and self.scales)

    def coarse(self) -> Callable[[Array], Array]:
        """Return a rough, quick log likelihood: that of the pseudo-data, in a few cells of the middle part."""
        normal = self.parts[len(self.parts) // 2]
        normal = replace(normal, cells=normal.cells.coarse(), level=None if self.data.has_free_level else normal.level)

        def log_likelihood(mean: Array) -> Array:
            with np.errstate(all="ignore"):
                blocks = np.array_split(self.data.noise.link.forward(mean), len(mean) // _COARSE_ROWS + 1)
                logs = np.concatenate([normal.log_likelihoods(normal.products(block)) for block in blocks])
            return log_sum_exp((logs + normal.log_masses).reshape(len(mean), -1).T.copy(), axis=0)

        return log_likelihood

    @cached_property
    def log_masses(self) -> Array:
        """Return the (cases, cells) log prior probabilities, which all parts share."""
        return self.parts[0].log_masses

    def terms(self, mean: Array) -> Terms:
        """Return the (rows, parts, cases, cells) log likelihoods, and each part's inner products."""
        with np.errstate(all="ignore"):
            linked = self.data.noise.link.forward(mean)
            products = [part.products(linked) for part in self.parts]
            logs = [part.log_likelihoods(each)[:, None] for part, each in zip(self.parts, products, strict=True)]
        terms = logs[0] if len(logs) == 1 else np.concatenate(logs, axis=1)
        if self._has_exact_term:
            terms += self._offset
            terms[:, 0, 0, 0] = self._exact(mean)
        return terms, products

    def blocks(self, mean: Array) -> list[Array]:
        width = self.log_masses.size * len(self.parts) + len(self.data) * (1 + 30 * self._has_exact_term)
        size = max(BLOCK_ENTRIES // width, 48)
        return [mean[start : start + size] for start in range(0, len(mean), size)]

    def draw(self, mean: Array, rows: Indices, rng: np.random.Generator) -> Draws:
        """Draw the kind of bias, the βs and the noise, for some sorted `rows` of (rows, n) model values."""
        parts, start = [], 0
        for block in self.blocks(mean):
            own = rows[np.searchsorted(rows, start) : np.searchsorted(rows, start + len(block))] - start
            parts += [self.draw_from(self.terms(block), block, own, rng)] if len(own) else []
            start += len(block)
        return Draws.joined(parts)

    def best_betas(self, mean: Array) -> tuple[float, float]:
        """Return the shift and β1 for one row of model values: zeros, if that is the more probable."""
        if not self.bias.betas:
            return 0.0, 0.0
        terms, products = self.terms(mean[None])
        chances = normalised(terms[0] + self.log_masses)[:, 1:]
        if chances.sum() < 0.5:
            return 0.0, 0.0
        betas = np.array([part.expected(each)[:2] for part, each in zip(self.parts, products, strict=True)])
        shift, slope = (chances[:, None] * betas[:, :, 1:]).sum(axis=(0, 2, 3)) / chances.sum()
        return float(shift), float(slope)

    def typical(self, mean: Array) -> tuple[float, float]:
        """Return the residual sd and β1's prior sd at their expected precisions, given one row of model values."""
        terms, products = self.terms(mean[None])
        chances = normalised(terms[0] + self.log_masses)
        variances = np.array([part.expected(each)[2] for part, each in zip(self.parts, products, strict=True)])
        level = (chances / (variances * (1 + self.cells.ratio**2))).sum() ** -0.5
        by_case = chances.sum(axis=(0, 2))[1:]
        return float(level), float(
            (by_case @ self.bias.slope_cases[0] ** -2.0 / by_case.sum()) ** -0.5 if by_case.any() else 1
        )

    def draw_from(self, evaluated: Terms, mean: Array, rows: Indices, rng: np.random.Generator) -> Draws:
        """Do as `draw` does, given the `terms` of all the rows."""
        terms, products = evaluated
        chosen = categorical((terms[rows] + self.log_masses).reshape(len(rows), -1), rng)
        part, case, cell = np.unravel_index(chosen, terms.shape[1:])
        shift, slope, level = np.empty((3, len(rows)))
        for index, (normal, each) in enumerate(zip(self.parts, products, strict=True)):
            if (own := part == index).any():
                shift[own], slope[own], level[own] = normal.draw(each.at(rows[own], cell[own]), case[own], rng)
        if not self.scales or self.data.is_normal:
            return Draws(part, case, cell, shift, slope, level, dict.fromkeys(self.scales, level))
        # With a bias, the mix of the scales is drawn at the corrected fit, and their level by the normal model.
        mixes = self._exact.draw(np.broadcast_to(self.corrected, (min(len(rows), _MIX_DRAWS), len(self.data))), rng)
        scales = {name: np.resize(value, len(rows)) for name, value in mixes.items()}
        if self.data.has_free_level:
            scales = {name: value * level / self._level_of(scales) for name, value in scales.items()}
        if self._has_exact_term and (unbiased := chosen == 0).any():
            for name, value in self._exact.draw(mean[rows[unbiased]], rng).items():
                scales[name][unbiased] = value
            level[unbiased] = self._level_of(scales)[unbiased] if self.data.has_free_level else level[unbiased]
        return Draws(part, case, cell, shift, slope, level, scales)

    def _level_of(self, scales: dict[str, Array]) -> Array:
        """Return the noise's sd at the typical measurement, for draws of its scales."""
        typical = np.median(np.abs(self.corrected))
        return self.data.noise.link_sd(np.asarray(typical or self.data.magnitude), scales)

    @cached_property
    def _has_exact_term(self) -> bool:
        return not self.data.is_normal and self.made_of.error is None

    @cached_property
    def _exact(self) -> Exact:
        return Exact.around(self.data, self.corrected, self.bias.least_sd)

    @cached_property
    def _offset(self) -> float:
        """Return the constant that makes the pseudo-data's likelihood meet the true one at the corrected fit."""
        plain = replace(self.parts[0], cells=Cells.none())
        linked = self.data.noise.link.forward(self.corrected[None])
        return float(
            np.nan_to_num(self._exact(self.corrected[None])[0] - plain.log_likelihoods(plain.products(linked))[0, 0, 0])
        )


def _corrected_fit(normal: Normal, linked: Array) -> tuple[Array, float]:
    """Return the posterior mean of the linked model with its bias, and the noise level, for fixed parameters."""
    products = normal.products(linked[None])
    chances = normalised(normal.log_likelihoods(products)[0] + normal.log_masses)
    shift, slope, variance = normal.expected(products)
    fit, noise = normal.bias.corrected(linked, (chances * shift).sum(), (chances * slope).sum()), np.zeros(len(linked))
    if len(normal.cells) > 1 and normal.spectrum.turns.size:
        # What a discrepancy leaves of a whitened residual r is (I + t² R)⁻¹ r, and that is linear in the βs.
        vectors = (normal.observed - linked, -np.ones(len(linked)), normal.bias.centre - linked)
        for vector, weights in zip(vectors, (chances, chances * shift, chances * slope), strict=True):
            noise += normal.solve(normal.shape.whiten(vector)) @ weights.sum(axis=0)
        fit = normal.observed - normal.shape.sd**2 * normal.shape.weigh(noise)
    return fit, float(np.exp(0.5 * (chances * np.log(variance)).sum()))
