"""How many runs are needed: expected prediction error and parameter precision against the budget."""

import numpy as np

from caldesign.design.criteria.efficiency import expected_precision, posterior_roots
from caldesign.design.criteria.prediction_variance import PredictionVariance
from caldesign.design.planning import Planning
from caldesign.design.strategies.predictive import predictive_design
from caldesign.design.strategies.robust import affordable, robust_design
from caldesign.errors import collected_warnings
from caldesign.numerics.arrays import Array
from caldesign.problem.schema import MAX_PREDICTIVE_RUNS
from caldesign.tables.store import Table, from_records

SHARES = (0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
_MOST_RUNS = 200


def budget(planning: Planning, design: Table) -> Table:
    """Return rows of `runs`, `quantity`, `parameter` and `value`. Other budgets get quickly made designs."""
    problem, criterion = planning.problem, PredictionVariance(planning)
    least = 1 if len(problem.existing) else len(problem.priors)
    budgets = {max(round(share * problem.runs), least) for share in SHARES}
    draws = list(planning.some_models(12 if planning.model.cheap else 4).values())
    slopes = np.nan_to_num([draw.sensitivities(planning.reference)[1] for draw in draws])
    biased = criterion.scenarios.tau2 > 0
    rows = []
    for runs in sorted(runs for runs in budgets if runs <= max(_MOST_RUNS, problem.runs)):
        points = planning.region.points_in(design) if runs == problem.runs else _quick_design(planning, runs)
        exact = ((slopes @ posterior_roots(planning, points, draws)) ** 2).sum(axis=2).mean(axis=1)
        measures = [("prediction_error_exact_model", "", np.sqrt(np.median(exact)))]
        if biased.any() and runs <= MAX_PREDICTIVE_RUNS:
            variances = np.maximum(criterion.variances(points)[biased], 1e-300)
            measures.append(
                (
                    "prediction_error_with_discrepancy",
                    "",
                    planning.spread * np.exp(np.log(variances).mean() / 2),
                )
            )
        for name, deviation, share in zip(problem.priors.names, *expected_precision(planning, points), strict=True):
            measures += [("expected_sd", name, deviation), ("expected_sd_over_prior_sd", name, share)]
        rows += [{"runs": runs, "quantity": what, "parameter": name, "value": value} for what, name, value in measures]
    return from_records(rows)


def _quick_design(planning: Planning, runs: int) -> Array:
    smaller = affordable(planning, runs)
    with collected_warnings():
        design = robust_design(smaller, improve=runs <= 50)
        if planning.problem.design.strategy == "predictive":
            design = predictive_design(smaller, design, quick=True)
    return design.points
