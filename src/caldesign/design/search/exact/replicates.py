"""Make replicates of runs that are as good as alike: each setting fewer is one set-up fewer."""

import numpy as np

from caldesign.design.search.exact.exchange import Exchange
from caldesign.design.search.exact.objective import Layout
from caldesign.numerics.arrays import squared_distances

LOST_TO_REPLICATES = 3e-4  # the efficiency that all the merges together may cost
_ALIKE = 0.02  # on the unit cube: settings further apart are not tried


def gathered(exchange: Exchange, layout: Layout) -> Layout:
    """Merge the settings in pairs, the closest first: at their weighted mean, or at either one."""
    objective, space, layout = exchange.objective, exchange.moves.space, layout.copy()
    floor, totals = exchange.score(layout) - LOST_TO_REPLICATES, layout.totals()
    for kin in exchange.kindred(layout):
        sites, site_of = np.unique(layout.runs[kin], axis=0, return_inverse=True)
        site_of, gaps = site_of.ravel(), np.triu(squared_distances(sites, sites), 1)
        pairs = np.argwhere((gaps > 0) & (gaps < _ALIKE**2))
        names, refused = np.arange(len(sites)), set()
        for pair in pairs[gaps[*pairs.T].argsort(kind="stable")[: 16 * len(sites)]]:
            first, second = sorted(names[pair])
            if first == second or (first, second) in refused:
                continue
            own = [kin[names[site_of] == name] for name in (first, second)]
            members = np.concatenate(own)
            places = np.vstack(
                [layout.runs[[own[0][0], own[1][0]]], space.snap(layout.runs[members].mean(axis=0)[None])]
            )
            places[:, exchange.moves.shared] = places[0, exchange.moves.shared]
            options = objective.layout(places[space.allowed(places)])
            moved = np.repeat(totals[:, None], len(options), axis=1)
            np.add.at(moved, layout.blocks[members], options.grams - layout.grams[members, None])
            costs = layout.cost - layout.costs[members].sum() + len(members) * options.costs
            scores = objective.scores(objective.information(moved), costs, exchange.charge)
            if len(scores) and scores[best := scores.argmax()] > floor:
                layout.put(members, options, int(best))
                totals, names[names == second] = moved[:, best], first
            else:
                refused.add((first, second))
    return layout
