"""How many runs are needed: expected prediction error and parameter precision against the budget."""

import numpy as np

from caldesign.design.criteria.efficiency import expected_precision, posterior_roots
from caldesign.design.diagnostics import Measure, measure_row
from caldesign.design.local_model import LocalModel
from caldesign.design.planning import Planning
from caldesign.design.strategies.predictive import predictive_design
from caldesign.design.strategies.robust import affordable, model_runs, robust_design
from caldesign.design.strategies.scenarios import prediction_variance
from caldesign.errors import collected_warnings
from caldesign.numerics.arrays import Array
from caldesign.problem.schema import MAX_PREDICTIVE_RUNS
from caldesign.tables.store import Table, from_records

SHARES = (0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
_MOST_RUNS = 200


def budget(planning: Planning, design: Table) -> Table:
    """Return rows of `runs`, `quantity`, `parameter` and `value`. Other budgets get quickly made designs.

    A prediction error is a root mean square over the region, on the link scale and without the noise.
    """
    problem, criterion = planning.problem, prediction_variance(planning)
    least = 1 if len(problem.existing) else planning.fewest_settings
    budgets = {max(round(share * problem.runs), least) for share in SHARES}
    draws = list(planning.some_models(12 if planning.model.cheap else 4).values())
    slopes = np.array([_link_sensitivities(draw, planning.reference) for draw in draws])
    rows = []
    for runs in sorted(runs for runs in budgets if runs <= max(_MOST_RUNS, problem.runs)):
        points = planning.region.points_in(design) if runs == problem.runs else _quick_design(planning, runs)
        exact = ((slopes @ posterior_roots(draws, points, planning.noise_unit)[:, None]) ** 2).sum(axis=3).mean(axis=2)
        is_biased = (criterion.scenarios.tau2 > 0) & (len(points) <= MAX_PREDICTIVE_RUNS)
        log_variances = np.log(np.maximum(criterion.variances(points), 1e-300)) if is_biased.any() else np.empty(0)
        measures = []
        for index, response in enumerate(problem.responses):
            measures.append(
                Measure("prediction_error_exact_model", np.median(exact[:, index]) ** 0.5, "", response.name)
            )
            if (own := is_biased & (criterion.scenarios.response == index)).any():
                error = planning.spreads[index] * np.exp(log_variances[own].mean() / 2)
                measures.append(Measure("prediction_error_with_discrepancy", error, "", response.name))
        precision = expected_precision(planning.some_models(64).values(), points, planning.noise_unit)
        for name, sd, share in zip(problem.priors.names, *precision, strict=True):
            measures += [Measure("expected_sd", sd, name), Measure("expected_sd_over_prior_sd", share, name)]
        rows += [{"runs": runs} | measure_row(each, problem.responses[0].keyed) for each in measures]
    return from_records(rows)


def _link_sensitivities(draw: LocalModel, points: Array) -> Array:
    """Return (responses, points, parameters)."""
    means, slopes = draw.draw.linearise(points)
    return np.nan_to_num(slopes * draw.weighting.link_slopes(means)[:, :, None]).swapaxes(0, 1)


def _quick_design(planning: Planning, runs: int) -> Array:
    smaller = affordable(planning, runs)
    with collected_warnings():
        design = robust_design(smaller, model_runs(smaller, quick=True), improve=runs <= 50)
        if planning.problem.design.strategy == "predictive" and len(design.points) <= MAX_PREDICTIVE_RUNS:
            design = predictive_design(smaller, design, quick=True)
    return design.points
