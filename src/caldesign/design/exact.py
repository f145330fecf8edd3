"""A problem set up for the exact search: its pool of runs, its moves, its aim, and how hard to try."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from caldesign.design.aim import SINGULAR, Aim, case_rows, independent_targets, whitening
from caldesign.design.costs import Costs
from caldesign.design.criteria.covariance import SIZES, GeneralisedVariance
from caldesign.design.criteria.criterion import grams
from caldesign.design.criteria.precision import Precision
from caldesign.design.focus import focus_of, relative_gradients
from caldesign.design.local_model import LocalModel
from caldesign.design.planning import Planning
from caldesign.design.samples import Samples
from caldesign.design.search.exact.descent import Descent
from caldesign.design.search.exact.exchange import Exchange
from caldesign.design.search.exact.moves import Moves
from caldesign.design.search.exact.objective import Layout, working
from caldesign.design.strategies.discrimination import Imitation, Rival
from caldesign.design.weighting import typical_sizes
from caldesign.errors import CaldesignError, warn
from caldesign.numerics.arrays import Array, Indices, Mask, distinct_rows, evenly
from caldesign.numerics.sampling import stream
from caldesign.problem.factors import SIGNIFICANT_DIGITS
from caldesign.problem.measurements import Measurements
from caldesign.tables.store import Table

_MOST_NUMBERS = 10_000_000  # in the pool's information matrices: 80 MB
_IMITATED_SAMPLES = 256  # that stand for the whole region when a rival is first fitted
_LEAST_TOLERANCE = 1e-7  # of whitened singular values: below it, a design's information is rounding error


@dataclass(frozen=True)
class Exact:
    """A `quick` one has fewer draws and a smaller pool, and is for estimates."""

    planning: Planning
    quick: bool = False
    _imitations: dict[tuple[int, str], Imitation] = field(default_factory=dict)

    @cached_property
    def draws(self) -> dict[int, LocalModel]:
        most = 128 if self.planning.model.cheap else 32 if self.planning.is_quick else 8
        return self.planning.some_models(most // 16 + 2 if self.quick else most)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.planning.problem)

    @cached_property
    def block_sds(self) -> Array | None:
        return block_sds(self.planning)

    @property
    def run_effort(self) -> float:
        """Return the effort of evaluating one run for one draw, where 1 is about a millisecond."""
        if self.is_cheap:
            return 0.001 * self.planning.space.samples
        return 0.2 if self.planning.is_quick else 0.5

    @cached_property
    def pool(self) -> Array:
        """Return runs from all over the space, and the draws' own optima, which may lie where no sample falls."""
        planning, space = self.planning, self.planning.space
        rng, free = stream(planning.problem.seed, "exact pool"), int(self._free.sum())
        width = len(planning.problem.priors) + len(planning.problem.responses)
        room = max(_MOST_NUMBERS // (len(self.draws) * width * max(width, space.samples)), 4 * width)
        if space.region.candidates is not None:
            return space.sample(min(50_000 if planning.is_quick else 2048, 8 * room), rng)
        count = min(256 * max(free, 1), 1024) if self.is_cheap else 8 * (free + width)
        runs = [space.sample(min(count // (1 + self.quick), room), rng, edges=0.3)]
        if not planning.problem.settings.series:
            optima = planning.optima("d_optimal")[0]
            optima = optima[distinct_rows(optima)]
            runs.append(space.settle(optima[evenly(len(optima), min(count // 2, room))]))
        pool = np.vstack(runs)
        return pool[distinct_rows(pool)]

    @cached_property
    def moves(self) -> Moves:
        planning, space, blocks = self.planning, self.planning.space, self.planning.problem.design.blocks
        fixed = np.isin([factor.name for factor in space.factors], blocks.fixed if blocks else [])
        thorough, listed = self.is_cheap, space.region.candidates is not None
        nudges = [0.03, 0.006, 0.001] if thorough else [0.03]
        nudges += [nudge * self._scale for nudge in nudges] if self._scale < 1 else []
        jumps = 11 if thorough else 5 if planning.is_quick else 3
        return Moves(space, space.factors, self.pool, self._free, fixed, space.shared, jumps, nudges, listed)

    def aim_at(self, samples: Samples) -> Aim:
        """Return the aim for judging or improving a design. Only that of `discrimination` depends on the design."""
        return self._rivalry(samples)[0] if self.discriminates else self.aim

    @property
    def aim(self) -> Aim:
        return self._screened[0]

    @property
    def aim_in_words(self) -> str:
        problem = self.planning.problem
        if self.discriminates:
            return f"tell the model from {' and '.join(problem.alternatives)}"
        return f"determine {', '.join(focus_of(problem))}"

    @property
    def is_cheap(self) -> bool:
        """Whether the model costs less than the arithmetic round it."""
        problem, model = self.planning.problem, self.planning.model
        return model.cheap and problem.settings.model.kind in ("formula", "python") and not problem.surrogate

    @property
    def discriminates(self) -> bool:
        return self.planning.problem.design.criterion == "discrimination"

    def descent(self, samples: Samples | None = None, limit: float = np.inf) -> Descent:
        """Return the local search. Under `discrimination`, the rivals are fitted to `samples` if there are any."""
        aim, rows = self._rivalry(samples) if samples and self.discriminates else self._screened
        space, precision = self.planning.space, self.planning.model.precision
        objective = aim.objective(space, partial(self.costs.of_runs, space))
        rows = np.nan_to_num(rows) if space.region.usable else rows
        whitened = aim.whitened(*np.split(rows, [aim.transform.shape[1]], axis=3))
        pool = working(
            Layout(self.pool, np.zeros(len(self.pool), dtype=int), grams(whitened), objective.costs(self.pool))
        )
        if not len(pool):
            raise CaldesignError("no setting was found where the model works for all the draws. Narrow the priors.")
        thorough = self.is_cheap and not self.quick
        return Descent(Exchange(objective, self.moves, pool), thorough, precision, self._scale, limit)

    def samples(self, runs: Array, blocks: Indices) -> Samples:
        space = self.planning.space
        return Samples(space.points(runs), None, blocks.repeat(space.samples), self.block_sds)

    @cached_property
    def _free(self) -> Mask:
        series = self.planning.problem.settings.series
        given = series.along if series and series.at else None
        return np.array([factor.name != given for factor in self.planning.space.factors])

    @cached_property
    def _scale(self) -> float:
        """Return the share of a range over which the sensitivities vary, as the digits that the optima need show."""
        if self.planning.problem.settings.series:
            return 1.0
        return 10.0 ** (SIGNIFICANT_DIGITS - max(factor.digits for factor in self.planning.region.factors))

    @cached_property
    def _screened(self) -> tuple[Aim, Array]:
        """Return the aim, and the pool's rows for its cases."""
        if self.discriminates:
            return self._rivalry(self._everywhere)
        problem, cases = self.planning.problem, list(self.draws.values())
        names, size = focus_of(problem), SIZES[problem.design.criterion]
        targets = relative_gradients(problem.priors, names, np.array([case.draw.parameters for case in cases]))
        rows = self._pool_rows(cases)
        transform, estimable = self._whitening(cases, rows, targets, bool(problem.design.focus))
        if not (kept := np.asarray(estimable.all(axis=1))).any():
            raise CaldesignError(
                no_design_estimates(
                    np.array(names)[~estimable[estimable.sum(axis=1).argmax()]].tolist(), bool(problem.design.focus)
                )
            )
        if not kept.all() and not self.quick:
            warn(f"For {(~kept).sum()} of the {len(kept)} draws no design can {self.aim_in_words}. They are left out.")
        cases = [case for case, keep in zip(cases, kept, strict=True) if keep]
        if problem.design.focus:
            targets = independent_targets(size, targets[kept], np.array([case.prior_sds for case in cases]))
        else:
            targets = targets[kept]
        criterion = Precision.of(size, transform[kept].swapaxes(1, 2) @ targets)
        numbers = np.array(list(self.draws))[kept]
        return Aim(cases, numbers, transform[kept], criterion, self.block_sds, self._tolerance), rows[kept]

    @property
    def _tolerance(self) -> float:
        return min(max(30 * self.planning.model.precision, _LEAST_TOLERANCE), 1e-5)

    def _pool_rows(self, cases: list[LocalModel]) -> Array:
        return self.planning.space.blocks(lambda points: case_rows(cases, points, self.block_sds), self.pool)

    def _whitening(self, cases: list[LocalModel], rows: Array, targets: Array, partial_aim: bool) -> tuple[Array, Mask]:
        """Only an aim that is a part of the parameters can do without a mix of them whose effect is mere noise."""
        count = targets.shape[1]
        stacked = np.nan_to_num(rows[..., :count]).reshape(len(cases), -1, count)
        stacked = np.concatenate([stacked, [case.existing_rows for case in cases]], axis=1)
        noise = min(max(30 * self.planning.model.precision, 1e-12), 1e-5)
        return whitening(stacked, targets, noise if partial_aim else SINGULAR)

    @cached_property
    def _everywhere(self) -> Samples:
        space = self.planning.space
        return Samples(space.points(self.pool[evenly(len(self.pool), max(_IMITATED_SAMPLES // space.samples, 16))]))

    @cached_property
    def _pairs(self) -> list[tuple[int, Rival]]:
        """Return each draw with each rival that cannot imitate it over the whole region."""
        pairs, precision = [], self.planning.model.precision
        for rival in (Rival(name, each) for name, each in self.planning.problem.alternatives.items()):
            fits = {number: rival.imitate(draw, self._everywhere) for number, draw in self.draws.items()}
            self._imitations.update({(number, rival.name): fit for number, fit in fits.items()})
            if not all(np.isfinite(fit.miss) for fit in fits.values()):
                raise CaldesignError(
                    f"alternatives.{rival.name}: no value from its priors makes it finite over the whole region, so "
                    "it cannot be fitted to the model. Check it, or narrow the factors' ranges."
                )
            apart = [number for number, fit in fits.items() if not rival.is_exact(fit, precision)]
            if not apart:
                raise CaldesignError(
                    f"alternatives.{rival.name} can imitate the model exactly, so no runs could tell against it. Swap "
                    f"the two: make {rival.name} the model, and the model the alternative. Or narrow its priors, so "
                    "that they leave out the imitation."
                )
            if len(apart) < len(fits) and not self.quick:
                warn(
                    f"{rival.name} can imitate the model exactly for {len(fits) - len(apart)} of the {len(fits)} "
                    "draws. No runs could tell them apart there, so the design is for the other draws."
                )
            pairs += [(number, rival) for number in apart]
        return pairs

    def _rivalry(self, samples: Samples) -> tuple[Aim, Array]:
        """Return the aim about each rival's best imitation at some samples, and the pool's rows for it."""
        width = 1 + max(len(rival.problem.priors) for _, rival in self._pairs)
        cases = []
        for number, rival in self._pairs:
            fit = self._imitations[number, rival.name]
            fit = fit if samples is self._everywhere else rival.imitate(self.draws[number], samples, fit)
            cases.append(rival.case(self.draws[number], fit, width))
        targets, rows = np.tile(np.eye(width)[:, -1:], (len(cases), 1, 1)), self._pool_rows(cases)
        transform = self._whitening(cases, rows, targets, partial_aim=True)[0]
        criterion = Precision(GeneralisedVariance(), transform.swapaxes(1, 2) @ targets)
        numbers = np.array([number for number, _ in self._pairs])
        return Aim(cases, numbers, transform, criterion, self.block_sds, self._tolerance), rows


def samples_of(planning: Planning, design: Table) -> Samples:
    problem, region, sizes = planning.problem, planning.region, None
    blocks = design.columns.get("block") if problem.design.blocks else None
    if stated := {
        name: design[name] for each in problem.responses for name in each.columns.values() if name in design.columns
    }:
        rows = replace(Measurements.blank(region.values_in(design), len(problem.responses)), columns=stated)
        sizes = tuple(rows.sizes(each, rows.typical() | typical_sizes(problem)) for each in problem.responses)
    return Samples(region.points_in(design), design["run"], blocks, block_sds(planning), sizes)


def block_sds(planning: Planning) -> Array | None:
    """Return each response's sd of a block's offset, as `Samples` takes it. It is None without blocks."""
    if (blocks := planning.problem.design.blocks) is None:
        return None
    if next(iter(planning.models.values())).weighting.is_uniform:
        return np.array([float(blocks.sd_ratio)])
    return blocks.sd_ratio * planning.noise_sds


def no_design_estimates(names: list[str], is_focus: bool) -> str:
    if not is_focus:
        return f"no design determines {', '.join(names)} at any draw. Check the priors and guesses."
    return (
        f"design.focus: no design can estimate {' or '.join(names)}. Either it does not vary smoothly with the "
        "parameters, or a change in it can be undone by them at every allowed setting. Focus on a quantity that the "
        "measurements determine, hold a parameter fixed, or allow more settings."
    )
