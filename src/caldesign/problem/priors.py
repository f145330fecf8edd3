"""The joint prior of the free parameters.

    p(η) ∝ Π marginals(η) × copula(η) × samples' density(η) × [the constraints hold]

An integer parameter is a continuous one, rounded: the whole number k has the prior's mass from k − ½ to k + ½.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from caldesign.errors import CaldesignError, suggest
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sampling import stream
from caldesign.numerics.sobol import sobol
from caldesign.problem.copula import Copula, correlation_root
from caldesign.problem.marginals import Marginals
from caldesign.problem.parameter_formulas import ParameterFormulas
from caldesign.problem.sampled_prior import SampledPrior, wrapped
from caldesign.problem.schema import ParameterSettings, Settings

LEAST_SHARE = 1e-3  # of the prior that constraints must leave: draws are made by rejection
_PROBES, _BATCH = 2**14, 2**16  # draws that measure that share, and the most that are made at once
_GUESS_DRAWS = 512
_ATYPICAL = 0.1  # a point is a poor guess if the density is lower there than at all but this share of draws


@dataclass(frozen=True)
class Priors:
    """One entry a free parameter. Arrays of values have the parameters on their last axis.

    `centre` and `width` are the prior's normal, in logs where `logged`. `width` is ∞ for a uniform prior, and for one
    given as samples the two are their mean and sd. `low` and `high` are whole numbers for an `integer`.
    `stated_low` and `stated_high` are the bounds before `within` or `recentred`. A periodic range starts at `origin`.
    """

    names: tuple[str, ...]
    logged: Mask
    centre: Array
    width: Array
    low: Array
    high: Array
    given_guess: Array
    integer: Mask
    periodic: Mask
    stated_low: Array
    stated_high: Array
    origin: Array
    fixed: dict[str, float]
    formulas: ParameterFormulas
    copula: Copula | None = None
    sampled: SampledPrior | None = None

    @classmethod
    def of(cls, settings: Settings, samples: Array | None = None) -> "Priors":
        """`samples` is (rows, the parameters with `prior: samples`). Without it, those have no distribution."""
        free = {name: each for name, each in settings.parameters.items() if each.value is None}
        fixed = {name: each.value for name, each in settings.parameters.items() if each.value is not None}
        if not free:
            raise CaldesignError("every parameter is held fixed, so there is nothing to determine. Give one a prior.")
        joint = settings.joint_prior
        low, high = np.array([each.bounds for each in free.values()], dtype=float).T
        priors = cls(
            names=tuple(free),
            logged=np.array([each.prior in ("lognormal", "loguniform") for each in free.values()]),
            centre=np.array([np.log(each.median) if each.median else each.mean or 0.0 for each in free.values()]),
            width=np.array([each.sd or each.sigma or np.inf for each in free.values()]),
            low=low,
            high=high,
            given_guess=np.array([np.nan if each.guess is None else each.guess for each in free.values()]),
            integer=np.array([each.integer for each in free.values()]),
            periodic=np.array([each.periodic for each in free.values()]),
            stated_low=low,
            stated_high=high,
            origin=low,
            fixed=fixed,
            formulas=ParameterFormulas(
                list(free), settings.model.constants | fixed, settings.derived, joint.constraints
            ),
        )
        priors = _with_copula(_with_samples(priors, free, joint.samples, samples), joint.correlations)
        if joint.constraints and (priors.sampled is None or samples is not None):
            priors._check_constraints()
        return priors

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_independent(self) -> bool:
        """Say whether `centre`, `width` and the bounds describe the whole prior."""
        return not (self.copula or self.sampled or self.formulas.constraints)

    def within(self, low: Array, high: Array) -> "Priors":
        """Return the prior cut to a box, such as the one that a surrogate covers."""
        low, high = np.where(self.integer, np.ceil(low), low), np.where(self.integer, np.floor(high), high)
        return replace(self, low=np.maximum(self.low, low), high=np.minimum(self.high, high))

    def recentred(self, values: Array, mask: Mask) -> "Priors":
        """Return the prior with the masked ranges taken as periods, and turned to have `values` in their middle.

        A range that `within` has cut is no longer a whole period, and stays where it is.
        """
        with np.errstate(invalid="ignore"):
            period = self.stated_high - self.stated_low
            whole = np.isfinite(period) & np.isclose(self.high - self.low, period, rtol=1e-6, atol=0)
            mask = mask & whole & ~self.integer & ~self.logged
            low, high = np.where(mask, values - period / 2, self.low), np.where(mask, values + period / 2, self.high)
        return replace(self, low=low, high=high, origin=np.where(mask, low, self.origin), periodic=self.periodic | mask)

    def settle(self, values: Array) -> Array:
        """Round the integer parameters and wrap the periodic ones into range, as values made by averaging need."""
        return self._rounded(self._wrapped(values, self.origin))

    def allows(self, values: Array) -> Mask:
        """Return whether the constraints hold, of shape (...)."""
        if not self.formulas.constraints:
            return np.ones(values.shape[:-1], dtype=bool)
        return np.asarray(self.formulas.hold(self._as_stated(values)).all(axis=-1))

    def derive(self, values: Array) -> dict[str, Array]:
        """Return each derived quantity, of shape (...)."""
        return self.formulas.derive(self._as_stated(values))

    def warp(self, values: Array) -> Array:
        """Take logarithms of the parameters whose priors are stated in them."""
        return self._marginals.warp(values)

    def unwarp(self, warped: Array) -> Array:
        return self._marginals.unwarp(warped)

    def quantile(self, probabilities: Array | float) -> Array:
        """Return the quantiles of each parameter's own prior, with no regard to the constraints."""
        values = self._marginals.quantile(probabilities)
        if self.sampled:
            columns = self.sampled.columns
            values[..., columns] = self.sampled.quantile(np.broadcast_to(probabilities, values.shape)[..., columns])
            values = np.clip(self._wrapped(values, self.origin), self._marginals.low, self._marginals.high)
        return self._rounded(values)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Return (count, parameters) values from the joint prior, evenly spread."""
        if self.is_independent:
            return self.quantile(sobol(count, len(self), rng))
        found, tried, size = np.empty((0, len(self))), 0, 2 * count
        while len(found) < count:
            if tried > 4 * max(count, 16) / LEAST_SHARE:
                raise CaldesignError(
                    "almost none of the joint prior lies in the range of parameters that the simulations cover. "
                    "Simulate over the priors, or change them."
                )
            values = self._unconstrained(size, rng)
            found, tried = np.vstack([found, values[self.allows(values)]]), tried + size
            size = min(4 * size, _BATCH)
        return found[:count]

    @cached_property
    def guess(self) -> Array:
        """Return the user's guesses, with medians for the rest, at a point that the joint prior supports."""
        given = ~np.isnan(self.given_guess)
        guess = np.clip(np.where(given, self.given_guess, self.quantile(0.5)), self.low, self.high)
        if not (self.sampled or self.formulas.constraints):
            return guess
        draws = self.sample(_GUESS_DRAWS, stream(0, "guess"))
        completed = np.where(given, guess, draws)
        if (allowed := self.allows(completed)).any():
            draws = completed[allowed]
        median = self.settle(np.median(draws, axis=0))
        # The median may break a constraint, or lie between two modes. Then the nearest typical draw is taken.
        candidates = np.vstack([median, draws])
        densities = self.log_density(candidates)
        typical = candidates[densities >= np.quantile(densities[1:], _ATYPICAL, method="lower")]
        return typical[(((self.warp(typical) - self.warp(median)) / self.spread) ** 2).sum(axis=1).argmin()]

    @cached_property
    def spread(self) -> Array:
        """Return the standard deviation of each parameter's own prior, in logs where `logged`."""
        spread = self._marginals.spread.copy()
        if self.sampled and self.sampled.rows is not None:
            spread[self.sampled.columns] = self.sampled.rows.std(axis=0)
        return spread

    def scale_at(self, values: Array) -> Array:
        """Return the change of each parameter, in its own units, that one prior deviation means there."""
        return np.where(self.logged, np.abs(values), 1.0) * self.spread

    def log_density(self, values: Array) -> Array:
        """Return the log density in the user's units, up to a constant, for values within the bounds.

        For an integer it is the density at that point, which is close to the mass that `at_free` gives it.
        """
        if self.is_independent:
            return self._marginals.log_density(values)
        stated = self._wrapped(values, self.stated_low)
        density = self._marginals_without_samples.log_density(values)
        for part in (self.copula, self.sampled):
            if part:
                density = density + part.log_density(stated[..., part.columns])
        return np.where(self.allows(values), density, -np.inf)

    def to_free(self, values: Array) -> Array:
        """Map values to unbounded coordinates: logit between two bounds, and log beyond one."""
        return self._marginals.to_free(self._wrapped(values, self.origin))

    def from_free(self, free: Array) -> tuple[Array, Array]:
        """Return the values at unbounded coordinates, and each value's slope in its coordinate before rounding."""
        values, slopes = self._marginals.from_free(free)
        return self._rounded(values), slopes

    def at_free(self, free: Array) -> tuple[Array, Array]:
        """Return the values at unbounded coordinates, and the log prior density of those coordinates."""
        values, slopes = self._marginals.from_free(free)
        with np.errstate(all="ignore"):
            density = self.log_density(values) + np.log(slopes).sum(axis=-1)
        density[~np.isfinite(density)] = -np.inf
        return self._rounded(values), density

    @cached_property
    def _marginals(self) -> Marginals:
        """Return the priors before rounding, whose ranges reach ½ beyond an integer's."""
        half = 0.5 * self.integer
        return Marginals(self.logged, self.centre, self.width, self.low - half, self.high + half)

    @cached_property
    def _marginals_without_samples(self) -> Marginals:
        width = self.width.copy()
        width[self.sampled.columns if self.sampled else []] = np.inf
        return replace(self._marginals, width=width)

    def _rounded(self, values: Array) -> Array:
        if not self.integer.any():
            return values
        return np.where(self.integer, np.clip(np.floor(values + 0.5), self.low, self.high), values)

    def _wrapped(self, values: Array, start: Array) -> Array:
        if not (mask := self.periodic).any():
            return values
        values = np.array(values, dtype=float)
        values[..., mask] = wrapped(values[..., mask], start[mask], self.stated_high[mask] - self.stated_low[mask])
        return values

    def _as_stated(self, values: Array) -> Array:
        return self._rounded(self._wrapped(values, self.stated_low))

    def _unconstrained(self, count: int, rng: np.random.Generator) -> Array:
        """Return at most `count` draws, within the bounds but with no regard to the constraints."""
        uniforms, box = sobol(count, len(self) + bool(self.sampled), rng), self._marginals
        values = box.quantile(uniforms[:, : len(self)])
        if self.copula:
            values[:, self.copula.columns] = self.copula.draw(uniforms[:, self.copula.columns])
        if self.sampled:
            values[:, self.sampled.columns] = self.sampled.draw(uniforms[:, [*self.sampled.columns, -1]])
        values = self._wrapped(values, self.origin)
        return self._rounded(values[((values >= box.low) & (values <= box.high)).all(axis=1)])

    def _check_constraints(self) -> None:
        draws = self._unconstrained(_PROBES, stream(0, "constraints"))
        held, texts = self.formulas.hold(draws), np.array(self.formulas.constraints)
        if (share := held.all(axis=1).mean()) < LEAST_SHARE:
            alone = held.mean(axis=0) < LEAST_SHARE
            named = " and ".join(repr(str(text)) for text in (texts[alone] if alone.any() else texts))
            raise CaldesignError(
                f"joint_prior.constraints leave almost none of the prior: {share:.2%} of it satisfies {named}, and "
                f"at least {LEAST_SHARE:.1%} must. Move the priors to where the constraints hold, or loosen them. "
                "An equality belongs in the model: write one parameter in terms of the others."
            )
        given = ~np.isnan(self.given_guess)
        held = self.formulas.hold(np.where(given, self.given_guess, draws[held.all(axis=1)]))
        if not held.all(axis=1).any():
            guesses = ", ".join(f"{self.names[i]} = {self.given_guess[i]:g}" for i in np.flatnonzero(given))
            raise CaldesignError(
                f"the guesses ({guesses}) break joint_prior.constraints: {str(texts[held.mean(axis=0).argmin()])!r}. "
                "Change or remove a guess."
            )


