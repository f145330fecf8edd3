"""From one start to a local optimum, within any limit on the cost."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.search.exact.exchange import Exchange
from caldesign.design.search.exact.objective import Charge, Layout
from caldesign.design.search.exact.slide import slide

# Gains in log efficiency below which another rough round, or another fine one, is not worth making.
_ROUGH_GAIN, _FINE_GAIN = 3e-3, 1e-4
_MOST_ROUNDS = 8
# The soft limit on the cost lies this far inside the true one, to leave room for rounding the settings.
_MARGIN = 3e-4
_FIRST_STIFFNESS, _STIFFENING = 4.0, 5.0


@dataclass(frozen=True)
class Descent:
    """`limit` is the most that the runs may cost. It is `thorough` if the model is cheap.

    `precision` is the relative noise of the model's sensitivities, which vary over the share `scale` of a range.
    """

    exchange: Exchange
    thorough: bool
    precision: float
    scale: float = 1.0
    limit: float = np.inf

    @property
    def strict(self) -> Exchange:
        """Return the exchange that never passes the limit."""
        return self.exchange if self.limit == np.inf else self.exchange.charging(Charge(self.limit, 0.0, np.inf))

    def rough(self, layout: Layout) -> Layout:
        """Return a layout that is good enough to judge the start by. It may be a little over the limit."""
        return self._within_limit(self._rough, layout, 3)

    def fine(self, layout: Layout) -> Layout:
        return self._within_limit(self._fine, layout, 6)

    def promise(self, layout: Layout) -> float:
        """Return the score of a rough layout, less what an excess of cost would take: information follows money."""
        return self.exchange.score(layout) - 2 * float(np.log(max(layout.cost / self.limit, 1.0)))

    def _rough(self, exchange: Exchange, layout: Layout) -> Layout:
        layout, moves = layout.copy(), exchange.moves
        # A pool covers a space of few coordinates well, and costs no call of the model. But a lone run would go
        # to the same place in it from every start.
        is_covered = not moves.shared.any() and (moves.listed or moves.free.sum() <= 3)
        for round_ in range(_MOST_ROUNDS + moves.free.sum()):
            before = exchange.score(layout)
            if not moves.shared.any() and (is_covered or (not round_ and len(layout) > 1)):
                exchange.over_pool(layout)
            if not is_covered:
                exchange.over_neighbours(layout)
                exchange.over_groups(layout)
            exchange.between_blocks(layout)
            if not exchange.score(layout) > before + _ROUGH_GAIN:
                break
        return layout

    def _fine(self, exchange: Exchange, layout: Layout) -> Layout:
        for _ in range(_MOST_ROUNDS if self.thorough else 3):
            if exchange.charge.stiffness < np.inf:
                layout = slide(
                    exchange, layout, 100 if self.thorough else 25, self.precision, self.scale, not self.thorough
                )
            layout, before = layout.copy(), exchange.score(layout)
            if not exchange.moves.shared.any():
                exchange.over_pool(layout)
            exchange.over_neighbours(layout)
            exchange.over_groups(layout)
            exchange.between_blocks(layout)
            if not exchange.score(layout) > before + max(_FINE_GAIN, 10 * self.precision):
                break
        return layout

    def _within_limit(self, improve: Callable[[Exchange, Layout], Layout], layout: Layout, rounds: int) -> Layout:
        """Improve under a charge for the cost that stiffens until the limit is met: the method of multipliers.

        A strict limit alone would not let one run become dearer while another becomes cheaper.
        """
        if self.limit == np.inf:
            return improve(self.exchange, layout)
        found = [layout]
        charge = Charge(self.limit * (1 - _MARGIN), 1.0, _FIRST_STIFFNESS)
        for _ in range(rounds):
            found.append(layout := improve(self.exchange.charging(charge), layout))
            multiplier = charge.slope(layout.cost)
            is_met = layout.cost <= self.limit and (
                layout.cost > self.limit * (1 - 3 * _MARGIN) or not charge.multiplier
            )
            if is_met or layout.costs.min() == layout.costs.max() == found[0].costs.max():
                break
            charge = replace(charge, multiplier=multiplier, stiffness=_STIFFENING * charge.stiffness)
        if improve == self._rough:
            return max(found[1:], key=self.promise)
        return improve(self.strict, max(found[::-1], key=self.strict.score))
