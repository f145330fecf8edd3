"""Effective samples a second of the default calibration, beside that of release 0.1.0."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import caldesign
from benchmarks.problems import cases
from benchmarks.reality import realities
from benchmarks.release import ROOT, unpack_release

TURNS = 3
# It uses the public interface alone, so that it runs on any release.
SCRIPT = """
import json, sys, time, warnings
import caldesign
warnings.simplefilter("ignore")
rates = []
for settings, data in json.load(sys.stdin):
    started = time.process_time()
    fit = caldesign.calibrate(settings, data)
    rates.append(fit.parameters["ess"][: len(settings["parameters"])].min() / (time.process_time() - started))
print(json.dumps(rates))
"""


def rates(source: Path, work: list) -> np.ndarray:
    """The first calibration only pays for the imports."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        input=json.dumps([work[0], *work]),
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return np.array(json.loads(done.stdout)[1:])


def tables() -> dict[str, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        return beside(Path(folder)) if unpack_release(Path(folder)) else {}


def beside(release: Path) -> dict[str, pd.DataFrame]:
    rows = {}
    for noise in ("known", "unknown"):
        work = []
        for case in (case for case in cases() if case.half != "added"):
            problem = caldesign.load(case.settings)
            runs = caldesign.make_design(problem)[problem.region.names]
            values = realities(case, problem, 1)[1][0].measure(runs.to_numpy(), "runs")
            settings = case.settings | ({} if noise == "known" else {"response": {}})
            work += [(settings, runs.assign(y=each).to_dict("list")) for each in values[:2]]
        # The machine's speed drifts, so the two take turns, and each data set counts at its quickest.
        turns = [[rates(source / "src", work) for source in (ROOT, release)] for _ in range(TURNS)]
        ours, theirs = np.max(turns, axis=0)
        rows[f"{noise} noise"] = {
            "joint": f"{np.exp(np.log(ours).mean()):,.0f}",
            "release 0.1.0": f"{np.exp(np.log(theirs).mean()):,.0f}",
            "ratio": f"{np.exp(np.log(ours / theirs).mean()):.2f}",
        }
    return {"Effective samples a CPU second, geometric mean over ten problems": pd.DataFrame(rows).T}
