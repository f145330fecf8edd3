"""The parameter values that a design is made for: support points of the prior or of a posterior."""

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.models.build import working_priors
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, Mask, evenly, squared_distances
from caldesign.numerics.sampling import stream
from caldesign.numerics.sobol import sobol
from caldesign.problem.problem import Problem
from caldesign.spacefill.support_points import represent
from caldesign.tables.store import Table

# Beyond this many, low-discrepancy points are as good, and the pairwise work would grow too fast.
MOST_SUPPORT_POINTS = 500


def prior_draws(problem: Problem, model: Model, posterior: Table | None = None) -> Table:
    """Return `design.draws` rows of parameters at which the model works somewhere in the region."""
    priors, count = working_priors(problem, model), problem.design.draws
    rng = stream(problem.seed, "draws")
    if posterior is None:
        sample = priors.quantile(sobol(max(2048, 8 * count), len(priors), rng))
    else:
        sample = posterior.matrix(priors.names)[evenly(len(posterior), max(2048, count))]
    probes = problem.region.values(problem.region.sample(256 if model.cheap else 16, rng, edges=0.2))

    def works(parameters: Array) -> Mask:
        good = np.zeros(len(parameters), dtype=bool)
        for block in np.split(probes, [1, 8, 64]):
            good[~good] = np.isfinite(model.response(block, parameters[~good, None])).any(axis=1)
        return good

    def summarise(values: Array) -> Array:
        if count > MOST_SUPPORT_POINTS:
            return np.resize(values, (count, len(priors)))
        warped = priors.warp(values)
        centre, spread = warped.mean(axis=0), np.maximum(warped.std(axis=0), 1e-300)
        points = priors.unwarp(centre + spread * represent((warped - centre) / spread, count, rng, effort=0.5))
        return np.clip(points, priors.low, priors.high)

    if count == 1 and posterior is None:
        draws = priors.guess[None]
        if not works(draws).all():
            raise CaldesignError("the model is not finite at the parameters' guesses. Give each a `guess`.")
    elif not works(draws := summarise(sample)).all():
        sample = sample if model.cheap else sample[: max(256, count)]
        good = sample[works(sample)]
        if not len(good):
            raise CaldesignError("the model is not finite for any value from the priors. Check them.")
        if len(good) < len(sample):
            lost = 1 - len(good) / len(sample)
            warn(f"The model fails throughout the region for {lost:.0%} of the prior, which is left out.")
        draws = summarise(good)
        bad = ~works(draws)
        scaled = [priors.warp(values) / priors.spread for values in (draws[bad], good)]
        draws[bad] = good[squared_distances(*scaled).argmin(axis=1)]
    draws = draws[np.lexsort(draws.T[::-1])]
    return Table({"draw": np.arange(count)} | dict(zip(priors.names, draws.T, strict=True)))
