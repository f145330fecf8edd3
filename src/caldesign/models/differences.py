"""Sensitivities ∂f/∂η by finite differences, with steps that suit the model's noise and its own scale.

With relative noise ε, and a model that changes on a scale L, a central difference is best at a step h = ε^⅓ L, where
it errs by ε^⅔. A forward one takes half the calls, and errs by ε^½ at h = ε^½ L. The first guess of L is the smaller
of a parameter's size and its prior's spread. Where the values show that L is far less, as at a narrow line or for a
timestamp, the step shrinks until two estimates agree.

Rows are (n, factors + parameters), and values are (n, responses).
"""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.models.model import Model, leading_shape, paired_rows
from caldesign.models.model_noise import Evaluate, measure_noise
from caldesign.numerics.arrays import Array, Indices, Mask, unit_columns
from caldesign.numerics.sampling import stream
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem
from caldesign.problem.region import Region

_MOST_PROBES = 2**15  # derivatives taken at once, which bounds the memory
_LONGEST_STEP = 0.03  # of L, however noisy the model
_MOST_OVER_TOLERANCE = 30  # a solver's errors add up over its steps to no more than about this many times its tolerance
_LEAST_SCALE = 1e-4  # of a parameter's size: steps within a narrower prior would be lost in rounding
_NEAR_ZERO = 1e-2  # of the prior's spread: a parameter this small may be so by chance, and its size is no scale
_CLEAR = 300  # a change of f is taken as real when it is this many times the noise
# A step is doubted when the slope changes across it by more than this share, or f by this share of itself.
_MOST_BEND, _MOST_CHANGE = 2e-3, 2e-2
_SHRINK, _MOST_SHRINKS = 8, 10
# Estimates that differ by less than these shares agree, agree by more than chance, and tell anything at all.
_AGREE, _NO_CHANCE, _UNRESOLVED = 1e-6, 1e-4, 0.1
# Forward differences serve if they err by less than this, and by far less than what tells the parameters apart.
_MOST_FORWARD_ERROR, _FORWARD_MARGIN = 1e-4, 300


@dataclass(frozen=True)
class _Probes:
    """The derivatives wanted, one an entry: at `rows`, in the parameter `index`, whose value there is `here`."""

    rows: Array
    values: Array
    index: Indices
    here: Array

    def __getitem__(self, chosen: Mask) -> "_Probes":
        return _Probes(self.rows[chosen], self.values[chosen], self.index[chosen], self.here[chosen])


@dataclass(frozen=True)
class _Estimate:
    """One central difference. `bend` is |f₊ - 2f + f₋|, and `size` the largest |f|. Each is (n, responses)."""

    slope: Array
    bend: Array
    size: Array


