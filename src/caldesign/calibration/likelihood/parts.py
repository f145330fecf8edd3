"""The shapes that one response's noise may have, as a grid.

A *part* fixes what has no closed-form integral: the length ℓ of correlated errors, the blocks' sd over the
noise's, and behind a surrogate the noise's level, since the surrogate's error does not grow with it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from caldesign.calibration.likelihood.covariance import LowRank, NoiseShape
from caldesign.calibration.observations import Observations
from caldesign.noise.grouping import indicators
from caldesign.numerics.arrays import Array, log_sum_exp

# ℓ is uniform in logs, from where the closest samples are all but independent to twice the longest run.
SHORTEST_LENGTH, LONGEST_LENGTH = 0.25, 2.0
# The blocks' sd over the noise's is half-Cauchy(1), between these.
BLOCK_RATIOS = (0.03, 60.0)
# Nodes on an axis when there are one, two and three, and for this many measurements or more, which narrow them all.
NODES, MANY_READINGS, FEW_NODES = (10, 7, 5), 500, 5
DEPTH = 9.0  # a grid ends where the log density has fallen by this


@dataclass(frozen=True)
class Part:
    """`level` is the noise's typical sd at which the shape is made. `length` and `block_ratio` are 0 for none."""

    level: float
    length: float = 0.0
    block_ratio: float = 0.0
    log_mass: float = 0.0

    def shape(self, data: Observations, sd: Array, error: Array | None) -> NoiseShape:
        """`sd` is each measurement's over the typical one, and `error` the root of a surrogate's covariance."""
        shape = NoiseShape(sd, None, data.chain.at(self.length) if data.chain and self.length else None)
        roots = [] if error is None else [error / self.level]
        roots += [] if data.blocks is None or not self.block_ratio else [self.block_ratio * indicators(data.blocks)]
        extra = LowRank.of_root(shape.whiten(np.hstack(roots).T).T) if roots else None
        return NoiseShape(
            sd, extra, shape.markov, None if error is not None else (sd.tobytes(), self.length, self.block_ratio)
        )


@dataclass(frozen=True)
class Grid:
    """`ends` has the range of the log of each of `Part`'s fields that varies. Nodes are the middles of equal steps."""

    level: float
    ends: dict[str, tuple[float, float]]
    nodes: int

    @classmethod
    def over(cls, data: Observations, level: float, levels: tuple[float, float] | None) -> "Grid":
        ends = {} if levels is None else {"level": levels}
        if data.chain:
            gaps = data.chain.gaps[np.isfinite(data.chain.gaps)]
            ends["length"] = (SHORTEST_LENGTH * float(np.quantile(gaps, 0.1)), LONGEST_LENGTH * data.longest_run)
        if data.blocks is not None:
            ends["block_ratio"] = BLOCK_RATIOS
        nodes = NODES[len(ends) - 1] if len(data) < MANY_READINGS else FEW_NODES
        return cls(
            level, {name: (float(np.log(low)), float(np.log(high))) for name, (low, high) in ends.items()}, nodes
        )

    def step(self, name: str) -> float:
        return (self.ends[name][1] - self.ends[name][0]) / self.nodes

    def parts(self) -> list[Part]:
        axes = {name: low + self.step(name) * (np.arange(self.nodes) + 0.5) for name, (low, _) in self.ends.items()}
        found, log_cell = [], float(np.log([self.step(name) for name in axes]).sum())
        for logs in product(*axes.values()):
            values = {"level": self.level} | dict(zip(axes, np.exp(logs).tolist(), strict=True))
            ratio = values.get("block_ratio")
            found.append(Part(**values, log_mass=log_cell + (float(np.log(ratio / (1 + ratio**2))) if ratio else 0.0)))
        return found

    def narrowed(self, log_density: Callable[[Part], float]) -> "Grid":
        """Close in on the posterior while it rests on under half of the nodes of an axis."""
        grid = self
        for _ in range(3 * bool(self.ends)):
            logs = np.reshape([log_density(part) for part in grid.parts()], [self.nodes] * len(self.ends))
            ends = dict(grid.ends)
            for axis, (name, (low, _)) in enumerate(grid.ends.items()):
                profile = log_sum_exp(np.moveaxis(logs, axis, 0).reshape(self.nodes, -1))
                inside = np.flatnonzero(profile >= profile.max() - DEPTH)
                # Fitted parameters absorb some of what is shared, so the true values lie higher than the fit shows.
                first, last = max(inside[0] - 0.5, 0), min(inside[-1] + 2, self.nodes)
                if inside[-1] - inside[0] + 1 < self.nodes / 2:
                    ends[name] = (low + first * grid.step(name), low + last * grid.step(name))
            if ends == grid.ends:
                break
            grid = Grid(self.level, ends, self.nodes)
        return grid
