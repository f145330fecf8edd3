"""The posteriors of many data sets on one design: by reweighting shared samples of the parameters, or by emcee.

The model is evaluated once for a whole sample, and each data set only weighs it by its likelihood. The sample
starts as the prior, and moves towards the data sets that it suits badly. One that no shared sample suits gets its
own, from about its modes, and failing that goes to emcee.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from caldesign.calibration.estimator import Estimator
from caldesign.calibration.fitting.adaptation import first_proposal, over_prior, unrounded
from caldesign.calibration.fitting.coordinates import Coordinates
from caldesign.calibration.fitting.descent import descend
from caldesign.calibration.fitting.misfit import Misfit, ResponseMisfit
from caldesign.calibration.fitting.modes import distinct
from caldesign.calibration.fitting.proposal import Mixture, effective_size, tempered
from caldesign.calibration.likelihood.response import Draws, Ingredients, ResponseLikelihood
from caldesign.calibration.posterior import sample_posterior
from caldesign.numerics.arrays import Array, Indices, evenly, normalised
from caldesign.numerics.sampling import resample
from caldesign.problem.measurements import Measurements

# A data set whose weights rest on fewer points than this waits for a better sample, or goes to emcee.
LEAST_EFFECTIVE_SIZE = 100
DRAWS = 256  # that stand for each posterior
# A costly likelihood is evaluated at about this many points, picked by a coarse one. The weights undo the picking.
SCREENED = 700
_PATIENCE, _JOINT_PATIENCE, _PILOT, _MOST_HELD = 10, 3, 16, 128
_STARTS, _DESCENT_STEPS, _OWN_ROUNDS = 6, 12, 6


@dataclass(frozen=True)
class Estimate:
    """One data set's posterior: `weights` on its batch's parameters, and `rows` of them drawn by those weights."""

    dataset: int
    likelihoods: list[ResponseLikelihood]
    weights: Array
    rows: Indices
    draws: list[Draws]


@dataclass(frozen=True)
class Batch:
    """Estimates that share (sample, q) `parameters`, and the model's (sample, rows, responses) `values`."""

    sampler: str
    parameters: Array
    values: Array
    estimates: list[Estimate]


def estimate(
    estimator: Estimator, datasets: Sequence[Measurements], shared: bool, rng: np.random.Generator
) -> Iterator[Batch]:
    """Yield the posterior of every data set. Without `shared`, each is sampled by itself."""
    pending = list(range(len(datasets)))
    if shared:
        pending = yield from _by_reweighting(estimator, datasets, rng)
    for index in pending:
        if shared and (batch := _by_own_sample(estimator, index, estimator.ingredients(datasets[index]), rng)):
            yield batch
            continue
        posterior = sample_posterior(estimator, datasets[index], rng)
        kept = rng.permutation(len(posterior.samples))[: 4 * DRAWS if estimator.model.cheap else DRAWS]
        parameters, rows = posterior.samples[kept], np.arange(min(DRAWS, len(kept)))
        draws = [each.take(kept[rows]) for each in posterior.draws]
        found = Estimate(index, posterior.likelihood.responses, np.full(len(kept), 1 / len(kept)), rows, draws)
        yield Batch("emcee", parameters, estimator.values(parameters), [found])


def _by_own_sample(
    estimator: Estimator, index: int, ingredients: list[Ingredients], rng: np.random.Generator
) -> Batch | None:
    priors, coordinates = estimator.priors, Coordinates.unbounded(estimator.priors)
    misfit = Misfit(
        estimator.model, priors, estimator.settings, [ResponseMisfit(each.data, each.bias) for each in ingredients]
    )
    screened = priors.warp(priors.sample(SCREENED if estimator.model.cheap else 64, rng))
    states, values, _ = descend(misfit, screened[misfit(screened).argsort()[:_STARTS]], _DESCENT_STEPS)
    if not np.isfinite(values).any():
        return None
    modes = distinct(misfit, states, values)
    plain = misfit.without_betas()
    laplace = [
        (modes[0], misfit.covariance_root(modes[0])),
        (alone := descend(plain, modes[:1], _DESCENT_STEPS)[0][0], plain.covariance_root(alone)),
    ]
    laplace += [(state, misfit.covariance_root(state)) for state in modes[1:]]
    proposal = guard = first_proposal(coordinates, laplace, True, rng)
    for _ in range(_OWN_ROUNDS):
        points, sample = _SharedSample.at(estimator, coordinates, proposal.draw(SCREENED, rng), proposal)
        if sample is None:
            return None
        if isinstance(result := sample.weigh(index, ingredients, rng), Estimate):
            return Batch("own", sample.parameters, sample.values, [result])
        proposal = Mixture.blend([Mixture.fit(points, tempered(result, SCREENED / 12), 3, rng), guard], [0.75, 0.25])
    return None