@dataclass(frozen=True)
class Differences:
    """`noise` is relative to the response's size, and `blur` to its change. `forward_error` is None if central."""

    evaluate: Evaluate
    priors: Priors
    noise: float
    blur: float
    forward_error: float | None = None

    @classmethod
    def suited_to(cls, evaluate: Evaluate, region: Region, priors: Priors, costly: bool) -> "Differences":
        """Measure the noise. For a `costly` model, try whether forward differences are precise enough."""
        central = cls(evaluate, priors, *measure_noise(evaluate, region, priors))
        if not costly or np.sqrt(central.blur) > _MOST_FORWARD_ERROR:
            return central
        settings = region.values(region.sample(max(12, 2 * len(priors)), stream(0, "differences")))
        rows = np.hstack([settings, np.tile(priors.guess, (len(settings), 1))])
        values, forward = evaluate(rows), replace(central, forward_error=0.0)
        sizes = np.maximum(np.nan_to_num(np.abs(values)).max(axis=0), 1e-300)[:, None]
        exact, quick = (
            np.nan_to_num(each.slopes(rows, values) / sizes).reshape(-1, len(priors)) for each in (central, forward)
        )
        errors = np.abs(quick - exact).max(axis=0) / np.maximum(np.abs(exact).max(axis=0), 1e-300)
        error = float(max(errors.max(), np.sqrt(central.blur)))
        singular = np.linalg.svd(unit_columns(exact), compute_uv=False)
        separable = len(singular) == len(priors) and singular[-1] > _FORWARD_MARGIN * error * singular[0]
        return replace(central, forward_error=error) if separable and error < _MOST_FORWARD_ERROR else central

    @classmethod
    def of_solver(cls, model: Model, problem: Problem, tolerance: float) -> "Differences":
        """Return central differences of a model that is solved to a relative `tolerance`.

        A state that has died away is all noise, and must not pass for the noise of the rest.
        """
        region, most = problem.whole_region, _MOST_OVER_TOLERANCE * tolerance
        found = cls.suited_to(
            lambda rows: model.evaluate(*np.hsplit(rows, [len(region)])), region, problem.priors, costly=False
        )
        return replace(found, noise=min(found.noise, most), blur=min(found.blur, most))

    def linearise(self, settings: Array, parameters: Array) -> tuple[Array, Array]:
        """Return what `Model.linearise` does."""
        rows, shape = paired_rows(settings, parameters), leading_shape(settings, parameters)
        values = self.evaluate(rows)
        slopes = self.slopes(rows, values)
        return values.reshape(*shape, values.shape[1]), slopes.reshape(*shape, *slopes.shape[1:])

    @property
    def precision(self) -> float:
        return self.forward_error or float(self.blur ** (2 / 3))

    def slopes(self, rows: Array, values: Array) -> Array:
        """Return (n, responses, parameters) sensitivities, given the `values` at `rows`."""
        count = len(self.priors)
        slopes = np.full((*values.shape, count), np.nan)
        parameters = np.where(self.priors.integer, np.rint(rows[:, -count:]), rows[:, -count:])
        spreads = np.maximum(self.priors.scale_at(parameters), _LEAST_SCALE * np.abs(parameters))
        works = np.isfinite(values).any(axis=1, keepdims=True)
        smooth = self._central if self.forward_error is None else self._forward
        with np.errstate(all="ignore"):
            for method, kind in ((smooth, ~self.priors.integer), (self._by_whole_steps, self.priors.integer)):
                pairs = np.argwhere(works & kind) if kind.any() else np.empty((0, 2), dtype=int)
                for start in range(0, len(pairs), _MOST_PROBES):
                    row, index = pairs[start : start + _MOST_PROBES].T
                    probes = _Probes(rows[row], values[row], index, parameters[row, index])
                    slopes[row, :, index] = method(probes, spreads[row, index])
        return slopes

    @property
    def _share(self) -> float:
        return min(self.blur ** (1 / 3), _LONGEST_STEP)

    def _by_whole_steps(self, probes: _Probes, spread: Array) -> Array:
        return self._estimate(probes, np.ones_like(spread)).slope

    def _forward(self, probes: _Probes, spread: Array) -> Array:
        """Return forward differences, or central ones where those are in doubt."""
        size, share = np.abs(probes.here), 2 * np.sqrt(self.blur)
        steps = share * np.minimum(size, spread)
        ends = probes.here + np.where(probes.here + steps > self.priors.high[probes.index], -steps, steps)
        change, tried = np.full(probes.values.shape, np.nan), size >= _NEAR_ZERO * spread
        change[tried] = self._at(probes[tried], ends[None, tried])[0] - probes.values[tried]
        slopes = change / (ends - probes.here)[:, None]
        sound = (np.abs(change) <= max(_MOST_BEND, 30 * share) * np.abs(probes.values)) | np.isnan(probes.values)
        if (again := np.asarray(~sound.all(axis=1))).any():
            slopes[again] = self._central(probes[again], spread[again])
        return slopes

    def _central(self, probes: _Probes, spread: Array) -> Array:
        size = np.abs(probes.here)
        steps = self._share * np.where(size > 0, np.minimum(size, spread), spread)
        slopes = self._resolved(probes, steps)
        if (small := (size > 0) & (size < _NEAR_ZERO * spread)).any():
            lost = small[:, None] & (np.abs(slopes) * steps[:, None] <= _CLEAR * self.noise * np.abs(probes.values))
            again = np.asarray(lost.any(axis=1))
            slopes[lost] = self._resolved(probes[again], self._share * spread[again])[lost[again]]
        return slopes

    def _resolved(self, probes: _Probes, steps: Array) -> Array:
        """Return central differences, with shorter steps wherever these are too long for the model."""
        steps = np.minimum(steps, (self.priors.high - self.priors.low)[probes.index])
        first = self._estimate(probes, steps)
        change, usual = np.abs(first.slope) * steps[:, None], self.noise ** (1 / 3)
        bent = first.bend > np.maximum(max(_MOST_BEND, 20 * usual) * change, _CLEAR * self.noise * first.size)
        doubted = bent | (change > max(_MOST_CHANGE, 30 * usual) * first.size)
        if doubted.any():
            some = np.asarray(doubted.any(axis=1))
            coarse = _Estimate(first.slope[some], first.bend[some], first.size[some])
            first.slope[some] = self._refined(probes[some], steps[some], coarse, doubted[some])
        return first.slope

    def _refined(self, probes: _Probes, steps: Array, coarse: _Estimate, doubted: Mask) -> Array:
        """Return the estimate that the next finer one confirms best. At a jump none does, and the first stands."""
        best, least = coarse.slope.copy(), np.full(doubted.shape, _UNRESOLVED)
        shortest = 2 * np.spacing(np.abs(probes.here))
        for _ in range(_MOST_SHRINKS):
            steps = steps / _SHRINK
            active = doubted.any(axis=1) & (steps > shortest)
            if not active.any():
                break
            fine = _Estimate(*np.full((3, *doubted.shape), np.nan))
            found = self._estimate(probes[active], steps[active])
            fine.slope[active], fine.bend[active], fine.size[active] = found.slope, found.bend, found.size
            rounding = 30 * self.noise * fine.size
            gap = np.maximum(np.abs(fine.slope - coarse.slope) - rounding / steps[:, None], 0.0)
            error = gap / np.maximum(np.abs(fine.slope), 1e-300)
            # Two steps that both straddle a narrow peak agree on a slope of 0. But then the bend does not fall.
            better = doubted & (error < least) & (fine.bend <= coarse.bend / 4 + rounding)
            # Steps below the model's last digit agree on 0 too.
            better &= (coarse.slope != 0) | (least == _UNRESOLVED)
            best[better], least[better] = coarse.slope[better], error[better]
            # When the agreement stops improving, noise has taken over.
            doubted = doubted & (least > max(_AGREE, 10 * self._share**2)) & (better | (least > _NO_CHANCE))
            coarse = fine
        return best

    def _estimate(self, probes: _Probes, steps: Array) -> _Estimate:
        """Step to either side, within the prior. A side on which the model fails is left out."""
        here, values = probes.here, probes.values
        low, high = np.minimum(self.priors.low[probes.index], here), np.maximum(self.priors.high[probes.index], here)
        ends = np.array([np.minimum(here + steps, high), np.maximum(here - steps, low)])
        rise, reach = self._at(probes, ends) - values, (ends - here)[..., None]
        if (failed := np.isnan(rise)).any():
            rise, reach = np.where(failed, 0.0, rise), np.where(failed, 0.0, reach)
        bend = np.fmax(np.abs(rise[0] / reach[0] - rise[1] / reach[1]), 0.0) * steps[:, None]
        size = np.maximum(np.abs(values + rise).max(axis=0), np.abs(values))
        return _Estimate((rise[0] - rise[1]) / (reach[0] - reach[1]), bend, size)

    def _at(self, probes: _Probes, ends: Array) -> Array:
        """Return (sides, probes, responses) values, with each probe's parameter moved to (sides, probes) `ends`."""
        moved = np.repeat(probes.rows[None], len(ends), axis=0)
        moved[:, np.arange(ends.shape[1]), probes.index - len(self.priors)] = ends
        return self.evaluate(moved.reshape(-1, moved.shape[2])).reshape(len(ends), *probes.values.shape)
