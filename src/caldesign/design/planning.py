"""What every stage after the search works from: the problem, the solved draws and their optima."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caldesign.design.local_model import LocalModel, local_models, typical_spreads
from caldesign.design.run_space import RunSpace
from caldesign.design.series.space import run_space
from caldesign.models.model import Model
from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.problem.region import Region
from caldesign.problem.responses import ASSUMED_NOISE, Response
from caldesign.problem.times import settable_times
from caldesign.tables.store import Table

# Up to this share of the draws may be set aside, if the others then work in over 1 / CONFINED times the space.
MOST_SET_ASIDE, CONFINED = 0.2, 0.8


@dataclass(frozen=True)
class Runs:
    """`points` is (runs, factors) on the unit cube, and `roles` says why each run is made.

    In a series both have a row for each sample, and a run is `samples` consecutive rows. `blocks` labels them.
    """

    points: Array
    roles: NDArray[np.str_]
    samples: int = 1
    blocks: Indices | None = None

    @classmethod
    def all_as(cls, points: Array, role: str) -> "Runs":
        return cls(points, np.full(len(points), role))

    @classmethod
    def of(cls, table: Table, region: Region) -> "Runs":
        blocks = None if "block" in region.names else table.columns.get("block")
        samples = len(table) // len(np.unique(table["run"])) if len(table) else 1
        return cls(region.points_in(table), table["role"], samples, blocks)

    @classmethod
    def of_runs(cls, space: RunSpace, runs: Array, role: str) -> "Runs":
        return cls(space.points(runs), np.full(len(runs) * space.samples, role), space.samples)

    @property
    def count(self) -> int:
        return len(self.points) // self.samples

    def __add__(self, other: "Runs") -> "Runs":
        samples = max(self.samples, other.samples)
        return Runs(np.vstack([self.points, other.points]), np.concatenate([self.roles, other.roles]), samples)

    def table(self, region: Region) -> Table:
        columns = {"run": np.arange(1, self.count + 1).repeat(self.samples), "role": self.roles}
        columns |= {} if self.blocks is None else {"block": self.blocks}
        return Table(columns | region.columns(region.values(self.points)))


@dataclass(frozen=True)
class Planning:
    """`local` has the draws' optima. `learnt` is the discrepancy table of the existing runs' calibration."""

    problem: Problem
    model: Model
    draws: Table
    local: Table
    learnt: Table | None = None

    def with_design(self, **changes: Any) -> "Planning":
        changed = replace(self, problem=self.problem.with_design(**changes))
        vars(changed).update({name: getattr(self, name) for name in ("models", "trusted", "region", "working_region")})
        return changed

    @cached_property
    def models(self) -> dict[int, LocalModel]:
        """Return the model of each draw that has a local design."""
        return local_models(self.problem, self.model, self.draws.take(np.isin(self.draws["draw"], self.local["draw"])))

    @cached_property
    def trusted(self) -> dict[int, LocalModel]:
        """Return `models`, without the few whose failures alone would confine the runs to a part of the region."""
        if not any(self._recorded("failures")):
            return self.models
        works = self._working
        order = np.argsort(works.sum(axis=1), kind="stable")
        most = min(math.ceil(MOST_SET_ASIDE * len(order)), (len(order) - 1) // 2)
        rooms = np.array([works[order[left_out:]].all(axis=0).sum() for left_out in range(most + 1)])
        aside = np.array(list(self.models))[order[: np.argmax(rooms >= CONFINED * rooms[-1])]]
        return {number: draw for number, draw in self.models.items() if number not in aside}

    def some_models(self, most: int) -> dict[int, LocalModel]:
        chosen = stream(self.problem.seed, "some draws").permutation(list(self.trusted))[:most]
        return {number: self.models[number] for number in sorted(chosen.tolist())}

    @cached_property
    def region(self) -> Region:
        """Return the settings that the design may choose: in a series, those of single samples."""
        return settable_times(self.working_region, self.problem.settings.series)

    @cached_property
    def space(self) -> RunSpace:
        return run_space(self.problem, self.region, self.draws)

    @cached_property
    def working_region(self) -> Region:
        """Return the part of the region where the model works for every trusted draw, or for as many as can be.

        Its factors have the digits that the optima need.
        """
        region, draws = self.problem.region, self.trusted.values()
        if digits := self._recorded("digits"):
            region = region.with_digits(np.max(digits, axis=0).tolist())
        if not any(self._recorded("failures")):
            return region
        counts = self._working[np.isin(list(self.models), list(self.trusted))].sum(axis=0)
        needed = np.quantile(counts[counts > 0], 0.95, method="higher")
        return region.restricted(lambda points: np.sum([draw.works(points) for draw in draws], axis=0) >= needed)

    @cached_property
    def readable_region(self) -> Region:
        """Return the part of `region` where, for most draws, some response is within its instrument's limits."""
        region, draws = self.region, self.some_models(12).values()

        def readable(points: Array) -> Mask:
            likely = np.mean([draw.readable(points).any(axis=1) for draw in draws], axis=0) >= 0.5
            return likely & region.usable(points) if region.usable else likely

        limited = all(response.is_limited for response in self.problem.responses)
        return region.restricted(readable) if limited and readable(self.reference).any() else region

    @cached_property
    def reference(self) -> Array:
        """Return the points over which predictions are averaged."""
        return self.sample(self.working_region, min(128 * len(self.region) + 128, 512), "reference")

    @cached_property
    def spreads(self) -> Array:
        """Return each response's typical standard deviation over the region, on its link scale."""
        return typical_spreads([draw.linked(self.reference) for draw in self.some_models(12).values()])

    @cached_property
    def noise_unit(self) -> float:
        """Return the noise sd of a measurement of weight 1. It is 1 unless all weigh alike."""
        response = self.problem.responses[0]
        if not next(iter(self.models.values())).weighting.is_uniform:
            return 1.0
        sd = response.known.get("noise_sd")
        if sd is None and (learnt := self.learnt_of(response)) is not None:
            sd = float(np.exp(learnt["probability"] @ np.log(learnt["noise_sd"])))
        return float(response.noise.link_sd(np.zeros(()), {"noise_sd": sd or ASSUMED_NOISE * self.spreads[0]}))

    @cached_property
    def noise_sds(self) -> Array:
        """Return each response's median noise over the region, on its link scale."""
        return self.noise_unit * np.nanmedian(
            [d.link_sds(self.reference) for d in self.some_models(12).values()], (0, 1)
        )

    def learnt_of(self, response: Response) -> Table | None:
        learnt = self.learnt
        if learnt is None or not response.keyed or "response" not in learnt.columns:
            return learnt
        return learnt.take(learnt["response"] == response.name)

    @property
    def fewest_settings(self) -> int:
        """Return how few settings determine the parameters, with any existing runs: q, for one response."""
        return self._typical("fewest")

    @property
    def optimal_settings(self) -> int:
        """Return m, the number of settings in a draw's optimum: q, for one response."""
        says_more = len(self.problem.responses) > 1 or self.problem.settings.series
        return self._typical("settings") if says_more else len(self.problem.priors)

    @property
    def settings(self) -> int:
        """Return the number of D-optimal settings to replicate: m, or fewer if the budget is small."""
        design = self.problem.design
        room = (self.problem.runs - 2 * (design.extrema != "none")) // max(design.replicates, 1)
        return min(self.optimal_settings, max(room, self.fewest_settings))

    def optima(self, role: str, response: Response | None = None) -> tuple[Array, Table]:
        """Return the draws' optima in one role, as points and as rows of `local`."""
        rows = self.local.take(self.local["role"] == role)
        rows = rows.take(rows["response"] == response.name) if response and response.keyed else rows
        return self.problem.region.points_in(rows), rows

    @property
    def is_quick(self) -> bool:
        """Whether the model can be evaluated at thousands of points for many draws."""
        return self.model.cheap or self.problem.surrogate is not None

    def sample(self, region: Region, count: int, purpose: str, edges: float = 0.0) -> Array:
        """Return points at which the model will be evaluated for many draws: fewer if it is slow."""
        points = region.sample(count if self.is_quick else count // 8, stream(self.problem.seed, purpose), edges)
        return points if len(points) else region.settle(region.points_in(self.local)[:count])

    @cached_property
    def _working(self) -> Mask:
        """Return (draws, points): where each of `models` works, over the region and at some of the optima."""
        region = self.problem.region
        points = np.vstack([self.sample(region, 512, "usable"), region.points_in(self.local)[:64]])
        return np.array([draw.works(points) for draw in self.models.values()])

    def _recorded(self, key: str) -> list[Any]:
        return [record[key] for record in self.local.details["searches"] if key in record]

    def _typical(self, key: str) -> int:
        return int(np.quantile(self._recorded(key) or [len(self.problem.priors)], 0.5, method="higher"))
