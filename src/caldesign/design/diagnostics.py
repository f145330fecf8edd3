"""The measures reported with every design."""

from typing import Any, NamedTuple

import numpy as np

from caldesign.design.criteria.efficiency import expected_precision, log_information, precision_with_location_scale
from caldesign.design.planning import Planning
from caldesign.errors import warn
from caldesign.numerics.arrays import Array, distinct_rows
from caldesign.numerics.kernels import squared_gaps
from caldesign.numerics.sampling import stream
from caldesign.spacefill.spacing import maxpro_for
from caldesign.tables.store import Table, from_records

# A parameter is weakly determined if the experiment leaves this share of its prior deviation.
WEAK = 0.6


class Measure(NamedTuple):
    quantity: str
    value: float
    parameter: str = ""
    response: str = ""


def measure_row(measure: Measure, keyed: bool) -> dict[str, Any]:
    """Only a problem with `responses` has a column for them."""
    labels = {"quantity": measure.quantity, "parameter": measure.parameter}
    return labels | ({"response": measure.response} if keyed else {}) | {"value": float(measure.value)}


def efficiencies(planning: Planning, points: Array) -> Table:
    """Return, for each draw, the design's D-efficiency and the local design's equivalence bound."""
    searches = {record["draw"]: record for record in planning.local.details["searches"]}
    records = [searches[number] for number in planning.models]
    best = np.array([record["log_determinant"] for record in records], dtype=float) / len(planning.problem.priors)
    return Table(
        {
            "draw": np.array(list(planning.models)),
            "d_efficiency": np.minimum(np.exp(log_information(planning.models.values(), points) - best), 1.0),
            "equivalence_bound": np.array([record["bound"] for record in records]),
        }
    )


def diagnostics(planning: Planning, design: Table, by_draw: Table) -> Table:
    """Return rows of `quantity`, `parameter` (empty for the whole design) and `value`."""
    problem, points = planning.problem, planning.region.points_in(design)
    measures: dict[str, float] = {}
    for name in ("d_efficiency", "equivalence_bound"):
        if len(known := by_draw[name][np.isfinite(by_draw[name])]):
            measures |= {f"{name}_median": float(np.median(known)), f"{name}_least": float(known.min())}
    if (core := design["role"] == "d_optimal").any() and "d_efficiency_median" in measures:
        measures["d_optimal_runs_efficiency_median"] = np.nanmedian(
            efficiencies(planning, points[core])["d_efficiency"]
        )
    added = np.isin(design["role"], ["space_filling", "predictive"])
    measures |= _spacing(planning, points[added], np.vstack([points[~added], problem.existing_points]))
    rows = [Measure(name, value) for name, value in measures.items()]
    for response, sd in zip(problem.responses, planning.noise_sds, strict=True):
        rows.append(Measure("planning_noise_sd", sd, response=response.name))
    if "nesting_efficiency" in design.details:
        rows.append(Measure("nesting_efficiency", design.details["nesting_efficiency"]))
    quantities = ("expected_sd", "expected_sd_over_prior_sd", "expected_sd_with_location_scale")
    given = planning.some_models(64).values(), points, planning.noise_unit
    precisions = (*expected_precision(*given), precision_with_location_scale(*given))
    for index, name in enumerate(problem.priors.names):
        for quantity, values in zip(quantities, precisions, strict=True):
            rows.append(Measure(quantity, values[index], name))
    warn_if_weak(planning, design)
    return from_records([measure_row(row, problem.responses[0].keyed) for row in rows])


def warn_if_weak(planning: Planning, design: Table) -> None:
    problem, points = planning.problem, planning.region.points_in(design)
    shares = expected_precision(planning.some_models(64).values(), points, planning.noise_unit)[1]
    guessed = [
        f"{planning.noise_sds[index]:.3g}" + f" for {response.name}" * response.keyed
        for index, response in enumerate(problem.responses)
        if response.unknown
    ]
    assumed = f" if the noise is {', '.join(guessed)}" if guessed else ""
    for name, share in zip(problem.priors.names, shares, strict=True):
        if share > WEAK:
            warn(
                f"{name} is weakly determined: this design is expected to leave {share:.0%} of its prior "
                f"uncertainty{assumed}. More runs, less noise or wider factor ranges would help."
            )


def _spacing(planning: Planning, added: Array, others: Array) -> dict[str, float]:
    """Measure the distinct settings, since replicates would make two of the measures trivial."""
    region = planning.problem.region
    points = np.vstack([added, others])
    sites = points[distinct_rows(points)]
    pool = region.embed(region.sample(4096, stream(planning.problem.seed, "coverage"), edges=0.15))
    blocks = np.array_split(pool, len(pool) // 256 + 1)
    farthest = max(squared_gaps(block, region.embed(sites)).min(axis=1).max() for block in blocks)
    measures = {"distinct_settings": float(len(sites)), "minimax_distance": float(np.sqrt(farthest))}
    if 1 < len(sites) <= 2000:
        gaps = region.distances(sites, sites)
        measures["maximin_distance"] = float(gaps[gaps > 0].min())
        # The model's runs often share a bound, which makes their own pairs' terms infinite.
        if new := len(distinct_rows(added)):
            pairs = new * (len(sites) - (new + 1) / 2)
            log_sum = maxpro_for(region).log_sum(sites[:new], sites[new:])[0]
            measures["maxpro_criterion"] = float(np.exp((log_sum - np.log(pairs)) / len(region)))
    return measures
