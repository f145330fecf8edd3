"""Try a model before anything is spent on it: where does it fail, and can its parameters be told apart?"""

from itertools import chain

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.models.kinds import kind_of
from caldesign.models.model import Draw, Model
from caldesign.models.narrow import sensitive_points, unrounded
from caldesign.models.secants import with_secants
from caldesign.numerics.arrays import Array, Mask, evenly
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.problem.responses import Response

MOSTLY = 0.9  # a model that is impossible at more than this share of the trial points is simply wrong


def check_model(problem: Problem, model: Model) -> None:
    """Refuse a model that works nowhere, and say where one fails that works in part."""
    region, priors = problem.region, problem.priors
    rng = stream(problem.seed, "survey")
    count = 2048 if kind_of(problem).is_free else 512 if model.cheap else 128
    sample = region.values(region.sample(count, rng, edges=0.1))
    settings = sample[rng.permutation(np.arange(count) % len(sample))]
    parameters = priors.sample(count, rng)
    means = model.evaluate(settings, parameters)
    failed = np.isnan(means).sum(axis=1) > 0
    cause = f" Its last error was {model.last_failure}." if model.last_failure else ""
    if failed.all():
        never = [each.name for each, column in zip(problem.responses, means.T, strict=True) if np.isnan(column).all()]
        which = f" for {', '.join(never)}" if 0 < len(never) < len(problem.responses) else ""
        raise CaldesignError(
            f"model.{problem.settings.model.kind} is not finite anywhere{which}: it failed at all of {count} trial "
            f"points over the factors' ranges and the priors.{cause} Check the model, the ranges and the priors."
        )
    rows = np.hstack([settings, parameters])
    if failed.any():
        warn(
            f"The model fails (NaN, infinity or an error) at {failed.sum()} of {count} trial points "
            f"({failed.mean():.1%}), {_whereabouts(problem, rows, failed)}. Those parts are avoided.{cause}"
        )
    for response, column in zip(problem.responses, means[~failed].T, strict=True):
        _check_possible(problem, response, rows[~failed], column)


def _check_possible(problem: Problem, response: Response, rows: Array, means: Array) -> None:
    """A model that its noise cannot scatter about is a mistake if that is usual, and else a part to avoid."""
    impossible = ~response.noise.possible(means)
    if not impossible.any():
        return
    rule = f"{response.key} has {response.kind} noise, so the model must be {response.noise.needs}"
    found = f"{means[impossible][0]:.4g}" + " or the like" * bool(np.ptp(means[impossible]))
    count = f"at {impossible.sum()} of {len(means)} trial points"
    if impossible.mean() > MOSTLY:
        raise CaldesignError(f"{rule}, but it is {found} {count}. Check the model, the ranges and the priors.")
    warn(f"{rule}, but it is {found} {count}, {_whereabouts(problem, rows, impossible)}. Those parts are avoided.")


def check_identifiable(problem: Problem, model: Model) -> None:
    """Refuse parameters whose effects can stand in for each other at every setting."""
    region, priors, model = problem.region, problem.priors, with_secants(problem, model)
    rng = stream(problem.seed, "identifiable")
    few = max(32, 4 * len(priors))
    points = region.sample(max(512 * model.cheap, few), rng, edges=0.2)
    trials = [priors.guess, *priors.sample(8, rng)]

    def closer_look(parameters: Array) -> Array:
        """The model may be sensitive only within a sliver of the region."""
        draw = Draw(model, parameters, region)
        crowd = sensitive_points(lambda p: draw.linearise(p)[1], region, points, parameters, model.cheap)
        return np.vstack([points, crowd])

    # One look that separates the parameters is enough, and a few points mostly give it.
    looks = chain(
        [(points[evenly(len(points), few)], trials[0])] * (len(points) > few),
        ((points, each) for each in trials),
        ((closer_look(each), each) for each in trials[:2]),
    )
    tangles = []
    for places, parameters in looks:
        settings = np.vstack([unrounded(region).values(places), problem.existing.settings])
        slopes = model.linearise(settings, parameters)[1]
        if len(slopes := slopes[np.isfinite(slopes).all(axis=(1, 2))]):
            tangles.append(dependent_columns(_in_like_units(slopes, priors.scale_at(parameters)), _tolerance(model)))
            if not tangles[-1].any():
                return
    if tangles:
        raise CaldesignError(inseparable(priors.names, min(tangles, key=np.sum)))


def _tolerance(model: Model) -> float:
    """Return the least ratio of singular values that is not just the noise of the sensitivities."""
    return min(max(30 * model.precision, 1e-12), 1e-3)


def _in_like_units(slopes: Array, prior_sds: Array) -> Array:
    """Stack (points, responses, parameters) sensitivities, so that no response is lost for its small units."""
    sizes = np.abs(slopes * prior_sds).max(axis=(0, 2), keepdims=True)
    return (slopes / np.where(sizes > 0, sizes, 1.0)).reshape(-1, len(prior_sds))


def inseparable(names: tuple[str, ...], tangled: Mask) -> str:
    culprits = [name for name, caught in zip(names, tangled, strict=True) if caught]
    if len(culprits) == 1:
        return f"parameters: {culprits[0]} has no effect in the region, so no design can determine it. Remove it."
    return (
        f"parameters: no design can separate {', '.join(culprits[:-1])} and {culprits[-1]}, because a change in "
        "one can be undone by the others at every allowed setting. Hold one fixed, merge them into "
        "one parameter, or allow more settings."
    )


def dependent_columns(matrix: Array, tolerance: float) -> Mask:
    """Return which columns take part in a linear dependence, whatever their scales."""
    largest = np.abs(matrix).max(axis=0)
    scaled = np.vstack([matrix / np.where(largest > 0, largest, 1.0), np.zeros((len(largest), len(largest)))])
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    return np.linalg.norm(directions[singular <= tolerance * singular[0]], axis=0) > 0.02


def _whereabouts(problem: Problem, rows: Array, failed: Mask) -> str:
    """Describe the failures by the inputs whose values there differ most from their values overall."""
    factors = problem.whole_region.factors
    clues = []
    for index, name in enumerate([*problem.whole_region.names, *problem.priors.names]):
        column, bad = rows[:, index], rows[failed, index]
        if index < len(factors) and factors[index].categories:
            share = np.isin(column, bad).mean()
            text = f"{name} is {' or '.join(factors[index].column(np.unique(bad)).tolist())}"
        else:
            share = ((column >= bad.min()) & (column <= bad.max())).mean()
            ends = dict.fromkeys(f"{end:.4g}" for end in (bad.min(), bad.max()))
            text = f"{name} is {' to '.join(ends)}"
        if share < 0.9 and len(bad) * np.log(share) < -4:
            clues.append((share, text))
    if clues:
        return "all where " + " and ".join(text for _, text in sorted(clues)[:3])
    first = rows[failed][0]
    example = [problem.whole_region.describe(first[: len(factors)])]
    example += [
        f"{name} = {value:.4g}" for name, value in zip(problem.priors.names, first[len(factors) :], strict=True)
    ]
    return "for example where " + ", ".join(example)
