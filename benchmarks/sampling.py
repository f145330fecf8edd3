"""Effective samples a second of the default calibration, beside another checkout's."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.problems import cases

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


def tables(release: Path) -> dict[str, pd.DataFrame]:
    import caldesign
    from benchmarks.reality import realities

    rows = {}
    for noise in ("known", "unknown"):
        work = []
        for case in (case for case in cases() if case.half != "added"):
            problem = caldesign.load(case.settings)
            runs = caldesign.make_design(problem)[problem.region.names]
            values = realities(case, problem, 1)[1][0].measure(runs.to_numpy(), "runs")
            settings = case.settings | ({} if noise == "known" else {"response": {}})
            work += [(settings, runs.assign(y=each).to_dict("list")) for each in values[:2]]
        ours, theirs = rates(Path(caldesign.__file__).parents[1], work), rates(release / "src", work)
        rows[f"{noise} noise"] = {
            "joint": f"{np.exp(np.log(ours).mean()):,.0f}",
            "release 0.1.0": f"{np.exp(np.log(theirs).mean()):,.0f}",
            "ratio": f"{np.exp(np.log(ours / theirs).mean()):.2f}",
        }
    return {
        "Effective samples a CPU second, geometric mean over ten problems with and without a discrepancy": pd.DataFrame(
            rows
        ).T
    }
