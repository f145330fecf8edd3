"""Time caldesign beside the R packages that are installed, on the same input in one run."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import caldesign
from caldesign.bundle_paths import SNAKEFILE, examples
from caldesign.calibration.fitting.convergence import ess_and_rhat
from caldesign.models.build import direct_model
from caldesign.spacefill.maxpro import MaxPro

Row = dict[str, str]

BASELINE = """
rule all:
    input: expand("{n}.parquet", n=range(20))
rule one:
    output: "{n}.parquet"
    script: "one.py"
"""
BASELINE_JOB = """
import scipy.optimize, pyarrow, pyarrow.parquet
pyarrow.parquet.write_table(pyarrow.table({"a": [1]}), snakemake.output[0])
"""


def timed(work: Callable[[], Any], times: int = 3) -> tuple[float, Any]:
    """Return the median time, which leaves out the imports of a first call, and the answer."""
    seconds = []
    for _ in range(times):
        start, answer = time.perf_counter(), work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), answer


def peer(task: str, package: str, **inputs: np.ndarray) -> tuple[float, np.ndarray] | None:
    present = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    )
    if not present:
        print(f"skipped the peer for {task}: the R package {package} is not installed")
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for label, matrix in inputs.items():
            np.savetxt(folder / f"{label}.csv", matrix, delimiter=",")
        all_cores = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
        words = ["Rscript", Path(__file__).with_name("peers.R"), task, folder, package]
        subprocess.run(words, check=True, capture_output=True, env=all_cores)
        return float((folder / "seconds.txt").read_text()), np.loadtxt(folder / "answer.csv", delimiter=",")


def row(ours: tuple[float, Any], theirs: tuple[float, Any] | None, quality: Callable[[Any, Any], str]) -> Row:
    if theirs is None:
        return {"caldesign": f"{ours[0]:.3g} s", "peer": "skipped", "faster by": "", "quality": ""}
    times = {"caldesign": f"{ours[0]:.3g} s", "peer": f"{theirs[0]:.3g} s", "faster by": f"{theirs[0] / ours[0]:.3g}×"}
    return times | {"quality": quality(ours[1], theirs[1])}


def toy(**sections: Any) -> dict[str, Any]:
    return caldesign.load(examples()["toy"]).settings.model_dump(exclude_defaults=True) | sections


def augment(rng: np.random.Generator) -> Row:
    existing, candidates = rng.random((20, 10)), rng.random((16_384, 10))
    return row(
        timed(lambda: caldesign.maxpro_augment(existing, candidates, 100)),
        peer("augment", "MaxPro", existing=existing, candidates=candidates),
        lambda ours, theirs: "the same picks" if np.allclose(ours, theirs) else "OTHER PICKS",
    )


def support(rng: np.random.Generator) -> Row:
    return _support(rng.normal(size=(10_000, 10)))


def clustered_support(rng: np.random.Generator) -> Row:
    """Like a posterior with five modes of unequal mass, about 30 of their own deviations apart."""
    modes = 4 * rng.normal(size=(5, 3))
    chosen = rng.choice(len(modes), 10_000, p=[0.4, 0.25, 0.2, 0.1, 0.05])
    return _support(modes[chosen] + 0.3 * rng.normal(size=(10_000, 3)))


def _support(sample: np.ndarray) -> Row:
    within = np.mean([cdist(block, sample).mean() for block in np.split(sample, 10)])

    def energy(points: np.ndarray) -> float:
        return 2 * cdist(points, sample).mean() - cdist(points, points).mean() - within

    return row(
        timed(lambda: caldesign.support_points(sample, 200)),
        peer("support", "support", sample=sample),
        lambda ours, theirs: f"energy distance {energy(ours):.6f} against {energy(theirs):.6f}",
    )


def maxpro(rng: np.random.Generator) -> Row:
    criterion = MaxPro.continuous(10).criterion
    return row(
        timed(lambda: caldesign.maxpro_design(100, 10)),
        peer("maxpro", "MaxPro"),
        lambda ours, theirs: f"criterion {criterion(ours):.2f} against {criterion(theirs):.2f}",
    )


def design(rng: np.random.Generator) -> Row:
    settings = toy()
    return row(timed(lambda: caldesign.make_design(settings)), peer("design", "acebayes"), lambda *_: "")


def calibration(rng: np.random.Generator) -> Row:
    """Both sample the parameter and the noise under a uniform prior. Times are for 1,000 effective samples."""
    options = {"location_scale": False, "discrepancy": "never"}
    problem = caldesign.load(
        toy(parameters={"eta": {"prior": "uniform", "low": 0, "high": 1.5}}, response={}, calibration=options)
    )
    data = caldesign.make_design(toy())[["x1", "x2"]]
    data["y"] = direct_model(problem).evaluate(data.to_numpy(), np.array([0.5]))[:, 0] + 0.05 * rng.normal(size=8)
    seconds, fit = timed(lambda: caldesign.calibrate(problem, data))
    theirs = peer("calibration", "RobustCalibration", data=data.to_numpy())
    return row(
        (1000 * seconds / fit.parameters["ess"][0], fit.posterior["eta"]),
        theirs and (1000 * theirs[0] / ess_and_rhat(theirs[1][:, None])[0], theirs[1]),
        lambda ours, theirs: (
            f"posterior {ours.mean():.3f} ± {ours.std():.3f} against {theirs.mean():.3f} ± {theirs.std():.3f}"
        ),
    )


def study(rng: np.random.Generator) -> Row:
    """The fast path is timed on the default 1,020 data sets, and emcee on 102 of them."""
    settings = toy()["study"] | {"designs": ["robust"]}
    fast = timed(lambda: caldesign.compare(toy(study=settings)), 1)
    slow = timed(lambda: caldesign.compare(toy(study=settings | {"sampler": "emcee", "repeats": 2})), 1)
    return row(
        (fast[0] / len(fast[1]), fast[1]["rmspe"][: len(slow[1])]),
        (slow[0] / len(slow[1]), slow[1]["rmspe"]),
        lambda ours, theirs: f"mean RMSPE differs by {abs(ours.mean() / theirs.mean() - 1):.1%}",
    )


def pipeline(rng: np.random.Generator) -> Row:
    def snakemake(*options: object, **files: str) -> tuple[float, None]:
        with tempfile.TemporaryDirectory() as folder:
            for name, text in files.items():
                (Path(folder) / name).write_text(text)
            words = [sys.executable, "-m", "snakemake", "--cores", "2", *map(str, options)]
            return timed(lambda: subprocess.run(words, cwd=folder, check=True, capture_output=True), 1)[0], None

    ours, theirs = snakemake("--snakefile", SNAKEFILE), snakemake(**{"Snakefile": BASELINE, "one.py": BASELINE_JOB})
    return row(ours, theirs, lambda *_: f"{ours[0] / theirs[0]:.2f} times as long")


WORK = {
    "add 100 points to 20, from 16,384 in 10 factors (`MaxProAugment`)": augment,
    "200 support points of 10,000 in 10 dimensions (`sp`)": support,
    "the same of 10,000 in five clusters in 3 dimensions (`sp`)": clustered_support,
    "MaxPro design, 100 runs in 10 factors (`MaxProLHD`, `MaxPro`)": maxpro,
    "the toy's 8-run design, in process (`acenlm`)": design,
    "toy calibration, 1,000 effective samples (`rcalibration`)": calibration,
    "the study, one data set (our emcee path)": study,
    "the default `snakemake --cores 2` (20 near-empty jobs)": pipeline,
}


def tables() -> dict[str, pd.DataFrame]:
    return {
        "Time beside the peers": pd.DataFrame({name: work(np.random.default_rng(1)) for name, work in WORK.items()}).T
    }
