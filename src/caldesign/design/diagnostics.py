"""The measures reported with every design."""

import numpy as np

from caldesign.design.assemble import quick_design
from caldesign.design.blocking import FOR_THE_CRITERION
from caldesign.design.costs import Costs
from caldesign.design.criteria.efficiency import log_information, precision_with_location_scale
from caldesign.design.exact import Exact, samples_of
from caldesign.design.focus import focus_of
from caldesign.design.outlook import Measure, Outlook, measure_row
from caldesign.design.planning import Planning
from caldesign.design.strategies.robust import affordable
from caldesign.design.yardstick import Judged, efficiency_against, has_own_yardstick
from caldesign.errors import warn
from caldesign.numerics.arrays import Array, distinct_rows
from caldesign.numerics.kernels import squared_gaps
from caldesign.numerics.sampling import stream
from caldesign.spacefill.spacing import maxpro_for
from caldesign.tables.store import Table, from_records

# A parameter is weakly determined if the experiment leaves this share of its prior deviation.
WEAK = 0.6


def draw_efficiencies(planning: Planning, design: Table) -> Table:
    """Return the `efficiencies` under the problem's criterion. The columns have the same names under any."""
    if has_own_yardstick(planning.problem):
        return Judged(planning, design).by_draw()
    return efficiencies(planning, planning.region.points_in(design))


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
    rows = measures_of(planning, design, by_draw)
    if planning.problem.design.strategy == "optimal":
        rows += [Measure("optimality_bound", Judged(planning, design).guarantee()), *_against_robust(planning, design)]
    warn_if_weak(planning, design)
    return from_records([measure_row(row, planning.problem.responses[0].keyed) for row in rows])


def measures_of(planning: Planning, design: Table, by_draw: Table) -> list[Measure]:
    problem, points = planning.problem, planning.region.points_in(design)
    measures: dict[str, float] = {}
    for name in ("d_efficiency", "equivalence_bound"):
        if len(known := by_draw[name][np.isfinite(by_draw[name])]):
            measures |= {f"{name}_median": float(np.median(known)), f"{name}_least": float(known.min())}
    core = np.isin(design["role"], FOR_THE_CRITERION)
    # A part of the runs has no money and no blocks of its own to be measured with.
    is_part = problem.design.strategy != "optimal" and not (problem.design.max_cost or problem.design.blocks)
    if core.any() and is_part and "d_efficiency_median" in measures:
        alone = draw_efficiencies(planning, design.take(core))["d_efficiency"]
        measures["d_optimal_runs_efficiency_median"] = np.nanmedian(alone)
    added = np.isin(design["role"], ["space_filling", "predictive"])
    measures |= _spacing(planning, points[added], np.vstack([points[~added], problem.existing_points]))
    if problem.design.has_cost:
        measures["cost"] = Costs(problem).of_table(design).sum()
    rows = [Measure(name, value) for name, value in measures.items()]
    for response, sd in zip(problem.responses, planning.noise_sds, strict=True):
        rows.append(Measure("planning_noise_sd", sd, response=response.name))
    if "nesting_efficiency" in design.details:
        rows.append(Measure("nesting_efficiency", design.details["nesting_efficiency"]))
    quantities = ("expected_sd", "expected_sd_over_prior_sd", "expected_sd_with_location_scale")
    outlook, samples = Outlook(planning), samples_of(planning, design)
    with_terms = precision_with_location_scale(outlook.draws, samples, planning.noise_unit, outlook.gradients)
    precisions = (*outlook.precisions(samples), with_terms)
    for index, name in enumerate(problem.reported):
        for quantity, values in zip(quantities, precisions, strict=True):
            rows.append(Measure(quantity, values[index], name))
    return rows


def _against_robust(planning: Planning, design: Table) -> list[Measure]:
    """Return what the optimal design and a robust one of the same budget would each give."""
    robust = quick_design(affordable(planning, planning.problem.runs), "robust").table(planning.region)
    outlook, ours, theirs = Outlook(planning), samples_of(planning, design), samples_of(planning, robust)
    return [
        Measure("robust_efficiency", efficiency_against(Exact(planning, quick=True), theirs, ours)),
        *outlook.prediction_errors(ours),
        *(each._replace(quantity=f"robust_{each.quantity}") for each in outlook.prediction_errors(theirs)),
    ]


def warn_if_weak(planning: Planning, design: Table) -> None:
    """Warn of the quantities that the design is for."""
    problem = planning.problem
    if problem.design.criterion == "discrimination":
        return
    shares = Outlook(planning).precisions(samples_of(planning, design))[1]
    guessed = [
        f"{planning.noise_sds[index]:.3g}" + f" for {response.name}" * response.keyed
        for index, response in enumerate(problem.responses)
        if response.unknown
    ]
    assumed = f" if the noise is {', '.join(guessed)}" if guessed else ""
    for name, share in zip(problem.reported, shares, strict=True):
        if share > WEAK and name in focus_of(problem):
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
        plots = planning.problem.design.blocks
        if (new := len(distinct_rows(added))) and not (plots and plots.fixed):
            pairs = new * (len(sites) - (new + 1) / 2)
            log_sum = maxpro_for(region).log_sum(sites[:new], sites[new:])[0]
            measures["maxpro_criterion"] = float(np.exp((log_sum - np.log(pairs)) / len(region)))
    return measures
