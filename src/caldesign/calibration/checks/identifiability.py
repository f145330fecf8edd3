"""What the data cannot tell: parameters that trade off, that the prior sets, or that no simulation supports."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from caldesign.errors import warn
from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.priors import Priors

# A direction is left to the prior if the data alone would leave it this many times the prior's sd.
UNTOLD = 2.0
# A lone parameter must also keep this share of its prior sd, since the data may tell it through a jump.
KEPT = 0.7
# A uniform prior outweighs the data if it carries the interval to this many times the best fit.
CARRIED_AWAY = 100.0
# A run of failed simulations round the posterior is no accident if chance would give it this seldom.
BY_CHANCE = 0.01
_SAMPLES = 200


def check_told(priors: Priors, state: Array, slopes: Array, samples: Array) -> None:
    """Warn of directions that only the prior limits. `slopes` (rows, q) are those of the standardised residuals.

    In prior sds the data's information is JᵀJ. Its weak eigenvectors span what is untold. A parameter is named if
    they hold a good share of its posterior variance, and parameters that trade off there are named together.
    """
    from scipy.sparse.csgraph import connected_components

    padded = np.vstack([slopes * priors.spread, np.zeros((len(priors), len(priors)))])
    _, sizes, axes = np.linalg.svd(padded, full_matrices=False)
    weak = axes[sizes < 1 / UNTOLD]
    shared, kept = weak.T @ weak, priors.warp(samples).std(axis=0) / priors.spread
    named = shared.diagonal() > 0.5 * (axes**2 / (1 + sizes**2)[:, None]).sum(axis=0)
    root = np.sqrt(np.maximum(shared.diagonal(), 1e-300))
    groups = connected_components((np.abs(shared) / root / root[:, None] > 0.3) & named & named[:, None])[1]
    for group in np.unique(groups[named]):
        members = np.flatnonzero(named & (groups == group))
        names = [priors.names[index] for index in members]
        if len(members) > 1:
            told = _combination(priors, members, state, shared[np.ix_(members, members)], samples)
            warn(
                f"The data cannot tell {_listed(names)} apart: they determine only {told}, and the priors set the "
                "rest. Fix one with `value`, merge them into one parameter, or add runs or responses that separate "
                "them."
            )
        elif kept[members[0]] > KEPT:
            warn(
                f"The data say almost nothing about {names[0]}, so its prior sets its interval. Add runs where the "
                "response is sensitive to it (design.existing plans them), or fix it with `value`."
            )


def _combination(priors: Priors, members: np.ndarray, state: Array, untold: Array, samples: Array) -> str:
    """Describe the one product of powers or the one sum that the data determine, whichever they hold the tighter."""
    shares, axes = np.linalg.eigh(untold)
    if np.count_nonzero(shares < 0.5) != 1:
        return "combinations of them"
    best, values = priors.unwarp(state)[members], samples[:, members]
    names, gradient = (
        [priors.names[index] for index in members],
        axes[:, 0] / priors.scale_at(priors.unwarp(state))[members],
    )
    weights, powers = _simple(gradient), _simple(gradient * best)
    terms = [name if abs(w) == 1 else f"{abs(w):g}*{name}" for name, w in zip(names, weights, strict=True)]
    text = terms[0] + "".join(
        f" {'+' if w > 0 else '-'} {term}" for term, w in zip(terms[1:], weights[1:], strict=True)
    )
    combined = values @ weights
    if (values * best > 0).all():
        product = np.prod(np.abs(values) ** powers, axis=1) * np.prod(np.sign(best) ** np.rint(powers))
        # Each is compared with what it would vary by if its parameters were independent.
        tightness = np.log(np.abs(product)).std() / np.linalg.norm(np.log(np.abs(values)).std(axis=0) * powers)
        if tightness < combined.std() / np.linalg.norm(values.std(axis=0) * weights):
            terms = [name if abs(p) == 1 else f"{name}^{abs(p):g}" for name, p in zip(names, powers, strict=True)]
            text = terms[0] + "".join(
                f"{'*' if p > 0 else '/'}{term}" for term, p in zip(terms[1:], powers[1:], strict=True)
            )
            combined = product
    low, high = np.quantile(combined, [0.025, 0.975])
    digits = int(np.clip(np.ceil(np.log10(max(abs(low), abs(high)) / max(high - low, 1e-300))) + 1, 3, 12))
    return f"{text} ({low:.{digits}g} to {high:.{digits}g})"


def _simple(coefficients: Array) -> Array:
    """Scale the first to 1, and round the others to small fractions where they are near one."""
    scaled = coefficients / coefficients[0]
    near = np.array([float(Fraction(each).limit_denominator(2)) for each in scaled])
    return np.where(np.abs(near - scaled) < 0.02 * np.abs(scaled), near, [float(f"{each:.3g}") for each in scaled])


def check_uniform_priors(priors: Priors, state: Array, sd: Array, samples: Array) -> Mask:
    """Warn of a uniform prior whose large values, by their sheer number, outweigh a fit that is clearly better."""
    reach = np.quantile(np.abs(samples), 0.975, axis=0)
    uniform = np.isinf(priors.width) & ~priors.logged & ((priors.low >= 0) | (priors.high <= 0))
    named = uniform & (reach > CARRIED_AWAY * np.maximum(np.abs(state), sd))
    for index in np.flatnonzero(named):
        warn(
            f"The uniform prior on {priors.names[index]} sets the posterior: the best fit is {state[index]:.3g}, but "
            f"nearly all of that prior is far larger, which carries the interval to {reach[index]:.3g} and widens the "
            "others. If its order of magnitude is what you do not know, use prior: loguniform."
        )
    return named


def check_confounded_betas(names: Sequence[str], jobs: dict[str, list[int]], labels: dict[str, str]) -> None:
    """Warn of parameters that do what a β does, where that β is fitted all the same."""
    for beta, effect in (("beta1", "scales the whole model"), ("beta0", "shifts the whole model")):
        if beta in jobs:
            warn(
                f"{' with '.join(names[index] for index in jobs[beta])} {effect}, and so is confounded with "
                f"{labels[beta]}: only the priors tell them apart, and the interval is wide for that reason. "
                "Predictions are sound. To estimate it, set calibration.location_scale: false, or auto."
            )


def check_supported(priors: Priors, samples: Array, simulated: Array, succeeded: Mask) -> None:
    """Warn if the simulations nearest to the posterior, in one parameter or in all, are a run of failures."""
    if succeeded.all():
        return
    some = samples[:: max(len(samples) // _SAMPLES, 1)]
    gaps = ((priors.warp(some)[:, None] - priors.warp(simulated)) / priors.spread) ** 2
    views = [*([index] for index in range(len(priors))), *[list(range(len(priors)))] * (len(priors) > 1)]
    runs = []
    for view in views:
        distances = gaps[..., view].sum(axis=2)
        if len(view) > 1:
            failures = distances < distances[:, succeeded].min(axis=1, keepdims=True)
        else:
            # Along one parameter, count the failures between the successes on either side.
            offsets = simulated[:, view[0]] - some[:, view]
            below = np.where(succeeded & (offsets <= 0), offsets, -np.inf).max(axis=1, keepdims=True)
            above = np.where(succeeded & (offsets >= 0), offsets, np.inf).min(axis=1, keepdims=True)
            failures = (offsets > below) & (offsets < above)
        runs.append(int(np.median(failures.sum(axis=1))))
    longest = max(runs)
    if len(views) * (longest + 1) * (1 - succeeded.mean()) ** longest < BY_CHANCE:
        low, high = np.quantile(samples, [0.025, 0.975], axis=0)
        where = ", ".join(f"{priors.names[i]} = {low[i]:.3g} to {high[i]:.3g}" for i in views[runs.index(longest)])
        warn(
            f"The posterior lies where the simulator fails ({where}): the {longest} simulations round it all failed, "
            "so no simulation supports it, and the surrogate is guessing there. Mend the simulator and run with "
            "--retry-failed, or narrow the prior to where it works."
        )


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"
