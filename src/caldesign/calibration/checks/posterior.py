"""Faults of the posterior itself: too short a sample, a bound in the way, several modes, a search cut short."""

import numpy as np

from caldesign.calibration.fitting.convergence import LEAST_ESS, MOST_RHAT
from caldesign.errors import warn
from caldesign.numerics.arrays import Array, Mask
from caldesign.problem.priors import Priors
from caldesign.tables.store import Table

# A posterior is pressed against a bound if this share of it, and this many times the prior's, is within half an sd.
PRESSED_SHARE, PRESSED_OVER_PRIOR = 0.2, 1.7
FAR_FROM_PRIOR = 3.0  # prior sds
# A mode counts if it holds this share of the sample, and the density on the way to another falls below this share.
LEAST_MODE, VALLEY = 0.02, 0.3


def check_convergence(parameters: Table) -> bool:
    ess, rhat = np.nanmin(parameters["ess"]), np.nanmax(parameters["rhat"])
    if ess >= LEAST_ESS and rhat <= MOST_RHAT:
        return True
    warn(
        f"Sampling did not converge: the least effective sample size is {ess:.0f} ({LEAST_ESS:,} needed) and "
        f"the largest R-hat is {rhat:.3f} ({MOST_RHAT} allowed). Do not rely on the intervals. Narrow the "
        "priors, simplify the model or raise calibration.max_steps."
    )
    return False


def check_search(optima: int) -> None:
    if optima:
        warn(
            f"The search for the best fit may be incomplete, because there are many local optima: it met {optima}, and "
            "new starts kept finding more. A better fit may exist. Narrow the priors, above all of periods and "
            "frequencies."
        )


def check_bounds(priors: Priors, stated: Priors, samples: Array, excused: Mask) -> None:
    """Warn when the posterior is densest at a bound, and far denser there than the prior is."""
    warped = priors.warp(samples)
    prior = priors.warp(priors.quantile((np.arange(512.0)[:, None] + 0.5) / 512))
    for side, bounds, own_bounds in (("lower", priors.low, stated.low), ("upper", priors.high, stated.high)):
        for index in np.flatnonzero(~priors.periodic & ~priors.integer & ~excused):
            edge, reach = priors.warp(bounds)[index], 0.5 * warped[:, index].std()
            near, expected = ((np.abs(each[:, index] - edge) < reach).mean() for each in (warped, prior))
            if near > PRESSED_SHARE and near > PRESSED_OVER_PRIOR * expected:
                own = bounds[index] == own_bounds[index]
                warn(
                    f"The posterior of {priors.names[index]} is pressed against the {side} bound of "
                    f"{'its prior' if own else 'the simulated range'}, {bounds[index]:.4g}. Its true value may "
                    f"lie beyond: {'widen the prior' if own else 'simulate further out'}, or check the model."
                )
    for name, sds in zip(priors.names, np.abs(warped.mean(axis=0) - priors.centre) / priors.width, strict=True):
        if sds > FAR_FROM_PRIOR:
            warn(f"{name} ends {sds:.1f} prior deviations from its prior's centre. Check the prior and the units.")


def check_modes(priors: Priors, states: Array, samples: Array) -> None:
    """Warn of modes that each hold a share of the sample, with a gap in the sample between them."""
    smooth = ~priors.integer
    # The values of an integer are always apart, and so are the other parameters that follow them.
    alike = (priors.warp(samples)[:, ~smooth] == states[0, ~smooth]).all(axis=1)
    states = states[(states[:, ~smooth] == states[0, ~smooth]).all(axis=1)]
    if len(states) < 2 or alike.sum() < 2:
        return
    warped = priors.warp(samples[alike])[:, smooth]
    scale = np.maximum(warped.std(axis=0), 1e-300)
    points, modes = warped / scale, states[:, smooth] / scale
    owner = np.array([((points - mode) ** 2).sum(axis=1) for mode in modes]).argmin(axis=0)
    shares = np.bincount(owner, minlength=len(modes)) / len(samples)
    kept: list[int] = []
    for index in np.flatnonzero(shares > LEAST_MODE).tolist():
        if all(_gap_between(points, modes[index], modes[other]) for other in kept):
            kept.append(index)
    if len(kept) > 1:
        places = [
            ", ".join(
                f"{name} = {value:.4g}" for name, value in zip(priors.names, priors.unwarp(states[index]), strict=True)
            )
            + f" ({shares[index]:.0%})"
            for index in kept[:4]
        ]
        warn(
            f"The posterior has several modes: near {'; '.join(places)}. Its means and intervals blend them. "
            "Narrow a prior to choose one, or add runs that tell them apart. If two terms can swap, order them in "
            "joint_prior.constraints."
        )


def _gap_between(points: Array, first: Array, second: Array) -> bool:
    along = (points - first) @ (second - first) / max(((second - first) ** 2).sum(), 1e-300)
    counts = np.histogram(along, np.linspace(-1 / 12, 13 / 12, 8))[0]
    return bool(counts[1:-1].min() < VALLEY * min(counts[:2].max(), counts[-2:].max()))
