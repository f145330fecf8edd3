"""One response's likelihood of the parameters: a mixture over all the ways in which its model may be wrong.

    p(y | η) = Σ over parts, cases and cells of prior × p(y | η, that kind of bias)

Normal noise is exact throughout. For any other, the term with no bias is exact if the errors are independent
and there is no surrogate, and the rest use pseudo-data matched at the corrected fit.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from caldesign.calibration.bias import BiasPrior
from caldesign.calibration.likelihood.cells import Cells, greatest_ratio
from caldesign.calibration.likelihood.covariance import Kernels, Spectrum
from caldesign.calibration.likelihood.exact import Exact
from caldesign.calibration.likelihood.normal import Normal, Products
from caldesign.calibration.likelihood.parts import Grid, Part
from caldesign.calibration.likelihood.pseudo_data import PseudoData
from caldesign.calibration.observations import Observations
from caldesign.noise import Sizes
from caldesign.numerics.arrays import Array, Indices, categorical, log_sum_exp, normalised

# The pseudo-data have settled when the corrected fit moves by less than this many noise sds.
SETTLED, MOST_ROUNDS = 0.1, 12
# A surrogate's error is taken to scale with the noise if it is this small beside it, or if this many readings
# fix the noise. The noise is not told from that error below the same share of it.
SMALL_SHARE, MANY_READINGS = 0.1, 60
BLOCK_ENTRIES = 2**15  # numbers worked on at once: few enough for the cache, and for no fresh pages of memory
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

    @property
    def has_exact_term(self) -> bool:
        return not (self.data.is_normal or self.data.is_grouped) and self.error is None

    def cells(self, residual_ratio: float) -> Cells:
        data, always = self.data, self.bias.discrepancy == "always"
        if self.bias.discrepancy == "never" or (self.kernels is None and data.has_free_level):
            return Cells.none()
        most = greatest_ratio(len(data), None if data.has_free_level else residual_ratio)
        if self.kernels is None:
            return Cells.white(most, len(data), always)
        return Cells.smooth(self.kernel_prior, most, len(data), always)

    def normal(self, pseudo: PseudoData, cells: Cells, part: Part, free: bool) -> Normal:
        shape, level = part.shape(self.data, pseudo.relative_sd, self.error), None if free else part.level
        spectrum = self.kernels.spectrum(shape) if self.kernels and len(cells) > 1 else Spectrum.white(shape)
        return Normal(pseudo.values, shape, spectrum, cells, self.bias, level, pseudo.count, self.hidden, part.log_mass)


@dataclass(frozen=True)
class ResponseLikelihood:
    """`corrected` is the fit at which `pseudo` was matched, and `scales` are the noise's unknown scales there.

    `normals` has one likelihood for each part of the `grid`.
    """

    made_of: Ingredients
    pseudo: PseudoData
    corrected: Array
    scales: dict[str, float]
    grid: Grid
    normals: list[Normal]

    @classmethod
    def around(cls, made_of: Ingredients, mean: Array) -> "ResponseLikelihood":
        """Set the grids and the pseudo-data, given the (n,) model values of a good fit."""
        data, bias = made_of.data, made_of.bias
        free, link = data.has_free_level, data.noise.link
        linked = link.forward(mean)
        pseudo = PseudoData.rough(data, linked)
        residual_sd = max(float(np.sqrt(np.mean(((pseudo.values - linked) / pseudo.relative_sd) ** 2))), bias.least_sd)
        level = residual_sd if free else pseudo.level
        pseudo = replace(pseudo, sd=level * pseudo.relative_sd, level=level)
        cells, corrected = made_of.cells(residual_sd / level), linked
        scales = dict.fromkeys(data.response.unknown, level)
        least = 0.0 if made_of.error is None else SMALL_SHARE * float(np.sqrt((made_of.error**2).sum() / len(data)))
        for round_ in range(0 if data.is_normal and not (free and least) else MOST_ROUNDS):
            before, level = corrected, max(level, least * free)
            part = Part(level, block_ratio=1.0)
            corrected, level = _corrected_fit(
                made_of.normal(pseudo, cells, part, free), linked, made_of.has_exact_term, data.blocks is not None
            )
            scales = Exact.around(data, link.inverse(corrected), bias.least_sd).best(link.inverse(corrected))
            if free:
                # The residuals of a flexible fit are too small, so the level is that of the normal model.
                typical = np.median(data.link_sd(link.inverse(corrected), scales))
                scales = {name: float(value * max(level, least) / typical) for name, value in scales.items()}
            pseudo = PseudoData.at(data, corrected, scales)
            level = pseudo.level
            if round_ and (np.abs(corrected - before) < SETTLED * pseudo.sd).all():
                break
        levels = None
        if free and least > SMALL_SHARE**2 * level and len(data) < MANY_READINGS:
            most = max(residual_sd, level) * np.exp(4 / np.sqrt(max(bias.spare, 2)))
            levels, free = (max(least, level / 30), most), False
        grid, normal = Grid.over(data, level, levels), cache(lambda part: made_of.normal(pseudo, cells, part, free))

        def log_density(part: Part) -> float:
            logs = normal(part).log_likelihoods(normal(part).products(linked[None]))
            return float(log_sum_exp((logs + normal(part).log_masses).ravel()))

        grid = grid.narrowed(log_density) if data.is_grouped else grid
        return cls(made_of, pseudo, link.inverse(corrected), scales, grid, [normal(part) for part in grid.parts()])

    @property
    def data(self) -> Observations:
        return self.made_of.data

    @property
    def bias(self) -> BiasPrior:
        return self.made_of.bias

    @property
    def cells(self) -> Cells:
        return self.normals[0].cells

    def __call__(self, mean: Array) -> Array:
        """Return the log likelihood of each of (rows, n) model values: -∞ where the model fails."""
        blocks = [self.summed(self.terms(block)) for block in self.blocks(mean)]
        return blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0), *blocks])

    def summed(self, evaluated: Terms) -> Array:
        return log_sum_exp((evaluated[0] + self.log_masses).reshape(len(evaluated[0]), -1))

    @property
    def is_costly(self) -> bool:
        return self.log_masses.size * len(self.normals) > COSTLY_TERMS or bool(
            self.made_of.has_exact_term and self.scales
        )

    def coarse(self) -> Callable[[Array], Array]:
        """Return a rough, quick log likelihood: that of the pseudo-data, in a few cells of the middle part."""
        normal = self.normals[len(self.normals) // 2]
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
        return self.normals[0].log_masses

    def terms(self, mean: Array) -> Terms:
        """Return the (rows, parts, cases, cells) log likelihoods, and each part's inner products."""
        with np.errstate(all="ignore"):
            linked = self.data.noise.link.forward(mean)
            products = [part.products(linked) for part in self.normals]
            logs = [part.log_likelihoods(each)[:, None] for part, each in zip(self.normals, products, strict=True)]
        terms = logs[0] if len(logs) == 1 else np.concatenate(logs, axis=1)
        if not self.data.is_normal:
            terms += self._offset
        if self.made_of.has_exact_term:
            terms[:, 0, 0, 0] = self._exact(mean)
        return terms, products

    def blocks(self, mean: Array) -> list[Array]:
        width = self.log_masses.size * len(self.normals) + len(self.data) * (1 + 30 * self.made_of.has_exact_term)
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
        betas = np.array([part.expected(each)[:2] for part, each in zip(self.normals, products, strict=True)])
        shift, slope = (chances[:, None] * betas[:, :, 1:]).sum(axis=(0, 2, 3)) / chances.sum()
        return float(shift), float(slope)

    def typical(self, mean: Array) -> tuple[float, float]:
        """Return the residual sd and β1's prior sd at their expected precisions, given one row of model values."""
        terms, products = self.terms(mean[None])
        chances = normalised(terms[0] + self.log_masses)
        variances = np.array([part.expected(each)[2] for part, each in zip(self.normals, products, strict=True)])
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
        for index, (normal, each) in enumerate(zip(self.normals, products, strict=True)):
            if (own := part == index).any():
                shift[own], slope[own], level[own] = normal.draw(each.at(rows[own], cell[own]), case[own], rng)
        if not self.scales or self.data.is_normal:
            scales = dict.fromkeys(self.scales, level)
            return Draws(part, case, cell, shift, slope, level, scales | self._grouping(part, level, rng))
        # With a bias, the mix of the scales is drawn at the corrected fit, and their level by the normal model.
        mixes = self._exact.draw(np.broadcast_to(self.corrected, (min(len(rows), _MIX_DRAWS), len(self.data))), rng)
        scales = {name: np.resize(value, len(rows)) for name, value in mixes.items()}
        if self.data.has_free_level:
            scales = {name: value * level / self._level_of(scales) for name, value in scales.items()}
        if self.made_of.has_exact_term and (unbiased := chosen == 0).any():
            for name, value in self._exact.draw(mean[rows[unbiased]], rng).items():
                scales[name][unbiased] = value
            level[unbiased] = self._level_of(scales)[unbiased] if self.data.has_free_level else level[unbiased]
        return Draws(part, case, cell, shift, slope, level, scales | self._grouping(part, level, rng))

    def _grouping(self, part: Indices, level: Array, rng: np.random.Generator) -> dict[str, Array]:
        """Return draws of ℓ and of the blocks' sd, each spread evenly over its step of the grid."""
        found = {}
        for axis, name, unit in (("length", "correlation_length", 1.0), ("block_ratio", "block_sd", level)):
            if axis in self.grid.ends:
                nodes = np.array([getattr(each, axis) for each in self.grid.parts()])
                found[name] = unit * nodes[part] * np.exp(self.grid.step(axis) * (rng.random(len(part)) - 0.5))
        return found

    def _level_of(self, scales: Sizes) -> Array:
        """Return the noise's sd at the typical measurement, for draws of its scales."""
        typical = np.median(np.abs(self.corrected))
        return self.data.noise.link_sd(np.asarray(typical or self.data.magnitude), scales)

    @cached_property
    def _exact(self) -> Exact:
        return Exact.around(self.data, self.corrected, self.bias.least_sd)

    @cached_property
    def _offset(self) -> float:
        """Return the constant that makes the pseudo-data's likelihood meet the true one at the corrected fit."""
        alone, part = replace(self.made_of, error=None), Part(self.pseudo.level)
        plain = alone.normal(self.pseudo, Cells.none(), part, self.data.has_free_level)
        linked = self.data.noise.link.forward(self.corrected[None])
        return float(
            np.nan_to_num(self._exact(self.corrected[None])[0] - plain.log_likelihoods(plain.products(linked))[0, 0, 0])
        )