def _by_reweighting(
    estimator: Estimator, datasets: Sequence[Measurements], rng: np.random.Generator
) -> Generator[Batch, None, list[int]]:
    """Serve those data sets that a sample suits, move the sample towards the rest, and return the unserved."""
    priors = estimator.priors
    coordinates = Coordinates.unbounded(priors)
    count = min(256 * 2 ** len(priors), 4096) if estimator.model.cheap else 512
    points = coordinates.of(unrounded(coordinates, priors.sample(count, rng), rng))
    proposal, pending, stalls = None, list(range(len(datasets))), 0
    # A joint likelihood is costly, and then a sample of its own soon repays a data set.
    patience = _JOINT_PATIENCE if estimator.is_joint and estimator.model.cheap else _PATIENCE
    while pending and stalls < patience:
        points, sample = _SharedSample.at(estimator, coordinates, points, proposal)
        if sample is None:
            break
        parameters, values = sample.parameters, sample.values
        # The first sample is tried on a spread of data sets; later ones first on those they were fitted to.
        pilot = pending[:_PILOT] if proposal else [pending[index] for index in evenly(len(pending), _PILOT)]
        queue, served = pilot + [index for index in pending if index not in pilot], []
        pulls: list[Array] = []
        pending, misses = [], 0
        for index in queue:
            if misses >= _PILOT:
                pending.append(index)
                continue
            result = sample.weigh(index, estimator.ingredients(datasets[index]), rng)
            if isinstance(result, Estimate):
                served.append(result)
                misses = max(misses - 2, 0)
            else:
                pending.append(index)
                misses += 1
                pulls += [tempered(result, count / 40)] if len(pulls) < _PILOT >> stalls // 2 else []
            if len(served) == _MOST_HELD:
                yield Batch("shared", parameters, values, served)
                served = []
        if served:
            yield Batch("shared", parameters, values, served)
        if not pending:
            break
        stalls = stalls + 1 if len(queue) - len(pending) <= (patience < _PATIENCE) * _PILOT else 0
        pull = np.sum(pulls, axis=0)
        parts = [Mixture.fit(points, pull, 12, rng), Mixture.fit(points, pull, 1, rng), over_prior(coordinates, rng)]
        proposal = Mixture.blend(parts, [0.85, 0.1, 0.05])
        points = proposal.draw(count, rng)
    return sorted(pending)


@dataclass(frozen=True)
class _SharedSample:
    estimator: Estimator
    parameters: Array
    values: Array
    log_weights: Array

    @classmethod
    def at(
        cls, estimator: Estimator, coordinates: Coordinates, points: Array, proposal: Mixture | None
    ) -> tuple[Array, "_SharedSample | None"]:
        """Return the points at which the model works, and their sample. With no `proposal`, they are the prior's."""
        parameters, log_prior = coordinates.at(points)
        points, parameters, log_prior = (each[np.isfinite(log_prior)] for each in (points, parameters, log_prior))
        values = estimator.values(parameters)
        works = np.abs(values) < 1e100
        usable = (works | ~works.any(axis=0)).all(axis=(1, 2))
        if usable.sum() < 10 * len(estimator.priors):
            return points, None
        weights = log_prior[usable] - proposal.log_density(points[usable]) if proposal else np.zeros(usable.sum())
        return points[usable], cls(estimator, parameters[usable], values[usable], weights)

    def weigh(self, index: int, ingredients: list[Ingredients], rng: np.random.Generator) -> Estimate | Array:
        """Return the estimate, or if the sample is too thin for it, the sample's log weights."""
        estimator, best = self.estimator, self._best(ingredients)
        parts = estimator.likelihoods(ingredients, self.parameters[best], self.values[best])
        picked, log_weights, rough = np.arange(len(self.values)), self.log_weights, None
        if len(self.values) > SCREENED and any(each.is_costly for each in parts):
            rough = self.log_weights + sum(each.coarse()(each.data.pick(self.values)) for each in parts)
            if effective_size(normalised(rough)) < LEAST_EFFECTIVE_SIZE / 2:
                return rough
            chances = _chances(rough)
            picked = np.flatnonzero(rng.random(len(chances)) < chances)
            log_weights = log_weights[picked] - np.log(chances[picked])
        means = [each.data.pick(self.values)[picked] for each in parts]
        terms = [each.terms(mean) for each, mean in zip(parts, means, strict=True)]
        log_weights = log_weights + sum(each.summed(own) for each, own in zip(parts, terms, strict=True))
        weights = normalised(log_weights)
        if not effective_size(weights) >= LEAST_EFFECTIVE_SIZE:
            return log_weights if rough is None else rough
        rows = resample(weights, DRAWS, rng)
        draws = [each.draw_from(own, mean, rows, rng) for each, own, mean in zip(parts, terms, means, strict=True)]
        return Estimate(index, parts, np.bincount(picked, weights, len(self.values)).astype(float), picked[rows], draws)

    def _best(self, ingredients: list[Ingredients]) -> int:
        """Return the row that fits best. Normal noise needs it only for the size of the residuals."""
        total = np.zeros(len(self.values))
        for each in ingredients:
            with np.errstate(all="ignore"):
                linked = each.data.noise.link.forward(each.data.pick(self.values))
                if each.data.is_normal and not self.estimator.has_surrogate:
                    residuals = (linked - each.data.linked) / each.data.rough_sd
                    total += len(each.data) * np.log(np.einsum("ij,ij->i", residuals, residuals))
                else:
                    misfit = ResponseMisfit(each.data, each.bias)
                    total += 2 * misfit.value(misfit.fit(linked))
        return int(np.nanargmin(np.where(np.isnan(total), np.inf, total)))


def _chances(log_weights: Array) -> Array:
    """Return each point's chance of being evaluated: the root of its rough weight, scaled to pick `SCREENED`."""
    roots = np.maximum(normalised(log_weights / 2), 1e-300)
    chances = np.minimum(SCREENED * roots, 1.0)
    for _ in range(3):
        chances = np.minimum(chances * SCREENED / chances.sum(), 1.0)
    return chances
