"""Reasons to distrust a calibration, found from its posterior and residuals."""

import numpy as np

from caldesign.calibration.convergence import LEAST_ESS, MOST_RHAT
from caldesign.calibration.step_one import StepOne
from caldesign.errors import warn
from caldesign.numerics.arrays import Array, unit_columns
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table


def check_convergence(parameters: Table) -> bool:
    ess, rhat = parameters["ess"].min(), parameters["rhat"].max()
    if ess >= LEAST_ESS and rhat <= MOST_RHAT:
        return True
    warn(
        f"Sampling did not converge: the least effective sample size is {ess:.0f} ({LEAST_ESS:,} needed) and "
        f"the largest R-hat is {rhat:.3f} ({MOST_RHAT} allowed). Do not rely on the intervals. Narrow the "
        "priors, simplify the model or raise calibration.max_steps."
    )
    return False


def check_bounds(problem: Problem, fit: StepOne) -> None:
    """Warn when the posterior is densest at a bound, and far denser there than the prior is."""
    priors = fit.target.priors
    warped = priors.warp(fit.samples[:, : len(priors)])
    prior = priors.warp(priors.quantile((np.arange(512.0)[:, None] + 0.5) / 512))
    for side, bounds, stated in (
        ("lower", priors.low, problem.priors.low),
        ("upper", priors.high, problem.priors.high),
    ):
        for index, name in enumerate(priors.names):
            edge, reach = priors.warp(bounds)[index], 0.5 * warped[:, index].std()
            near, expected = ((np.abs(each[:, index] - edge) < reach).mean() for each in (warped, prior))
            if near > 0.2 and near > 1.7 * expected:
                own = bounds[index] == stated[index]
                warn(
                    f"The posterior of {name} is pressed against the {side} bound of "
                    f"{'its prior' if own else 'the simulated range'}, {bounds[index]:.4g}. Its true value may "
                    f"lie beyond: {'widen the prior' if own else 'simulate further out'}, or check the model."
                )
    distance = np.abs(warped.mean(axis=0) - priors.centre) / priors.width
    for name, deviations in zip(priors.names, distance, strict=True):
        if deviations > 3:
            warn(
                f"{name} ends {deviations:.1f} prior deviations from its prior's centre. Check the prior and the units."
            )


def check_modes(fit: StepOne) -> None:
    """Warn of modes that each hold a share of the sample, with a gap in the sample between them."""
    priors = fit.target.priors
    warped = priors.warp(fit.samples[:, : len(priors)])
    scale = np.maximum(warped.std(axis=0), 1e-300)
    points, modes = warped / scale, fit.modes[:, : len(priors)] / scale
    owner = np.array([((points - mode) ** 2).sum(axis=1) for mode in modes]).argmin(axis=0)
    shares = np.bincount(owner, minlength=len(modes)) / len(points)
    kept: list[int] = []
    for index in np.flatnonzero(shares > 0.02).tolist():
        if all(_gap_between(points, modes[index], modes[other]) for other in kept):
            kept.append(index)
    if len(kept) > 1:
        places = [
            ", ".join(
                f"{name} = {value:.4g}"
                for name, value in zip(priors.names, fit.misfit.parameters(fit.modes[index]), strict=True)
            )
            + f" ({shares[index]:.0%})"
            for index in kept[:4]
        ]
        warn(
            f"The posterior has several modes: near {'; '.join(places)}. Its means and intervals blend them. "
            "Narrow a prior to choose one, or add runs that tell them apart."
        )


def _gap_between(points: Array, first: Array, second: Array) -> bool:
    along = (points - first) @ (second - first) / max(((second - first) ** 2).sum(), 1e-300)
    counts = np.histogram(along, np.linspace(-1 / 12, 13 / 12, 8))[0]
    return bool(counts[1:-1].min() < 0.3 * min(counts[:2].max(), counts[-2:].max()))


def check_confounding(problem: Problem, fit: StepOne) -> None:
    """Warn of parameters that do what beta0 or beta1 does, everywhere in the region."""
    if not problem.calibration.location_scale:
        return
    region, model, names = problem.whole_region, fit.target.model, np.array(problem.priors.names)
    settings = region.values(region.sample(max(64, 4 * len(names)), stream(problem.seed, "confounding")))
    values, slopes = model.sensitivities(settings, fit.misfit.parameters(fit.modes[0]))
    works = np.isfinite(values) & np.isfinite(slopes).all(axis=1)
    if works.sum() < 2:
        return
    columns = unit_columns(slopes[works])
    ones = unit_columns(np.ones((works.sum(), 1)))
    tolerance = max(30 * model.precision, 0.02 if problem.surrogate else 1e-6)
    cases = (
        ("beta1", "scales the whole model", values[works] - values[works].mean(), np.hstack([columns, ones])),
        ("beta0", "shifts the whole model", ones[:, 0], columns),
    )
    for beta, effect, wanted, basis in cases:
        wanted = unit_columns(wanted[:, None])[:, 0]
        mix = np.linalg.lstsq(basis, wanted, rcond=1e-10)[0]
        culprits = names[np.abs(mix[: len(names)]) > max(1e-3, 5 * tolerance)].tolist()
        if culprits and np.linalg.norm(basis @ mix - wanted) < tolerance:
            warn(
                f"{' with '.join(culprits)} {effect}, and so is confounded with {beta}: only the priors tell "
                "them apart, and the interval is wide for that reason. Predictions are sound. To estimate "
                "it, set calibration.location_scale: false."
            )


def check_units(problem: Problem, fit: StepOne) -> None:
    """Warn when the model has the data's shape, but is off by a factor or an offset that was not fitted."""
    misfit, observed = fit.misfit, fit.misfit.responses
    if misfit.assumed.spare < 3:
        return
    parameters = np.vstack(
        [misfit.parameters(fit.modes[0]), misfit.priors.guess, fit.samples[::400, : len(misfit.priors)]]
    )
    values = misfit.model.response(misfit.settings, parameters[:, None])
    left = (misfit.residuals(fit.modes[:1]) ** 2).sum()
    for row in values[np.isfinite(values).all(axis=1) & (np.ptp(values, axis=1) > 0)]:
        centred = unit_columns((row - row.mean())[:, None])[:, 0]
        explained = centred @ observed
        gain = explained / (centred @ row)
        if left > 0.05 * len(observed) * observed.var() > 5 * (len(observed) * observed.var() - explained**2):
            offset = observed.mean() - gain * row.mean()
            warn(
                f"The measurements are much closer to {gain:.3g} × the model {offset:+.3g} "
                f"than to the model. Check that {problem.response} has the model's units."
            )
            return
