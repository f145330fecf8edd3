"""Try a model before anything is spent on it: where does it fail, and can its parameters be told apart?"""

import numpy as np

from caldesign.errors import CaldesignError, warn
from caldesign.models.function import FunctionModel
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sampling import stream
from caldesign.numerics.sobol import sobol
from caldesign.problem.problem import Problem


def check_model(problem: Problem, model: Model) -> None:
    """Refuse a model that works nowhere, and say where one fails that works in part."""
    region, priors = problem.region, problem.priors
    rng = stream(problem.seed, "survey")
    count = 2048 if problem.settings.model.formula else 512 if model.cheap else 128
    sample = region.values(region.sample(count, rng, edges=0.1))
    settings = sample[rng.permutation(np.arange(count) % len(sample))]
    parameters = priors.quantile(sobol(count, len(priors), rng))
    failed = np.isnan(model.response(settings, parameters))
    cause = vars(model).get("last_failure", "")
    cause = f" Its last error was {cause}." if cause else ""
    if failed.all():
        key = "formula" if problem.settings.model.formula else "python"
        hint = " If it takes plain numbers, set model.vectorized: false." if cause and model.cheap else ""
        raise CaldesignError(
            f"model.{key} is not finite anywhere: it failed at all of {count} trial points over the "
            f"factors' ranges and the priors.{cause}{hint} Check the model, the ranges and the priors."
        )
    rows = np.hstack([settings, parameters])
    if isinstance(model, FunctionModel) and model.cheap:
        model.check_vectorized(rows[~failed][:12])
    if failed.any():
        warn(
            f"The model fails (NaN, infinity or an error) at {failed.sum()} of {count} trial points "
            f"({failed.mean():.1%}), {_whereabouts(problem, rows, failed)}. Those parts are avoided.{cause}"
        )


def check_identifiable(problem: Problem, model: Model) -> None:
    """Refuse parameters whose effects can stand in for each other at every setting."""
    region, priors = problem.region, problem.priors
    rng = stream(problem.seed, "identifiable")
    points = region.sample(max(512 if model.cheap else 32, 4 * len(priors)), rng, edges=0.2)
    settings = np.vstack([region.values(points), problem.existing.settings])
    tangles = []
    for parameters in [priors.guess, *priors.quantile(sobol(8, len(priors), rng))]:
        slopes = model.sensitivities(settings, parameters)[1]
        slopes = slopes[np.isfinite(slopes).all(axis=1)]
        if len(slopes):
            tangles.append(dependent_columns(slopes, min(max(30 * model.precision, 1e-12), 1e-3)))
            if not tangles[-1].any():
                return
    if tangles:
        raise CaldesignError(inseparable(priors.names, min(tangles, key=np.sum)))


def inseparable(names: tuple[str, ...], tangled: Mask) -> str:
    culprits = [name for name, caught in zip(names, tangled, strict=True) if caught]
    if len(culprits) == 1:
        return f"parameters: {culprits[0]} has no effect in the region, so no design can determine it. Remove it."
    return (
        f"parameters: no design can separate {', '.join(culprits[:-1])} and {culprits[-1]}, because a change in "
        "one can be undone by the others at every allowed setting. Fix one as a constant, merge them into "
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
