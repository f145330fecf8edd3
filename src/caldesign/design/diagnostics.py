"""The measures reported with every design."""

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


def efficiencies(planning: Planning, points: Array) -> Table:
    """Return, for each draw, the design's D-efficiency and the local design's equivalence bound."""
    searches = {record["draw"]: record for record in planning.local.details["searches"]}
    records = [searches[number] for number in planning.models]
    best = np.array([record["log_determinant"] for record in records], dtype=float) / len(planning.problem.priors)
    return Table(
        {
            "draw": np.array(list(planning.models)),
            "d_efficiency": np.minimum(np.exp(log_information(planning, points) - best), 1.0),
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
    measures["planning_noise_sd"] = planning.noise_sd
    if "nesting_efficiency" in design.details:
        measures["nesting_efficiency"] = design.details["nesting_efficiency"]
    rows = [{"quantity": name, "parameter": "", "value": float(value)} for name, value in measures.items()]
    quantities = ("expected_sd", "expected_sd_over_prior_sd", "expected_sd_with_location_scale")
    precisions = (*expected_precision(planning, points), precision_with_location_scale(planning, points))
    for index, name in enumerate(problem.priors.names):
        for quantity, values in zip(quantities, precisions, strict=True):
            rows.append({"quantity": quantity, "parameter": name, "value": values[index]})
    warn_if_weak(planning, design)
    return from_records(rows)


def warn_if_weak(planning: Planning, design: Table) -> None:
    problem, shares = planning.problem, expected_precision(planning, planning.region.points_in(design))[1]
    assumed = "" if problem.settings.response.noise_sd else f" if the noise is {planning.noise_sd:.3g}"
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
