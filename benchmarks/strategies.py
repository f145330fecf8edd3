"""Compare the strategies on ten problems and five kinds of reality, in paired simulations."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import caldesign
from benchmarks.problems import Case, cases
from caldesign.models.build import direct_model
from caldesign.models.model import Model
from caldesign.numerics.kernels import RandomFunction
from caldesign.numerics.sampling import stream
from caldesign.problem.problem import Problem
from caldesign.study.ratios import geometric_interval
from caldesign.study.scores import score_datasets

DESIGNS = {"robust": {}, "predictive": {"strategy": "predictive"}, "space_filling": {"replicates": 0}}
KINDS = ("none", "smooth", "rough", "missing_term", "location_scale")
TEST_POINTS = 256


class Reality:
    """One repeat: true parameters from the central 90% of the prior, and a discrepancy of each kind."""

    def __init__(self, case: Case, problem: Problem, repeat: int, tests: np.ndarray, physics: Model) -> None:
        rng, self._region = stream(1, case.name, repeat), problem.whole_region
        self._model, self._physics = direct_model(problem), physics
        self.parameters = problem.priors.quantile(rng.uniform(0.05, 0.95, len(problem.priors)))
        self._spread = self._model.response(tests, self.parameters).std()
        self._shapes = [RandomFunction.draw(len(self._region), smoothness, rng, 256) for smoothness in (np.inf, 0.5)]
        self._length = np.sqrt(len(self._region)) * np.exp(rng.uniform(np.log(0.12), np.log(0.4)))
        self._size = self._spread * np.exp(rng.uniform(np.log(0.15), np.log(1.0)))
        self._shift, self._scale = rng.choice([-1, 1], 2) * rng.uniform(0.1, 0.3, 2)
        self._noise, self._keys = case.settings["response"]["noise_sd"], (case.name, repeat)

    def measure(self, settings: np.ndarray, purpose: str) -> np.ndarray:
        """Return (kinds, settings) noisy measurements."""
        model, points = self._model.response(settings, self.parameters), self._region.points(settings) / self._length
        means = [
            model,
            model + self._size * self._shapes[0](points),
            model + self._size * self._shapes[1](points / 2),
            self._physics.response(settings, self.parameters),
            self._shift * self._spread + (1 + self._scale) * model,
        ]
        return np.array(means) + self._noise * stream(1, purpose, *self._keys).normal(size=len(settings))


def realities(case: Case, problem: Problem, repeats: int) -> tuple[np.ndarray, list[Reality]]:
    tests = problem.region.values(problem.region.sample(TEST_POINTS, stream(1, "tests")))
    physics = direct_model(
        caldesign.load(case.settings | {"model": case.settings["model"] | {"formula": case.reality}})
    )
    return tests, [Reality(case, problem, repeat, tests, physics) for repeat in range(repeats)]


def run_case(case: Case, repeats: int, known_noise: bool) -> pd.DataFrame:
    warnings.simplefilter("ignore", caldesign.CaldesignWarning)
    settings = case.settings if known_noise else case.settings | {"response": {"name": "y"}}
    problem = caldesign.load(settings)
    tests, worlds = realities(case, problem, repeats)
    measured = np.vstack([world.measure(tests, "tests") for world in worlds])
    truths = np.repeat([world.parameters for world in worlds], len(KINDS), axis=0)
    frames = []
    for name, options in DESIGNS.items():
        plan = caldesign.make_design(settings | {"design": settings["design"] | options})
        runs = plan[problem.region.names].to_numpy()
        datasets = np.vstack([world.measure(runs, "runs") for world in worlds])
        scores = score_datasets(problem, direct_model(problem), runs, datasets, tests, measured, stream(1, name))
        misses = (problem.priors.warp(scores.parameters) - problem.priors.warp(truths)) / problem.priors.spread
        columns = {"kind": np.tile(KINDS, repeats), "repeat": np.repeat(range(repeats), len(KINDS))}
        columns |= {
            "rmspe": scores.rmspe,
            "coverage": scores.coverage,
            "parameter_error": np.sqrt((misses**2).mean(axis=1)),
        }
        frames.append(pd.DataFrame(columns).assign(problem=case.name, half=case.half, design=name))
    return pd.concat(frames)


def ratio(scores: pd.DataFrame, design: str, measure: str = "rmspe") -> str:
    """Return a design's geometric mean ratio to robust. A repeat's kinds and problems count as one observation."""
    logs = np.log(scores[measure]).groupby([scores["repeat"], scores["design"]]).mean().unstack()
    return interval((logs[design] - logs["robust"]).to_numpy())


def interval(log_ratios: np.ndarray) -> str:
    return "{:.2f} ({:.2f}–{:.2f})".format(*geometric_interval(np.exp(log_ratios)))


def summarise(scores: pd.DataFrame) -> dict[str, str]:
    exact, biased = scores[scores["kind"] == "none"], scores[scores["kind"] != "none"]
    return {
        "predictive, discrepancy": ratio(biased, "predictive"),
        "space_filling, discrepancy": ratio(biased, "space_filling"),
        "predictive, none": ratio(exact, "predictive"),
        "parameter error, discrepancy": ratio(biased, "predictive", "parameter_error"),
        "parameter error, none": ratio(exact, "predictive", "parameter_error"),
    }


def tables(repeats: int, known_noise: bool = True, half: str | None = None) -> dict[str, pd.DataFrame]:
    chosen = [case for case in cases() if half in (None, case.half)]
    with ProcessPoolExecutor() as pool:
        scores = pd.concat(
            pool.map(partial(run_case, repeats=repeats, known_noise=known_noise), chosen), ignore_index=True
        )
    groups = [*scores.groupby("problem", sort=False), *scores.groupby("half", sort=False), ("all", scores)]
    by_kind = {
        kind: {design: ratio(rows, design) for design in ("predictive", "space_filling")}
        | {
            f"coverage, {design}": f"{rows[rows['design'] == design]['coverage'].mean():.2f}"
            for design in ("robust", "predictive")
        }
        for kind, rows in scores.groupby("kind", sort=False)
    }
    return {
        "Ratios to robust, by problem": pd.DataFrame({name: summarise(rows) for name, rows in groups}).T,
        "RMSPE ratios to robust, by kind of discrepancy": pd.DataFrame(by_kind).T,
    }