def _corrected_fit(normal: Normal, linked: Array, biased: bool, blocked: bool) -> tuple[Array, float]:
    """Return the posterior mean of the linked model with its bias, and the noise level, for fixed parameters.

    With `biased`, it is the mean given that there is a bias, since the term without one needs no pseudo-data.
    """
    products = normal.products(linked[None])
    logs = normal.log_likelihoods(products)[0] + normal.log_masses
    if biased and np.isfinite(logs.ravel()[1:]).any():
        logs[0, 0] = -np.inf
    chances = normalised(logs)
    shift, slope, variance = normal.expected(products)
    fit, noise = normal.bias.corrected(linked, (chances * shift).sum(), (chances * slope).sum()), np.zeros(len(linked))
    if (len(normal.cells) > 1 and normal.spectrum.turns.size) or blocked:
        # What a discrepancy leaves of a whitened residual r is (I + t² R)⁻¹ r, and that is linear in the βs.
        vectors = (normal.observed - linked, -np.ones(len(linked)), normal.bias.centre - linked)
        for vector, weights in zip(vectors, (chances, chances * shift, chances * slope), strict=True):
            noise += normal.solve(normal.shape.whiten(vector)) @ weights.sum(axis=0)
        fit = normal.observed - normal.shape.own_part(noise)
    return fit, float(np.exp(0.5 * (chances * np.log(variance)).sum()))
