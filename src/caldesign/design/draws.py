"""The parameter values that a design is made for: support points of the prior or of a posterior (section 2.2)."""

import numpy as np

from caldesign.design.checks import check_design
from caldesign.design.local_model import typical_spreads
from caldesign.design.weighting import weighting_of
from caldesign.errors import CaldesignError, warn
from caldesign.models.build import working_priors
from caldesign.models.model import Model
from caldesign.models.secants import rough_parameters
from caldesign.numerics.arrays import Array, Mask, evenly, squared_distances
from caldesign.numerics.sampling import stream
from caldesign.problem.priors import Priors
from caldesign.problem.problem import Problem
from caldesign.spacefill.support_points import represent
from caldesign.tables.store import Table

# Beyond this many, low-discrepancy points are as good, and the pairwise work would grow too fast.
MOST_SUPPORT_POINTS = 500


def prior_draws(problem: Problem, model: Model, posterior: Table | None = None) -> Table:
    """Return `design.draws` rows of parameters at which the model works somewhere in the region.

    The details hold what all later stages must agree on. `rough` names any parameters in which the model is not smooth.
    Unless all measurements weigh alike, `assumed_noise` has the sizes to plan for where they are unknown.
    `correlation_lengths` are those that the existing runs show.
    """
    check_design(problem)
    priors, count = working_priors(problem, model), problem.design.draws
    rng = stream(problem.seed, "draws")
    if posterior is None:
        sample = priors.sample(max(2048, 8 * count), rng)
    else:
        sample = priors.settle(posterior.matrix(priors.names)[evenly(len(posterior), max(2048, count))])
    probes = problem.region.values(problem.region.sample(256 if model.cheap else 16, rng, edges=0.2))

    def works(parameters: Array) -> Mask:
        good = np.zeros(len(parameters), dtype=bool)
        for block in np.split(probes, [1, 8, 64]):
            means = model.evaluate(block, parameters[~good, None])
            possible = [each.noise.possible(means[..., index]) for index, each in enumerate(problem.responses)]
            good[~good] = np.all(possible, axis=0).any(axis=1)
        return good

    if count == 1 and posterior is None:
        draws = priors.guess[None]
        if not works(draws).all():
            raise CaldesignError("the model is not finite at the parameters' guesses. Give each a `guess`.")
    elif not works(draws := _support_points(priors, sample, count, rng)).all():
        sample = sample if model.cheap else sample[: max(256, count)]
        good = sample[works(sample)]
        if not len(good):
            raise CaldesignError("the model is not finite for any value from the priors. Check them.")
        if len(good) < len(sample):
            lost = 1 - len(good) / len(sample)
            warn(f"The model fails throughout the region for {lost:.0%} of the prior, which is left out.")
        draws = _support_points(priors, good, count, rng)
        draws = _replaced(priors, draws, ~works(draws), good)
    draws = draws[np.lexsort(draws.T[::-1])]
    table = Table({"draw": np.arange(count)} | dict(zip(priors.names, draws.T, strict=True)))
    if (rough := rough_parameters(problem, model)).any():
        table = table.noting(rough=np.array(priors.names)[rough].tolist())
    fitted = posterior.columns if posterior is not None else {}
    labels = {each.name: each.label("correlation_length") for each in problem.responses if each.correlated}
    if lengths := {name: float(np.median(fitted[label])) for name, label in labels.items() if label in fitted}:
        table = table.noting(correlation_lengths=lengths)
    if weighting_of(problem, {}).is_uniform:
        return table
    return table.noting(assumed_noise=_assumed_noise(problem, model, draws, posterior))


def _support_points(priors: Priors, sample: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` allowed values that stand for a sample. Distances are in its sds, and in logs where `logged`."""
    if count > MOST_SUPPORT_POINTS:
        return np.resize(sample, (count, len(priors)))
    warped = priors.warp(_unwrapped(priors, sample))
    centre, spread = warped.mean(axis=0), np.maximum(warped.std(axis=0), 1e-300)
    points = priors.unwarp(centre + spread * represent((warped - centre) / spread, count, rng, effort=0.5))
    points = np.clip(priors.settle(points), priors.low, priors.high)
    return _replaced(priors, points, ~priors.allows(points), sample)


def _unwrapped(priors: Priors, sample: Array) -> Array:
    """Cut each periodic parameter's circle at its widest gap, so that a cluster across the ends stays whole."""
    sample = sample.copy()
    for index in np.flatnonzero(priors.periodic):
        period, ordered = priors.high[index] - priors.low[index], np.sort(sample[:, index])
        first = ordered[np.diff(ordered, prepend=ordered[-1] - period).argmax()]
        sample[sample[:, index] < first, index] += period
    return sample


def _replaced(priors: Priors, points: Array, bad: Mask, sample: Array) -> Array:
    """Put the nearest row of `sample` in the place of each bad point."""
    scaled = [priors.warp(values) / priors.spread for values in (points[bad], sample)]
    points = points.copy()
    points[bad] = sample[squared_distances(*scaled).argmin(axis=1)]
    return points


def _assumed_noise(
    problem: Problem, model: Model, draws: Array, posterior: Table | None
) -> dict[str, dict[str, float]]:
    """Return each unknown scale of each response's noise: as the existing runs show it, or else by rule of thumb."""
    if not any(response.unknown for response in problem.responses):
        return {}
    region, rng = problem.region, stream(problem.seed, "assumed noise")
    settings = region.values(region.sample(512 if model.cheap else 32, rng))
    means = model.evaluate(settings, rng.permutation(draws)[: 12 if model.cheap else 4, None])
    linked = [
        np.where(each.noise.possible(means[..., index]), each.noise.link.forward(means[..., index]), np.nan)
        for index, each in enumerate(problem.responses)
    ]
    fitted = posterior.columns if posterior is not None else {}
    return {
        response.name: {
            scale: float(np.median(fitted.get(response.label(scale), guess)))
            for scale, guess in response.assumed(spread).items()
        }
        for response, spread in zip(problem.responses, typical_spreads(np.stack(linked, axis=-1)), strict=True)
    }
