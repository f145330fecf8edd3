"""What a series needs of the rest of the problem, and the labels that group rows into runs and blocks."""

import math
from itertools import pairwise

from caldesign.errors import CaldesignError, suggest
from caldesign.problem.factors import Factor
from caldesign.problem.schema import MAX_PREDICTIVE_RUNS, Settings
from caldesign.problem.schema.series import SeriesSettings

ROUNDING = 1e-9  # of a difference of two times, as a share of their range


def block_column(settings: Settings) -> str | None:
    """Return the data column whose groups are blocks, if there are blocks."""
    stated = settings.calibration.block if settings.calibration else None
    return stated or ("block" if settings.design and settings.design.blocks else None)


def correlated_keys(settings: Settings) -> list[str]:
    if settings.responses:
        return [f"responses.{name}.correlated" for name, each in settings.responses.items() if each.correlated]
    return ["response.correlated"] * settings.response.correlated


def check_series(settings: Settings) -> None:
    series, correlated = settings.series, correlated_keys(settings)
    if series is None:
        if correlated:
            raise CaldesignError(
                f"{correlated[0]} is for the samples of one run, but there is no series. "
                "Add series: {along: ...} with the factor that is time, or remove it."
            )
        return
    if series.along not in settings.factors:
        raise CaldesignError(
            f"series.along: {series.along!r} is not a factor. {suggest(series.along, settings.factors)}"
        )
    factor = Factor.of(series.along, settings.factors[series.along])
    if factor.categories:
        raise CaldesignError(
            f"series.along: {factor.name!r} has categories, which have no order. Name a factor with a range or levels."
        )
    if series.grid and not series.grid[0] <= factor.low <= factor.high <= series.grid[-1]:
        raise CaldesignError(
            f"series.grid runs from {series.grid[0]:g} to {series.grid[-1]:g}, but {factor.name} from {factor.low:g} "
            f"to {factor.high:g}, and a curve is not extended past its grid. Widen the grid or narrow the factor."
        )
    if series.at:
        _check_given(series.at, series.min_gap, factor, correlated)
    elif series.samples:
        _check_room(series, factor, correlated)
    if settings.design:
        _check_design(settings, series)


def _check_given(at: list[float], gap: float, factor: Factor, correlated: list[str]) -> None:
    for value in at:
        if not factor.low <= value <= factor.high:
            raise CaldesignError(
                f"series.at has {value:g}, outside the range of {factor.name}, {factor.low:g} to {factor.high:g}. "
                "Remove it or widen the range."
            )
        if factor.levels and value not in factor.levels:
            raise CaldesignError(f"series.at has {value:g}, which is no level of {factor.name}. Add it to the levels.")
    for first, second in pairwise(at):
        if second - first < gap - ROUNDING * (factor.high - factor.low):
            raise CaldesignError(
                f"series.at has {first:g} and {second:g}, closer than series.min_gap ({gap:g}). "
                "Move one, or lower min_gap."
            )
        if correlated and first == second:
            raise CaldesignError(
                f"series.at has {first:g} twice, but under {correlated[0]} a run has one sample at a time. Remove one."
            )


def _check_room(series: SeriesSettings, factor: Factor, correlated: list[str]) -> None:
    most = _most_samples(factor, series.min_gap, distinct=bool(correlated))
    if series.count > most:
        rule = f"series.min_gap ({series.min_gap:g}) apart" if series.min_gap else f"distinct, as {correlated[0]} needs"
        on = " on its levels" if factor.levels else f" in steps of {factor.step:g}" if factor.step else ""
        raise CaldesignError(
            f"series.samples is {series.count}, but between {factor.low:g} and {factor.high:g}{on}, only {most} values "
            f"of {factor.name} can be {rule}. Lower samples{' or min_gap' * bool(series.min_gap)}, or widen the range."
        )


def _most_samples(factor: Factor, gap: float, distinct: bool) -> float:
    if not gap:
        return factor.choices if distinct else math.inf
    if factor.levels:
        count, last = 0, -math.inf
        for level in factor.levels:
            if level - last >= gap - ROUNDING * (factor.high - factor.low):
                count, last = count + 1, level
        return count
    if factor.step:
        return int(factor.choices - 1) // max(math.ceil(gap / factor.step - ROUNDING), 1) + 1
    return math.floor((factor.high - factor.low) / gap + ROUNDING) + 1


def _check_design(settings: Settings, series: SeriesSettings) -> None:
    design, studied = settings.design, settings.study.designs if settings.study else ()
    assert design is not None
    if not series.given("samples", "at"):
        raise CaldesignError(
            f"series has neither samples nor at, and a design needs one. Give samples: the number of values of "
            f"{series.along} to choose in each run, or at: the values."
        )
    runs = (design.runs or 0) + design.later_runs
    if "predictive" in (design.strategy, *studied) and runs * series.count > MAX_PREDICTIVE_RUNS:
        raise CaldesignError(
            f"{runs} runs of {series.count} samples make {runs * series.count}, but a predictive design may have at "
            f"most {MAX_PREDICTIVE_RUNS} samples, with any later_runs. Use strategy: robust or optimal, and list "
            "study.designs without predictive."
        )
