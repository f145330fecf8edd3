"""Classical tests on one response's residuals at the best fit. They name a key to set, and change nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from caldesign.calibration.best_fit import ResponseFit
from caldesign.errors import warn
from caldesign.noise.continuous import Continuous
from caldesign.noise.grouping import Chain
from caldesign.numerics.arrays import Array, distinct_rows, evenly, unit_columns

# The chance that any check of the noise fires on sound data, over all responses. Growth has this share of it.
FALSE_ALARMS, GROWTH_SHARE = 0.03, 0.7
# In a series, the check of correlation adds this much.
CORRELATION_ALARMS = 0.01
# That of the warning that replicates contradict a stated noise.
CONTRADICTED = 1e-3
MOST_WILD = 3
# A model that is out by a smaller factor than this is more likely wrong than in other units.
LEAST_UNIT_RATIO = 1.25
_NULL_DRAWS, _MOST_ROWS = 4000, 300


@dataclass(frozen=True)
class Residuals:
    """Uncensored residuals in noise sds, with an orthonormal basis of what the fit has taken out of them."""

    rows: np.ndarray
    values: Array
    directions: Array

    @classmethod
    def of(cls, fit: ResponseFit, left_out: Array | None) -> "Residuals":
        """`left_out` are standardised leave-one-out errors, for when a discrepancy would show in the plain ones."""
        rows = np.flatnonzero(fit.data.sides == 0)
        if left_out is not None:
            values, freedom = left_out[rows], fit.freedom - 1
            if fit.data.has_free_level and freedom > 2:
                # Each is Student's t on a level estimated without it. The tests want them all on one level.
                squares = values**2 * freedom / (freedom - 2)
                values = np.sign(values) * np.sqrt(squares * (freedom + 1) / (freedom + squares))
            return cls(rows, values, np.empty((len(rows), 0)))
        # Of several responses, this one is taken as if fitted by itself, which can only hide a fault.
        directions, sizes, _ = np.linalg.svd(fit.directions[rows], full_matrices=False)
        directions, values = directions[:, sizes > 0.1], fit.standardised[rows]
        return cls(rows, values - directions @ (directions.T @ values), directions)

    @property
    def freedom(self) -> int:
        return len(self.rows) - self.directions.shape[1]


def fit_tests(fit: ResponseFit, settings: Array, exact: bool) -> dict[str, Any]:
    """Return the residual sd on the link scale, the lack-of-fit F test, and the χ² test of a known noise."""
    from scipy.special import chdtrc, fdtrc

    data, read = fit.data, fit.data.sides == 0
    standardised, fitted = fit.standardised[read], fit.fitted
    level = float(np.median(data.link_sd(fit.mean, fit.scales)))
    freedom, site = read.sum() - fitted, np.unique(settings[data.rows[read]], axis=0, return_inverse=True)[1].ravel()
    tests: dict[str, Any] = {"fitted_quantities": _whole(fitted), "lack_of_fit": None, "known_noise_p_value": None}
    tests["residual_sd"] = level * float(np.sqrt(standardised @ standardised / freedom)) if freedom > 0 else None
    if not read.any():
        return tests
    means = (np.bincount(site, standardised) / np.bincount(site))[site]
    between, within = site.max() + 1 - fitted, len(site) - int(site.max()) - 1
    pure = float(((standardised - means) ** 2).sum())
    all_tied = len(distinct_rows(np.column_stack([site, data.values[read]]))) == site.max() + 1
    if all_tied and within >= 3 and not exact and isinstance(data.noise, Continuous):
        warn(
            f"{within} measurements{_of(fit)} repeat another exactly, and no replicates differ. If rows were entered "
            "twice, delete the copies: they hide the noise. If the readings are that coarse, give "
            f"{data.response.key}.noise_sd."
        )
    if data.noise.outliers or data.is_grouped or not read.all():
        return tests
    if between >= 0.5 and not all_tied and pure > 0:
        ratio = float((means @ means / between) / (pure / within))
        tests["lack_of_fit"] = {
            "f": ratio,
            "df": [_whole(between), within],
            "p_value": float(fdtrc(between, within, ratio)),
        }
    if data.noise.scales and not data.response.unknown and freedom > 0:
        tests["known_noise_p_value"] = float(chdtrc(freedom, standardised @ standardised))
        if within > 0 and chdtrc(within, pure) < CONTRADICTED:
            key = "sd_column" if data.response.columns else data.noise.scales[0]
            warn(
                f"Replicates{_of(fit)} differ by a deviation of {level * np.sqrt(pure / within):.3g}, far more than "
                f"{data.response.key}.{key} ({level:g}). Check the entries, or remove {key} to have it estimated."
            )
    return tests


def check_noise(
    fit: ResponseFit, left_out: Array | None, responses: int, describe: Callable[[int], str], rng: np.random.Generator
) -> None:
    """Check the kind of noise. `describe` gives the settings of one of this response's measurements in words."""
    chance = FALSE_ALARMS / responses
    if not isinstance(fit.data.noise, Continuous):
        _check_dispersion(fit, chance, rng)
        return
    residuals = Residuals.of(fit, left_out)
    grows = _check_growth(fit, residuals, GROWTH_SHARE * chance, rng)
    if not fit.data.noise.outliers:
        _check_wild(fit, residuals, (1 - GROWTH_SHARE) * chance, grows, describe)


