"""The global search: descend from random starts, and from the best design so far with a part of it redrawn."""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.search.exact.descent import Descent
from caldesign.design.search.exact.objective import FREE, Charge, Layout
from caldesign.design.search.exact.replicates import gathered
from caldesign.numerics.arrays import Array, Indices

SAME_OPTIMUM = 2e-4  # in log efficiency
# The search stops when, after so many random starts, a few have come close to the best. Or when so many starts in a
# row have found none better.
LEAST_STARTS, CONFIRMATIONS, PATIENCE = 6, 4, 30
_CLOSE = 2e-3
# Or when it has spent this much, in units of about a millisecond for a formula. No result depends on the clock.
_MOST_EFFORT = 4_000
_PER_CALL, _PER_STEP, _PER_STEP_AND_CASE = 0.1, 0.3, 0.03


@dataclass(frozen=True)
class Multistart:
    """`run_effort` is the effort of evaluating one run in one case. `starts` overrides the rules for stopping."""

    descent: Descent
    blocks: int
    run_effort: float
    starts: int | None = None

    def best(self, most: int, rng: np.random.Generator, first: Layout | None = None) -> Layout | None:
        """Return the best layout found of `most` runs, or under a limit on the cost of at most that many.

        `first` is a start to try. The result is None if no start led to runs that are allowed and affordable.
        """
        descent, strict = self.descent, self.descent.strict
        usual, spent = self._usual_count(most, rng), self._effort()
        best: Layout | None = None
        highest, lift, idle = -np.inf, 0.0, 0
        promises: list[float] = []
        results: list[float] = []
        independent: list[float] = []
        for number in range(self.starts or 10 * PATIENCE):
            is_random = best is None or number < LEAST_STARTS or number % 3 == 0
            if number == 0 and first is not None:
                start: Layout | None = first
            elif is_random or best is None:
                start = self.random(self._varied(usual, most, rng) if number else usual, rng)
            else:
                start = self._kicked(best, most, rng)
            idle += 1
            if start is not None and np.isfinite(promise := descent.promise(rough := descent.rough(start))):
                known = [index for index, each in enumerate(promises) if abs(each - promise) < 1e-7]
                # A rough layout is refined if the most that refining has added so far would make it the best.
                score = results[known[0]] if known else promise
                if not known and (promise + 1.5 * lift > highest or number < 2):
                    score = strict.score(layout := descent.fine(rough))
                    lift = max(lift, score - promise) if score > highest - 0.05 else lift
                    idle = 0 if score > highest + SAME_OPTIMUM else idle
                    best, highest = (layout, score) if score > highest else (best, highest)
                promises.append(promise)
                results.append(score)
                independent += [score] * is_random
            confirmed = sum(each > highest - _CLOSE for each in independent) >= CONFIRMATIONS
            agreed = best is not None and number + 1 >= LEAST_STARTS and confirmed
            tired = idle >= PATIENCE or self._effort() - spent > _MOST_EFFORT
            if not self.starts and (agreed or tired):
                break
        if best is not None:
            best = gathered(strict, best)
        return best

    def random(self, count: int, rng: np.random.Generator) -> Layout | None:
        pool = self.descent.exchange.pool
        chosen, blocks = rng.choice(len(pool), count, replace=count > len(pool)), np.arange(count) % self.blocks
        if not self.descent.exchange.moves.shared.any():
            return replace(pool.take(chosen), blocks=blocks)
        return self._tied(pool.runs[chosen], blocks)

    def _tied(self, runs: Array, blocks: Indices) -> Layout | None:
        exchange = self.descent.exchange
        tied = exchange.moves.tied(runs, blocks)
        layout = None if tied is None else exchange.objective.layout(tied, blocks)
        return layout if layout is not None and np.isfinite(exchange.objective.score(layout, FREE)) else None

    def _kicked(self, layout: Layout, most: int, rng: np.random.Generator) -> Layout | None:
        """Redraw a few runs, a block or some coordinates. Under a limit on the cost, maybe add or drop runs too."""
        exchange, runs, blocks = self.descent.exchange, layout.runs, layout.blocks
        for _ in range(abs(change := self._varied(len(runs), most, rng) - len(runs))):
            sizes = np.bincount(blocks, minlength=self.blocks)
            if change > 0:
                runs, blocks = np.vstack([runs, runs[rng.integers(len(runs))]]), np.append(blocks, sizes.argmin())
            else:
                dropped = rng.choice(np.flatnonzero(sizes[blocks] == sizes.max()))
                runs, blocks = np.delete(runs, dropped, axis=0), np.delete(blocks, dropped)
        redrawn = np.zeros(runs.shape, dtype=bool)
        if self.blocks > 1 and rng.random() < 0.5:
            redrawn[blocks == rng.integers(self.blocks)] = True
        elif len(runs) < runs.shape[1]:
            redrawn[rng.integers(len(runs)), rng.choice(runs.shape[1], max(runs.shape[1] // 3, 1))] = True
        else:
            redrawn[rng.choice(len(runs), rng.integers(1, 3 + len(runs) // 4))] = True
        others = exchange.pool.runs[rng.choice(len(exchange.pool), len(runs))]
        return self._tied(exchange.moves.space.settle(np.where(redrawn, others, runs)), blocks)

    def _usual_count(self, most: int, rng: np.random.Generator) -> int:
        """Return how many runs the money buys, at the mean cost of those that give most information for theirs."""
        descent = self.descent
        if descent.limit == np.inf:
            return most
        start = self.random(min(most, max(4 * descent.exchange.objective.parameters, self.blocks)), rng)
        thrifty = replace(descent, exchange=descent.exchange.charging(Charge(multiplier=1.0)), limit=np.inf)
        costs = descent.exchange.pool.costs if start is None else thrifty.rough(start).costs
        return int(np.clip(descent.limit / costs.mean() + 1e-9, min(self.blocks, most), most))

    def _varied(self, count: int, most: int, rng: np.random.Generator) -> int:
        if self.descent.limit == np.inf:
            return count
        affordable = int(self.descent.limit / self.descent.exchange.pool.costs.min() + 1e-9)
        change = int(rng.integers(-1, 2) * rng.integers(1, 3 + count // 10))
        return max(min(count + change, most, affordable), min(self.blocks, most))

    def _effort(self) -> float:
        objective = self.descent.exchange.objective
        effort, cases = objective.effort, len(objective.base)
        by_case = _PER_CALL * effort.calls + self.run_effort * effort.runs + _PER_STEP_AND_CASE * effort.steps
        return cases * by_case + _PER_STEP * effort.steps
