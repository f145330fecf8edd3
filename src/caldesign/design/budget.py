"""How many runs are needed: expected prediction error and parameter precision against the budget."""

from collections.abc import Iterator

from caldesign.design.assemble import quick_design
from caldesign.design.costs import Costs
from caldesign.design.exact import Exact, samples_of
from caldesign.design.means import fewest_runs
from caldesign.design.outlook import Measure, Outlook, measure_row
from caldesign.design.planning import Planning
from caldesign.design.strategies.robust import affordable
from caldesign.design.yardstick import efficiency_against, has_own_yardstick
from caldesign.errors import CaldesignError
from caldesign.tables.store import Table, from_records

SHARES = (0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
_MOST_RUNS = 200


def budget(planning: Planning, design: Table) -> Table:
    """Return rows of `runs`, any `cost`, `quantity`, `parameter` and `value`. Other budgets get quick designs."""
    problem, outlook, exact, rows = planning.problem, Outlook(planning), Exact(planning, quick=True), []
    designs = {len(set(each["run"].tolist())): each for each in [*_other_designs(planning), design]}
    for runs, table in sorted(designs.items()):
        samples = samples_of(planning, table)
        measures = outlook.prediction_errors(samples)
        for name, sd, share in zip(problem.reported, *outlook.precisions(samples), strict=True):
            measures += [Measure("expected_sd", sd, name), Measure("expected_sd_over_prior_sd", share, name)]
        if has_own_yardstick(problem):
            measures.append(
                Measure("relative_efficiency", efficiency_against(exact, samples, samples_of(planning, design)))
            )
        size = {"runs": runs} | (
            {"cost": float(Costs(problem).of_table(table).sum())} if problem.design.has_cost else {}
        )
        rows += [size | measure_row(each, problem.responses[0].keyed) for each in measures]
    return from_records(rows)


def _other_designs(planning: Planning) -> Iterator[Table]:
    """Yield designs for shares of the runs, and of any limit on the cost."""
    problem, design = planning.problem, planning.problem.design
    least = max(
        1 if design.strategy == "optimal" else fewest_runs(planning), design.blocks.count if design.blocks else 1
    )
    seen: set[tuple[int, float | None]] = {(problem.runs, design.max_cost)}
    for share in SHARES:
        size = runs, limit = max(round(share * problem.runs), least), design.max_cost and share * design.max_cost
        if size in seen or runs > max(_MOST_RUNS, problem.runs) * (3 if limit else 1):
            continue
        seen.add(size)
        try:
            yield quick_design(affordable(planning, runs).with_design(max_cost=limit), design.strategy).table(
                planning.region
            )
        except CaldesignError:
            if share >= 1 or not has_own_yardstick(problem):  # else the budget is too small for the aim, and has no row
                raise
