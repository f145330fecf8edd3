"""A design of any strategy within the laboratory's means: its blocks, and its money."""

import math
from collections.abc import Callable

from caldesign.design.blocking import in_blocks
from caldesign.design.costs import Costs
from caldesign.design.planning import Planning, Runs
from caldesign.design.strategies.optimal import optimal_design
from caldesign.design.strategies.robust import affordable
from caldesign.errors import collected_warnings, warn
from caldesign.numerics.sampling import stream


def within_means(planning: Planning, make: Callable[[Planning], Runs], least: int, quick: bool = False) -> Runs:
    """Return the design that `make` gives for the most runs that the money buys, but `least` or more, in blocks.

    `make` sees `design.max_cost` only if money is short, and may then choose its runs for their price too.
    """
    design, costs = planning.problem.design, Costs(planning.problem)
    if design.max_cost is None:
        return in_blocks(planning, make(planning), quick)
    limit, least = design.max_cost * (1 + 1e-12), max(least, design.blocks.count if design.blocks else 1)

    def attempt(tried: Planning) -> tuple[Runs, float, list[str]]:
        with collected_warnings() as notes:
            runs = in_blocks(tried, make(tried), quick)
        return runs, float(costs.of_table(runs.table(planning.region)).sum()), notes

    # `runs` may be far more than the money buys, and a design of so many would be slow to make in vain.
    prices = costs.of_runs(planning.space, planning.space.sample(64, stream(0, "prices"), edges=0.3))
    count = too_many = planning.problem.runs + 1
    if planning.problem.runs * prices.min() > 2 * limit and planning.problem.runs > least:
        count = max(min(math.ceil(limit / prices.min()), planning.problem.runs), least)
        found = attempt(affordable(planning, count))
    else:
        found = attempt(planning.with_design(max_cost=None))
    while found[1] > limit and count > least:
        too_many = count
        count = max(min(math.floor(found[0].count * limit / found[1]), count - 1), least)
        found = attempt(affordable(planning, count))
    if found[1] > limit:
        runs = optimal_design(planning, quick)  # this says so if the money buys no design at all
        warn(
            f"design.max_cost is {design.max_cost:g}, but the smallest design of this kind costs {found[1]:.4g}. So "
            "every run serves the criterion, as under strategy: optimal, and none tests the model."
        )
        return runs
    while count + 1 < too_many:
        # As many more as the money left buys at the mean price so far.
        more = min(max(math.floor(count * limit / found[1]), count + 1), too_many - 1)
        if (larger := attempt(affordable(planning, more)))[1] > limit:
            too_many = more
        else:
            count, found = more, larger
    for note in found[2]:
        warn(note)
    return found[0]


def fewest_runs(planning: Planning) -> int:
    """Return the smallest budget for which a robust or predictive design is made."""
    return 1 if len(planning.problem.existing) else planning.fewest_settings