def _with_samples(
    priors: Priors, free: Mapping[str, ParameterSettings], table: str | None, rows: Array | None
) -> Priors:
    stated = {name: each for name, each in free.items() if each.prior == "samples"}
    if stated and not table:
        raise CaldesignError(
            f"parameters.{next(iter(stated))} has prior: samples, but joint_prior.samples is missing. Name the table."
        )
    if table and not stated:
        raise CaldesignError("joint_prior.samples is given, but no parameter uses it. Give those prior: samples.")
    if not stated:
        return priors
    columns = np.array([priors.names.index(name) for name in stated])
    sampled = SampledPrior.of(columns, stated, rows)
    centre, width, low, high = (each.copy() for each in (priors.centre, priors.width, priors.low, priors.high))
    half = 0.5 * priors.integer[columns]
    low[columns], high[columns] = sampled.low + half, sampled.high - half
    if sampled.rows is not None:
        centre[columns] = sampled.rows.mean(axis=0)
        width[columns] = np.where(sampled.periodic, np.inf, sampled.rows.std(axis=0))
    return replace(priors, centre=centre, width=width, low=low, high=high, sampled=sampled)


def _with_copula(priors: Priors, pairs: list[tuple[str, str, float]]) -> Priors:
    named = [name for pair in pairs for name in pair[:2]]
    for name in named:
        key = f"joint_prior.correlations: {name!r}"
        if name in priors.fixed:
            raise CaldesignError(f"{key} is held fixed, so it has no correlations. Remove them, or give it a prior.")
        if name not in priors.names:
            raise CaldesignError(f"{key} is not a parameter. {suggest(name, priors.names)}")
        if priors.sampled and priors.names.index(name) in priors.sampled.columns:
            raise CaldesignError(f"{key} has prior: samples, whose table gives its correlations. Remove the entry.")
    if not pairs:
        return priors
    columns, whole = np.flatnonzero([name in named for name in priors.names]), priors._marginals
    marginals = Marginals(**{field.name: getattr(whole, field.name)[columns] for field in fields(whole)})
    root = correlation_root([priors.names[index] for index in columns], pairs)
    return replace(priors, copula=Copula(columns, marginals, root))
