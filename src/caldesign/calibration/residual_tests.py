"""Classical tests on the best fit's residuals."""

from dataclasses import replace
from typing import Any

import numpy as np

from caldesign.calibration.step_one import StepOne
from caldesign.errors import warn
from caldesign.numerics.arrays import Array, distinct_rows, unit_columns
from caldesign.problem.problem import Problem

# The chance that clean data have a measurement called an outlier.
_FALSE_ALARMS = 1e-3


def fit_tests(fit: StepOne) -> dict[str, Any]:
    """Return the best fit's residual deviation, its lack-of-fit F test, and its χ² test of a known noise."""
    from scipy.special import chdtrc, fdtrc

    misfit = fit.misfit
    residuals = misfit.residuals(fit.modes[:1])[0]
    fitted = _fitted_directions(fit).shape[1]
    site = np.unique(misfit.settings, axis=0, return_inverse=True)[1].ravel()
    means = (np.bincount(site, residuals) / np.bincount(site))[site]
    between, within = int(site.max()) + 1 - fitted, len(site) - int(site.max()) - 1
    pure, freedom = float(((residuals - means) ** 2).sum()), len(site) - fitted
    tests: dict[str, Any] = {"fitted_quantities": fitted, "lack_of_fit": None, "known_noise_p_value": None}
    tests["residual_sd"] = float(np.sqrt(residuals @ residuals / freedom)) if freedom > 0 else None
    all_tied = len(distinct_rows(np.column_stack([site, misfit.responses]))) == site.max() + 1
    if all_tied and within >= 3 and not fit.is_exact:
        warn(
            f"{within} measurements repeat another exactly, and no replicates differ. If rows were entered twice, "
            "delete the copies: they hide the noise. If the readings are that coarse, give response.noise_sd."
        )
    if between > 0 and not all_tied and pure > 0:
        ratio = float((means @ means / between) / (pure / within))
        tests["lack_of_fit"] = {
            "f": ratio,
            "df": [between, within],
            "p_value": float(fdtrc(between, within, ratio)),
        }
    if (noise := misfit.assumed.noise_sd) and freedom > 0:
        tests["known_noise_p_value"] = float(chdtrc(freedom, residuals @ residuals / noise**2))
        if within > 0 and chdtrc(within, pure / noise**2) < 1e-3:
            warn(
                f"Replicates differ by a deviation of {np.sqrt(pure / within):.3g}, far more than "
                f"response.noise_sd ({noise:g}). Check the entries, or remove noise_sd to have it estimated."
            )
    return tests


def check_outlier(problem: Problem, fit: StepOne) -> None:
    """Warn of one measurement that holds most of the misfit, by Bonferroni's test of the deleted residual."""
    from scipy.special import fdtrc

    misfit, directions = fit.misfit, _fitted_directions(fit)
    residuals = misfit.residuals(fit.modes[:1])[0]
    residuals = residuals - directions @ (directions.T @ residuals)
    free = 1 - (directions**2).sum(axis=1)
    savings = residuals**2 / np.where(free > 1e-6, free, np.inf)
    worst, freedom = savings.argmax(), len(residuals) - directions.shape[1] - 1
    rest = max(residuals @ residuals - savings[worst], freedom * (misfit.assumed.noise_sd or 0) ** 2, 1e-300)
    if fit.is_exact or freedom < 2 or savings[worst] < rest:
        return
    if len(residuals) * fdtrc(1, freedom, freedom * savings[worst] / rest) < _FALSE_ALARMS:
        warn(
            f"One measurement disagrees with the rest: {problem.response} = {misfit.responses[worst]:.6g} at "
            f"{problem.whole_region.describe(misfit.settings[worst])}. It is used as it is, and may spoil the whole "
            "fit. Check it for a typing error; if it is right, the model is wrong there."
        )


def _fitted_directions(fit: StepOne) -> Array:
    """Return an orthonormal basis of the changes that the fitted quantities can make to the residuals."""
    misfit = fit.misfit
    slopes = replace(misfit, error=None).linearised(fit.modes[:1], np.ones(1))[1][0, : len(misfit.responses)]
    directions, sizes, _ = np.linalg.svd(unit_columns(slopes), full_matrices=False)
    return directions[:, sizes > max(1e-10, 10 * misfit.model.precision)]
