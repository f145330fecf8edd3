"""Sweeps that improve a layout by one move at a time: point exchange (Cook and Nachtsheim, 1980), coordinate exchange
(Meyer and Nachtsheim, 1995), a group's shared coordinates (Jones and Goos, 2007) and swaps between blocks.

Each sweep changes the layout in place, and costs in proportion to the runs.
"""

from dataclasses import dataclass, replace

import numpy as np

from caldesign.design.criteria.block_effects import with_offsets, without_offsets
from caldesign.design.search.exact.moves import Moves
from caldesign.design.search.exact.objective import FREE, Charge, Layout, Objective, joined
from caldesign.numerics.arrays import Array, Indices, Mask, distinct_rows, evenly

_LEAST_GAIN = 1e-9
_FEW = 400  # candidates × cases that are all scored exactly. Of more, a shortlist is
_SHORTLIST = 6  # by each of two estimates
_TOGETHER = 8  # runs whose neighbours are evaluated in one call
_PARTNERS = 32  # that a run tries to swap blocks with
_MOST_NUMBERS = 4_000_000  # in one stack of matrices


@dataclass(frozen=True)
class Exchange:
    """`pool` is that of `moves`, evaluated. The `held` runs keep their own coordinates."""

    objective: Objective
    moves: Moves
    pool: Layout
    charge: Charge = FREE
    held: Mask | None = None

    def charging(self, charge: Charge) -> "Exchange":
        return replace(self, charge=charge)

    def score(self, layout: Layout) -> float:
        return self.objective.score(layout, self.charge)

    def over_pool(self, layout: Layout) -> None:
        """Give each run the best place in the pool. For when no coordinate is shared."""
        self._replace(layout, self._free(layout), self.pool)

    def over_neighbours(self, layout: Layout) -> None:
        """Give each run the best place beside itself, or at or beside another run with its shared coordinates."""
        for kin in self.kindred(layout):
            free = kin[np.isin(kin, self._free(layout))]
            free = free[np.lexsort(layout.runs[free].T)]
            for part in np.array_split(free, -(-len(free) // _TOGETHER)) if len(free) else ():
                runs = layout.runs[part]
                places = self.moves.neighbours(runs[distinct_rows(runs)])
                if self.moves.shared.any():
                    places = np.vstack([places, self.moves.fellows(runs[0])])
                others = layout.take(kin[evenly(len(kin), 64)])
                self._replace(
                    layout, part, joined(others, self.objective.candidates(places)) if len(places) else others
                )

    def over_groups(self, layout: Layout) -> None:
        """Move each group's shared coordinates. A group of held runs stays."""
        free = self._free(layout)
        for members, shared in self.moves.groups(layout.blocks):
            for _ in range(int(shared.sum()) * np.isin(members, free).any()):
                if not self._shift(layout, members, self.moves.shifted(layout.runs[members], shared)):
                    break

    def between_blocks(self, layout: Layout) -> Indices:
        """Swap runs that have the same shared coordinates between blocks. Return the runs' new blocks."""
        objective, count, totals = self.objective, self.objective.parameters, layout.totals()
        for kin in self.kindred(layout) if totals.shape[-1] > count else ():
            for index in kin:
                partners = np.roll(kin, -index)
                partners = partners[layout.blocks[partners] != layout.blocks[index]]
                if not len(partners := partners[evenly(len(partners), _PARTNERS)]):
                    continue
                partners = np.append(index, partners)  # a swap with itself gives the score to beat
                own, theirs = layout.blocks[index], layout.blocks[partners]
                change = layout.grams[partners] - layout.grams[index]
                before = without_offsets(totals[own], count) + without_offsets(totals[theirs], count)
                after = without_offsets(totals[own] + change, count) + without_offsets(totals[theirs] - change, count)
                scores = objective.scores(objective.information(totals) - before + after, 1.0, FREE)
                if scores[best := scores.argmax()] > scores[0] + _LEAST_GAIN:
                    totals[own] += change[best]
                    totals[theirs[best]] -= change[best]
                    layout.blocks[[index, partners[best]]] = theirs[best], own
        return layout.blocks

    def _free(self, layout: Layout) -> Indices:
        return np.arange(len(layout)) if self.held is None else np.flatnonzero(~self.held)

    def kindred(self, layout: Layout) -> list[Indices]:
        """Return the sets of runs whose shared coordinates are equal."""
        if not self.moves.shared.any():
            return [np.arange(len(layout))]
        labels = np.unique(layout.runs[:, self.moves.shared], axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]

    def _replace(self, layout: Layout, indices: Indices, candidates: Layout) -> None:
        """Put the best of the candidates in the place of each of some runs in turn, if that gains."""
        objective, count = self.objective, self.objective.parameters
        totals, settled = layout.totals(), set()
        information = objective.information(totals)
        score = float(objective.scores(information, layout.cost, self.charge))
        for index in indices:
            block, own = layout.blocks[index], layout.grams[index]
            if (key := (block, layout.runs[index].tobytes())) in settled:
                continue
            elsewhere, total = information - without_offsets(totals[block], count), totals[block]
            costs = layout.cost - layout.costs[index] + candidates.costs
            chosen = self._shortlist(elsewhere, total, own, candidates, costs)
            trials = elsewhere + without_offsets(total - own + candidates.grams[chosen], count)
            scores = objective.scores(trials, costs[chosen], self.charge)
            if scores[best := scores.argmax()] > score + _LEAST_GAIN:
                totals[block] += candidates.grams[chosen[best]] - own
                information, score = trials[best], scores[best]
                layout.put(index, candidates, chosen[best])
            else:
                settled.add(key)

    def _shortlist(self, elsewhere: Array, total: Array, own: Array, candidates: Layout, costs: Array) -> Indices:
        """Return the candidates that would add most to the design without a run, and to the design as it is.

        The first estimate keeps a hundredth of that run, without which the design may be singular.
        """
        criterion, count, cases = self.objective.criterion, self.objective.parameters, len(own)
        information = elsewhere + without_offsets(totals := np.stack([total - 0.99 * own, total]), count)
        inverse = with_offsets(criterion.inverse(information), totals).copy()
        offsets = np.arange(count, own.shape[-1])
        inverse[..., offsets, offsets] += 1 / (1 + totals[..., offsets, offsets])
        # The estimates fail for a run of high rank that carries much of the information.
        is_dominant = np.einsum("kij,kij->", inverse[1], own) > 1.5 * cases
        if len(candidates) * cases <= _FEW * (20 if is_dominant else 1) or len(candidates) <= 2 * _SHORTLIST:
            return np.arange(len(candidates))
        matrices = np.concatenate([with_offsets(criterion.gradient(information), totals), inverse])
        flat = candidates.grams.reshape(len(candidates), cases, -1).transpose(1, 2, 0)
        traces = matrices.reshape(4, cases, -1).swapaxes(0, 1) @ flat
        estimates = criterion.added(traces[:, :2], traces[:, 2:]).mean(axis=0) - self.charge.of(costs)
        return np.argpartition(-estimates, _SHORTLIST, axis=1)[:, :_SHORTLIST].ravel()

    def _shift(self, layout: Layout, members: Indices, options: Array) -> bool:
        """Give whole blocks the best of (options, members, coordinates) places. Return whether that gained."""
        objective, blocks, moved = self.objective, layout.blocks[members], False
        others = np.delete(layout.totals(), np.unique(blocks), axis=0)
        elsewhere, spent = objective.information(others), layout.cost - layout.costs[members].sum()
        score, size = self.score(layout), max(_MOST_NUMBERS // layout.grams[members].size, 1)
        for part in (options[start : start + size] for start in range(0, len(options), size)):
            trial = objective.layout(part.reshape(-1, part.shape[2]))
            grams = trial.grams.reshape(*part.shape[:2], *trial.grams.shape[1:])
            totals = np.stack([grams[:, blocks == block].sum(axis=1) for block in np.unique(blocks)])
            information = elsewhere + without_offsets(totals, objective.parameters).sum(axis=0)
            scores = objective.scores(information, spent + trial.costs.reshape(len(part), -1).sum(axis=1), self.charge)
            if scores[best := scores.argmax()] > score + _LEAST_GAIN:
                layout.put(members, trial, best * len(members) + np.arange(len(members)))
                score, moved = scores[best], True
        return moved
