"""What every stage after the search works from: the problem, the solved draws and their optima."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caldesign.models.build import drawn_models
from caldesign.models.model import Draw, Model
from caldesign.numerics.arrays import Array, Mask
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.problem.region import Region
from caldesign.tables.store import Table

# The noise to plan for, as a share of the model's spread, when the user knows of none.
ASSUMED_NOISE = 0.05


@dataclass(frozen=True)
class Runs:
    points: Array
    roles: NDArray[np.str_]

    @classmethod
    def all_as(cls, points: Array, role: str) -> "Runs":
        return cls(points, np.full(len(points), role))

    @classmethod
    def of(cls, table: Table, region: Region) -> "Runs":
        return cls(region.points_in(table), table["role"])

    def __add__(self, other: "Runs") -> "Runs":
        return Runs(np.vstack([self.points, other.points]), np.concatenate([self.roles, other.roles]))

    def table(self, region: Region) -> Table:
        columns = {"run": np.arange(1, len(self.points) + 1), "role": self.roles}
        return Table(columns | region.columns(region.values(self.points)))


@dataclass(frozen=True)
class Planning:
    """`learnt` is the discrepancy table of the existing runs' calibration, in a follow-up design."""

    problem: Problem
    model: Model
    draws: Table
    local: Table
    learnt: Table | None = None

    def with_design(self, **changes: Any) -> "Planning":
        changed = replace(self, problem=self.problem.with_design(**changes))
        vars(changed).update({name: getattr(self, name) for name in ("models", "region")})
        return changed

    @cached_property
    def models(self) -> dict[int, Draw]:
        """Return the model of each draw that has a local design."""
        solved = self.draws.take(np.isin(self.draws["draw"], self.local["draw"]))
        return dict(zip(solved["draw"].tolist(), drawn_models(self.problem, self.model, solved), strict=True))

    def some_models(self, most: int) -> dict[int, Draw]:
        chosen = stream(self.problem.seed, "some draws").permutation(list(self.models))[:most]
        return {number: self.models[number] for number in sorted(chosen.tolist())}

    @cached_property
    def region(self) -> Region:
        """Return the part of the region where the model works for every draw, or for as many as can be."""
        region = self.problem.region
        if not any(record["failures"] for record in self.local.details["searches"]):
            return region

        def working(points: Array) -> Array:
            return np.sum([np.isfinite(draw.response(points)) for draw in self.models.values()], axis=0)

        counts = working(np.vstack([self.sample(region, 512, "usable"), region.points_in(self.local)[:64]]))
        needed = np.quantile(counts[counts > 0], 0.95, method="higher")

        def usable(points: Array) -> Mask:
            return working(points) >= needed

        return region.restricted(usable)

    @cached_property
    def reference(self) -> Array:
        """Return the points over which predictions are averaged."""
        return self.sample(self.region, min(128 * len(self.region) + 128, 512), "reference")

    @cached_property
    def spread(self) -> float:
        """Return the typical standard deviation of the model over the region."""
        responses = [draw.response(self.reference) for draw in self.some_models(12).values()]
        responses = [each[np.isfinite(each)] for each in responses if np.isfinite(each).any()]
        spread = np.median([each.std() for each in responses])
        return float(spread or np.concatenate(responses).std() or 1.0)

    @cached_property
    def noise_sd(self) -> float:
        known = self.problem.settings.response.noise_sd
        if known is None and self.learnt is not None:
            return float(np.exp(self.learnt["probability"] @ np.log(self.learnt["noise_sd"])))
        return known or ASSUMED_NOISE * self.spread

    def optima(self, role: str) -> tuple[Array, Table]:
        rows = self.local.take(self.local["role"] == role)
        return self.problem.region.points_in(rows), rows

    def sample(self, region: Region, count: int, purpose: str, edges: float = 0.0) -> Array:
        """Return points at which the model will be evaluated for many draws: fewer if it is slow."""
        count = count if self.problem.settings.model.vectorized or self.problem.surrogate else count // 8
        points = region.sample(count, stream(self.problem.seed, purpose), edges)
        return points if len(points) else region.settle(region.points_in(self.local)[:count])
