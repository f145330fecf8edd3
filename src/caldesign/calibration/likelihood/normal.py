"""The likelihood of normal measurements, with the βs, the discrepancy and the noise level integrated out.

    z ~ N(f + shift + β1 (f - centre), s² (N + t² R))

f is the linked model, N the noise's shape and R a kernel. In each cell (R, t) the matrix is factored once, and
serves every f. With ⟨a, b⟩ = aᵀ(N + t² R)⁻¹b, only the products of r = z - f, 1 and h = f - centre are needed.
A *case* is a component of the βs' prior: first the one with both at zero, then one for each sd of β1.

A known s is exact. An unknown one is uniform in logs, and its integral is exact without βs. With them it is
Laplace's approximation, which errs by O(1/n), and only where the βs' priors matter.
"""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log

import numpy as np

from caldesign.calibration.bias import BiasPrior
from caldesign.calibration.likelihood.cells import Cells
from caldesign.calibration.likelihood.covariance import NoiseShape, Spectrum
from caldesign.numerics.arrays import Array, Indices

# A share of ⟨r, r⟩ that is never explained away, lest rounding make a model that is far off look good.
ROUNDING_MARGIN = 5e-14
# A direction in which the largest discrepancy has this share of the noise's variance is left out.
NEGLIGIBLE_VARIANCE = 1e-5
# An unknown level is drawn no higher than this many times the data's scale, which only one or two readings allow.
LARGEST_LEVEL = 10.0
BEYOND_PRIOR = 1.0  # squared prior sds
_BLOCK_ENTRIES = 2**14  # so that the many temporary arrays stay in the cache


@dataclass(frozen=True)
class Products:
    """⟨r, r⟩, ⟨1, r⟩, ⟨h, r⟩, ⟨1, 1⟩, ⟨1, h⟩ and ⟨h, h⟩, as (rows of model values, cells)."""

    rr: Array
    ar: Array
    hr: Array
    aa: Array
    ah: Array
    hh: Array

    def at(self, rows: Indices, cells: Indices) -> "Products":
        return Products(*(each[rows, cells] if each.ndim == 2 else each[cells] for each in vars(self).values()))


@dataclass(frozen=True)
class Betas:
    """The βs' normal posterior at a level s. Precisions are times s².

    Given β1, the shift has mean `shift` - `coupling` (β1 - `slope`). `squares` is what is left of ⟨r, r⟩,
    and `penalty` is the βs' squared distance from zero in prior sds.
    """

    shift: Array
    slope: Array
    shift_precision: Array
    slope_precision: Array
    coupling: Array
    squares: Array
    penalty: Array