def check_correlation(fit: ResponseFit, chain: Chain, responses: int, rng: np.random.Generator) -> None:
    """Compare the products of successive residuals in a run with those of simulated residuals of the same fit."""
    response, residuals = fit.data.response, Residuals.of(fit, None)
    place = np.full(len(fit.data), -1)
    place[residuals.rows] = np.arange(len(residuals.rows))
    follows = np.isfinite(chain.gaps) & (chain.gaps > 0) & (place >= 0) & (place[chain.before] >= 0)
    if follows.sum() < 4 or residuals.freedom < 4 or not isinstance(response.noise, Continuous):
        return
    null = rng.normal(size=(max(_NULL_DRAWS * _MOST_ROWS // max(len(place), _MOST_ROWS), 200), len(residuals.rows)))
    errors = np.vstack([residuals.values, null - null @ residuals.directions @ residuals.directions.T])
    lagged = (errors[:, place[follows]] * errors[:, place[chain.before[follows]]]).mean(axis=1) / (errors**2).mean(
        axis=1
    )
    if np.mean(lagged[1:] >= lagged[0]) < CORRELATION_ALARMS / responses:
        warn(
            f"Successive residuals of {response.name} within a run are correlated ({lagged[0]:.2f}), so a run's "
            "samples tell less than independent ones would. If errors carry over from one sample to the next, set "
            f"{response.key}.correlated: true. Otherwise the model misses the shape of the curves."
        )


def _check_growth(fit: ResponseFit, residuals: Residuals, chance: float, rng: np.random.Generator) -> bool:
    """Correlate √|studentised residual| with the signal's rank, against simulated residuals of the same fit."""
    response, signal = fit.data.response, np.abs(fit.mean[residuals.rows])
    if residuals.freedom < 4 or len(response.noise.scales) > 1 or response.columns or np.ptp(signal) == 0:
        return False
    rows = signal.argsort(kind="stable")[evenly(len(signal), _MOST_ROWS)]
    directions = residuals.directions[rows]
    free = np.maximum(1 - (directions**2).sum(axis=1), 1e-6)
    ranks = np.searchsorted(signal[rows], signal[rows]) + np.searchsorted(signal[rows], signal[rows], "right")
    ranks = (ranks - np.average(ranks, weights=free)) * free
    null = (
        rng.standard_t(4, (_NULL_DRAWS, len(rows)))
        if response.noise.outliers
        else rng.normal(size=(_NULL_DRAWS, len(rows)))
    )
    roots = np.sqrt(
        np.abs(np.vstack([residuals.values[rows], null - null @ directions @ directions.T]) / np.sqrt(free))
    )
    trend = roots @ ranks / np.maximum(roots @ free, 1e-300) * (1 if response.kind == "constant" else -1)
    if np.mean(trend >= trend[0]) >= chance:
        return False
    if response.kind == "constant":
        warn(
            f"The noise of {response.name} grows with the signal, but is taken as constant, so intervals are too wide "
            f"where the signal is small and too narrow where it is large. Set {response.key}.noise: proportional, or "
            "combined if some noise is left at zero."
        )
    else:
        warn(
            f"The noise of {response.name} is relatively larger where the signal is small than {response.kind} noise "
            f"allows. Set {response.key}.noise: combined."
        )
    return True


def _check_wild(
    fit: ResponseFit, residuals: Residuals, chance: float, grows: bool, describe: Callable[[int], str]
) -> None:
    """Delete the worst few in turn, and test each set by F with Bonferroni's bound, so that none can mask another."""
    from scipy.special import fdtrc

    data, values, directions = fit.data, residuals.values, residuals.directions
    total, deleted, wild = values @ values, [], []
    # Left out in turn, neighbours in a run or a block err in opposite directions, and would look wild together.
    most = 1 if grows or data.is_grouped else min(MOST_WILD, max(residuals.freedom // 5, 1))
    for count in range(1, most + 1):
        free = 1 - (directions**2).sum(axis=1)
        savings, freedom = values**2 / np.where(free > 1e-6, free, np.inf), residuals.freedom - count
        if freedom < 2 or not savings.any():
            break
        deleted.append(int(savings.argmax()))
        own = unit_columns((np.eye(1, len(values), deleted[-1])[0] - directions @ directions[deleted[-1]])[:, None])
        before, values, directions = (
            values @ values,
            values - own[:, 0] * (own[:, 0] @ values),
            np.hstack([directions, own]),
        )
        rest = max(float(values @ values), freedom * (not data.response.unknown), 1e-300)
        together = comb(len(values), count) * fdtrc(
            count, freedom, (total - values @ values) / count / (rest / freedom)
        )
        last = len(values) * fdtrc(1, freedom, (before - values @ values) / (rest / freedom))
        # Noise that grows makes the largest readings look wild, so then one must hold most of the squares.
        if max(together, last) < chance / most and (not grows or total > 2 * rest):
            wild = deleted.copy()
    if wild:
        rows = residuals.rows[wild]
        listed = "; ".join(f"{data.response.name} = {data.values[row]:.6g} at {describe(row)}" for row in rows)
        many = len(wild) > 1
        warn(
            f"{f'{len(wild)} measurements disagree' if many else 'One measurement disagrees'} with the rest: {listed}. "
            f"{'They are used as they are' if many else 'It is used as it is'}, and may spoil the whole fit. Check for "
            f"a typing error. If wild values do occur, set {data.response.key}.outliers: true; else the model is wrong "
            "there."
        )


def _check_dispersion(fit: ResponseFit, chance: float, rng: np.random.Generator) -> None:
    """Compare Pearson's χ² with that of counts simulated from the fit, since small counts are far from normal."""
    read = np.flatnonzero(fit.data.sides == 0)
    if len(read) - fit.fitted < 2:
        return
    rows = read[evenly(len(read), _MOST_ROWS)]
    data, mean = fit.data.take(rows), fit.mean[rows]
    simulated = data.noise.simulate(np.broadcast_to(mean, (_NULL_DRAWS, len(rows))), data.known, rng)
    squares = (data.noise.standardised(np.vstack([data.values, simulated]), mean, data.known) ** 2).mean(axis=1)
    dispersion = squares[0] * len(read) / (len(read) - fit.fitted)
    # Fitting takes its share out of the mean of the squares, and less than that out of their spread.
    null = 1 + (squares[1:] - 1) * np.sqrt(len(read) / (len(read) - fit.fitted))
    if np.mean(null >= dispersion) < chance and dispersion > 1:
        warn(
            f"The counts of {data.response.name} are overdispersed: they vary {dispersion:.2g} times as much about the "
            f"model as {data.response.kind} noise allows, so the intervals may be too narrow. Unless the model is "
            f"wrong, set {data.response.key}.noise: combined, with a model of the expected count."
        )


def check_units(fit: ResponseFit, candidates: Array) -> None:
    """Warn when a row of (rows, n) model values has the data's shape, but for a factor or offset not fitted."""
    data = fit.data
    if fit.freedom < 3 or data.sides.any():
        return
    observed, candidates = data.values, data.noise.expected(candidates, data.known)
    left, total = ((observed - data.noise.expected(fit.mean, data.known)) ** 2).sum(), len(observed) * observed.var()
    for row in candidates[np.isfinite(candidates).all(axis=1) & (np.ptp(candidates, axis=1) > 0)]:
        centred = unit_columns((row - row.mean())[:, None])[:, 0]
        explained = centred @ observed
        gain = explained / (centred @ row)
        offset = observed.mean() - gain * row.mean()
        like_units = not 1 / LEAST_UNIT_RATIO < gain < LEAST_UNIT_RATIO or abs(offset) > observed.std()
        # The fit leaves a twentieth of the data's variance or more, and a straight line in the model a fifth of that.
        if like_units and left > 0.05 * total > 5 * (total - explained**2):
            warn(
                f"The measurements are much closer to {gain:.3g} × the model "
                f"{offset:+.3g} than to the model. Check that {data.response.name} has "
                "the model's units."
            )
            return


def _of(fit: ResponseFit) -> str:
    return f" of {fit.data.response.name}" if fit.data.response.keyed else ""


def _whole(number: float) -> float | int:
    return int(number) if float(number).is_integer() else round(float(number), 2)
