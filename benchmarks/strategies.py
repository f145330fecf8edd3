"""Compare the strategies and the two calibration methods on twelve problems, in paired simulations."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import caldesign
from benchmarks.problems import Case, cases
from benchmarks.reality import DISCREPANCIES, KINDS, SIZED, realities
from caldesign.calibration.estimator import Estimator
from caldesign.models.build import direct_model
from caldesign.numerics.sampling import stream
from caldesign.problem.measurements import Measurements
from caldesign.study.ratios import geometric_interval
from caldesign.study.scores import FEW_DRAWS, score_datasets

PAPERS = {"method": "two_step", "location_scale": True}
# Each way of working is a design and a calibration. "paper" is the paper's whole method.
WAYS = {
    "paper": ({}, PAPERS),
    "robust": ({}, {}),
    "predictive": ({"strategy": "predictive"}, {}),
    "space_filling": ({"replicates": 0}, {}),
}
SMOOTH = ("smooth", *SIZED)


def run_way(case: Case, way: str, repeats: int, known_noise: bool) -> pd.DataFrame:
    warnings.simplefilter("ignore", caldesign.CaldesignWarning)
    design, calibration = WAYS[way]
    settings = case.settings | {"design": case.settings["design"] | design, "calibration": calibration}
    problem = caldesign.load(settings if known_noise else settings | {"response": {"name": "y"}})
    tests, worlds = realities(case, problem, repeats)
    runs = Measurements.blank(caldesign.make_design(problem)[problem.region.names].to_numpy(), 1)
    values = np.vstack([world.measure(runs.settings, "runs") for world in worlds])
    scores = score_datasets(
        Estimator.of(problem, direct_model(problem), runs.settings),
        [replace(runs, values=each[:, None]) for each in values],
        np.repeat([world.parameters for world in worlds], len(KINDS), axis=0),
        tests,
        np.vstack([world.measure(tests, "tests") for world in worlds])[..., None],
        stream(1, way),
        draws=FEW_DRAWS,
    )
    frame = pd.DataFrame({"kind": np.tile(KINDS, repeats), "repeat": np.repeat(range(repeats), len(KINDS))})
    frame = frame.assign(
        problem=case.name, half=case.half, way=way, rmspe=scores.rmspe[:, 0], coverage=scores.coverage[:, 0]
    )
    frame = frame.assign(
        parameter_error=scores.parameter_error, parameter_coverage=scores.parameters_covered.mean(axis=1)
    )
    if way != "paper":
        return frame
    told = [
        worlds[row.repeat].told_error(runs.settings, each, row.kind)
        for row, each in zip(frame.itertuples(), values, strict=True)
    ]
    return pd.concat([frame, frame.assign(way="told", parameter_error=told)])


def ratio(scores: pd.DataFrame, way: str, over: str, measure: str = "rmspe", by: str = "way") -> str:
    """Return a geometric mean ratio. A repeat's kinds and problems count as one observation."""
    logs = np.log(scores[measure]).groupby([scores["repeat"], scores[by]]).mean().unstack()
    return interval((logs[way] - logs[over]).to_numpy())


def interval(log_ratios: np.ndarray) -> str:
    return "{:.2f} ({:.2f}–{:.2f})".format(*geometric_interval(np.exp(log_ratios)))


def calibration_rows(scores: pd.DataFrame) -> dict[str, str]:
    """Return the joint fit beside the paper's, both on the robust design."""

    def of(*kinds: str) -> pd.DataFrame:
        return scores[scores["kind"].isin(kinds)]

    def coverage(kind: str) -> str:
        means = of(kind).groupby("way")["parameter_coverage"].mean()
        return f"{means['robust']:.2f} / {means['paper']:.2f}"

    rows = {
        f"parameter coverage, joint / two_step: {kind}": coverage(kind)
        for kind in ("none", *SIZED, "rough", "missing_term")
    }
    for name, kinds in (("none", ["none"]), ("smooth", SMOOTH)):
        rows[f"parameter error over the told fit's: {name}"] = ratio(of(*kinds), "robust", "told", "parameter_error")
        rows[f"parameter error over two_step's: {name}"] = ratio(of(*kinds), "robust", "paper", "parameter_error")
        rows[f"the told fit's over two_step's: {name}"] = ratio(of(*kinds), "told", "paper", "parameter_error")
    rows |= {f"RMSPE over two_step's: {kind}": ratio(of(kind), "robust", "paper") for kind in ("none", *DISCREPANCIES)}
    if "predictive" in set(scores["way"]):
        rows["RMSPE of predictive and joint over the paper's whole method"] = ratio(
            of(*DISCREPANCIES), "predictive", "paper"
        )
    return rows


def strategy_rows(scores: pd.DataFrame) -> dict[str, str]:
    return {
        "predictive": ratio(scores, "predictive", "robust"),
        "space_filling": ratio(scores, "space_filling", "robust"),
        "parameter error of predictive": ratio(scores, "predictive", "robust", "parameter_error"),
        "coverage of new measurements": f"{scores[scores['way'] == 'robust']['coverage'].mean():.2f}",
    }


def tables(repeats: int, known_noise: bool = True) -> dict[str, pd.DataFrame]:
    tasks = [(case, way) for case in cases() for way in WAYS]
    with ProcessPoolExecutor() as pool:
        scores = pd.concat(
            pool.map(partial(run_way, repeats=repeats, known_noise=known_noise), *zip(*tasks, strict=True)),
            ignore_index=True,
        )
    ten = scores[scores["half"] != "added"]
    groups = {"all ten": ten} | dict(iter(scores.groupby("half", sort=False)))
    by_kind = {kind: strategy_rows(ten[ten["kind"] == kind]) for kind in ("none", *DISCREPANCIES)}
    by_kind["any discrepancy"] = strategy_rows(ten[ten["kind"].isin(DISCREPANCIES)])
    return {
        "The joint fit against the paper's": pd.DataFrame(
            {name: calibration_rows(rows) for name, rows in groups.items()}
        ),
        "Strategies over robust, all with the joint fit": pd.DataFrame(by_kind).T,
    }