@dataclass(frozen=True)
class Normal:
    """`level` is s, or None if unknown.

    `count` measurements tell it, and `hidden` is a sum of squares that they hide.
    `log_mass` is the prior of this shape of the noise, and is counted in the likelihoods.
    """

    observed: Array
    shape: NoiseShape
    spectrum: Spectrum
    cells: Cells
    bias: BiasPrior
    level: float | None
    count: float
    hidden: float = 0.0
    log_mass: float = 0.0

    @cached_property
    def log_masses(self) -> Array:
        """Return the (cases, cells) log prior probabilities."""
        shares = self.bias.slope_cases[1] if self.bias.betas else np.empty(0)
        with np.errstate(divide="ignore"):
            return np.log(np.append(1 - self.bias.chance, self.bias.chance * shares))[:, None] + self.cells.log_mass

    def log_likelihoods(self, products: Products) -> Array:
        """Return (rows, cases, cells) log likelihoods, less n/2 log 2π. They are -∞ where the model fails."""
        logs = np.empty((len(products.rr), *self.log_masses.shape))
        logs[:, 0] = self._integral(products.rr, 0)
        size = max(_BLOCK_ENTRIES // self.log_masses.size, 64)
        for start in range(0, len(logs) * bool(self.bias.betas), size):
            rows = slice(start, start + size)
            block = Products(*(each[rows] if each.ndim == 2 else each for each in vars(products).values()))
            logs[rows, 1:] = self._with_betas(block, self.bias.slope_cases[0][:, None, None])[0].swapaxes(0, 1)
        logs += self.log_mass - 0.5 * self._log_volumes
        return np.fmax(logs, -np.inf, out=logs)

    def products(self, linked: Array) -> Products:
        """Return the inner products for (rows, n) linked model values."""
        residuals = self.shape.whiten(self.observed - linked)
        directions, shrinks, white = self._factors
        total = np.einsum("ij,ij->i", residuals, residuals)[:, None]
        rr = np.abs(total * (1 + ROUNDING_MARGIN) - (residuals @ directions) ** 2 @ shrinks) / white
        if not self.bias.betas:
            return Products(rr, rr, rr, rr, rr, rr)
        # With c = z - centre, h is c - r, and so the rest are linear in r.
        solved, (aa, ac, cc) = self._fixed
        ar, cr = residuals @ solved[0], residuals @ solved[1]
        return Products(rr, ar, cr - rr, aa, ac - ar, np.abs(cc - 2 * cr + rr))

    def draw(self, products: Products, case: Indices, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw the shift, β1 and s, given flat `products` of one cell and one case for each draw."""
        fitted, slope_sd = case > 0, self.bias.slope_cases[0][np.maximum(case - 1, 0)]
        variance = np.full(len(case), (self.level or 0.0) ** 2)
        if self.level is None:
            squares, freedom = products.rr, np.full(len(case), self.count)
            if fitted.any():
                squares, freedom = np.where(fitted, self._left_by_betas(products, slope_sd), [squares, freedom])
            variance = (squares + self._floor) / rng.chisquare(freedom)
            variance = np.minimum(variance, LARGEST_LEVEL**2 * (self.bias.shift_sd**2 + squares))
        level = np.sqrt(variance)
        if not fitted.any():
            return 0 * level, 0 * level, level
        betas, normal = self.betas(products, variance, slope_sd), rng.normal(size=(2, len(case))) * level
        step = self.bias.scales * normal[0] / np.sqrt(betas.slope_precision)
        shift = betas.shift - betas.coupling * step + self.bias.shifts * normal[1] / np.sqrt(betas.shift_precision)
        return np.where(fitted, shift, 0.0), np.where(fitted, betas.slope + step, 0.0), level

    def expected(self, products: Products) -> tuple[Array, Array, Array]:
        """Return the shift, β1 and s² where they are most probable, as (cases, cells), for one row of products."""
        shift, slope, squares = np.zeros((3, *self.log_masses.shape))
        squares[0] = products.rr[0] / self.count
        if self.bias.betas:
            slope_sd = self.bias.slope_cases[0][:, None]
            squares[1:] = np.divide(*self._left_by_betas(products, slope_sd))
        variance = squares + self._floor / self.count if self.level is None else 0 * squares + self.level**2
        if self.bias.betas:
            betas = self.betas(products, variance[1:], slope_sd)
            shift[1:], slope[1:] = betas.shift, betas.slope
        return shift, slope, variance

    def betas(self, products: Products, variance: Array | float, slope_sd: Array | float) -> Betas:
        """Eliminate the shift and then β1 from the penalised least squares."""
        nothing, one = np.zeros(()), np.ones(())
        shift, slope, coupling, shift_precision, slope_precision = nothing, nothing, nothing, one, one
        squares, hr, hh, shift_sd = products.rr, products.hr, products.hh, self.bias.shift_sd
        if self.bias.shifts:
            shift_precision = products.aa + variance / shift_sd**2
            shift, coupling = products.ar / shift_precision, products.ah / shift_precision
            squares, hr, hh = (
                squares - products.ar * shift,
                hr - products.ah * shift,
                np.abs(hh - products.ah * coupling),
            )
        if self.bias.scales:
            slope_precision = hh + variance / slope_sd**2
            slope = hr / slope_precision
            shift, squares = shift - coupling * slope, squares - hr * slope
        penalty = (shift / shift_sd) ** 2 + (slope / slope_sd) ** 2
        squares = np.abs(squares - variance * penalty)
        return Betas(shift, slope, shift_precision, slope_precision, coupling, squares, penalty)

    def solve(self, whitened: Array) -> Array:
        """Return (I + t² R)⁻¹ v in each cell, as (n, cells), for one whitened vector v."""
        directions, shrinks, white = self._factors
        return (whitened[:, None] - directions @ ((whitened @ directions)[:, None] * shrinks)) / white

    def _with_betas(self, products: Products, slope_sd: Array) -> tuple[Array, Array]:
        """Return the log likelihood but for the matrix's volume, and the sum of squares that the βs leave."""
        count = self.bias.betas
        if self.level is not None:
            betas = self.betas(products, self.level**2, slope_sd)
            widths = self.bias.shift_sd**self.bias.shifts * slope_sd**self.bias.scales
            volume = betas.shift_precision * betas.slope_precision * widths**2
            return self._integral(betas.squares, count) - 0.5 * (betas.penalty + np.log(volume)), betas.squares
        # s is near what free βs leave, or, if those are beyond their priors, perhaps what the model leaves alone.
        logs, squares, penalty = self._near(products, slope_sd, self.betas(products, self._floor, 1.0).squares)
        if (far := penalty > BEYOND_PRIOR).any():
            some = Products(*(np.broadcast_to(each, far.shape)[far] for each in vars(products).values()))
            other, other_squares, _ = self._near(some, np.broadcast_to(slope_sd, far.shape)[far], some.rr)
            squares[far] = np.where(other > logs[far], other_squares, squares[far])
            logs[far] = np.maximum(other, logs[far])
        return logs, squares

    def _near(self, products: Products, slope_sd: Array, squares: Array) -> tuple[Array, Array, Array]:
        """Fit the βs at the level that some `squares` imply, then integrate the level about what they leave."""
        count = self.bias.betas
        start = (squares + self._floor) / (freedom := self._freedom(count))
        betas = self.betas(products, start, slope_sd)
        variance = (betas.squares + self._floor) / freedom
        volume = variance ** (self.count - count - freedom) if self.count < count + 1 else 1.0
        if self.bias.shifts:
            volume = volume * (products.aa * self.bias.shift_sd**2 + variance)
        if self.bias.scales:
            volume = volume * (betas.slope_precision * slope_sd**2 + (variance - start))
        logs = self._integral(betas.squares, count) - 0.5 * (betas.penalty + np.log(volume))
        return logs, np.broadcast_to(betas.squares, logs.shape).copy(), np.broadcast_to(betas.penalty, logs.shape)

    def _left_by_betas(self, products: Products, slope_sd: Array) -> tuple[Array, Array]:
        """Return the sum of squares and its degrees of freedom. A β uses one up as far as the data determine it."""
        variance = self._with_betas(products, slope_sd)[1] / self._freedom(self.bias.betas) + self._floor / self.count
        betas = self.betas(products, variance, slope_sd)
        used = self.bias.shifts * (1 - variance / self.bias.shift_sd**2 / betas.shift_precision)
        used = used + self.bias.scales * (1 - variance / slope_sd**2 / betas.slope_precision)
        return betas.squares, np.maximum(self.count - used, 1.0)

    def _integral(self, squares: Array, fitted: int) -> Array:
        """Return log of s^-ν exp(-Q / 2s²) with ν = n - `fitted`, integrated over log s if that is unknown."""
        if self.level is not None:
            return squares * (-0.5 / self.level**2) - (self.count - fitted) * log(self.level)
        half = self._freedom(fitted) / 2
        return lgamma(half) + (half - 1) * log(2) - half * np.log(squares + self._floor)

    def _freedom(self, fitted: int) -> float:
        return max(self.count - fitted, 1.0)

    @property
    def _floor(self) -> float:
        return self.bias.least_sd**2 * (1 if self.bias.spare > 0 else self.count) + self.hidden

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """Return all kernels' directions side by side (n, m), each cell's g λ along them (m, cells), and its b."""
        spectrum, cells = self.spectrum, self.cells
        white, gains = spectrum.gains(cells.kernel, cells.ratio)
        largest = np.zeros(len(spectrum.eigenvalues))
        np.maximum.at(largest, cells.kernel, cells.ratio)
        kernel, place = np.nonzero(np.abs(spectrum.eigenvalues) * largest[:, None] ** 2 > NEGLIGIBLE_VARIANCE)
        shrinks = (gains * spectrum.eigenvalues[cells.kernel]).T[place] * (kernel[:, None] == cells.kernel)
        return spectrum.directions[kernel, :, place].T, shrinks, white

    @cached_property
    def _log_volumes(self) -> Array:
        _, shrinks, white = self._factors
        return self.shape.log_volume + len(self.observed) * np.log(white) - np.log1p(-shrinks).sum(axis=0)

    @cached_property
    def _fixed(self) -> tuple[list[Array], list[Array]]:
        """Return the whitened 1 and c, solved in each cell, and their three products."""
        ones, centred = self.shape.whiten(np.array([np.ones(len(self.observed)), self.observed - self.bias.centre]))
        solved = [self.solve(ones), self.solve(centred)]
        return solved, [ones @ solved[0], ones @ solved[1], centred @ solved[1]]
