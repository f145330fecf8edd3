"""One small run that calls on every dependency, for .ci/check-lowest."""

from pathlib import Path

import pandas as pd
import pytest
from support import changed, decay, run

pytestmark = pytest.mark.slow


def test_a_simulator_is_taken_from_design_to_report():
    Path("model.sh").write_text('awk "BEGIN {print $2 * exp(-$3 * $1)}"\n')
    # Invented data: 2 exp(-x/2), give or take 0.01.
    Path("data.csv").write_text("x,y\n0,2.01\n0,1.99\n1,1.22\n2,0.73\n2,0.74\n4,0.28\n7,0.05\n10,0.02\n")
    settings = changed(
        decay(),
        design={"draws": 4},
        calibration={"data": "data.csv"},
        study={"repeats": 1, "tau2": 0.01, "test_points": 20, "designs": ["robust", "factorial"]},
    )
    settings["model"] = {"command": "sh model.sh {x} {a} {b}", "files": "model.sh", "surrogate": {"runs": 60}}
    run(settings, "--cores", 2)
    results = Path("results/problem")
    posterior = pd.read_parquet(results / "posterior.parquet")
    assert posterior[["a", "b"]].median().tolist() == pytest.approx([2, 0.5], rel=0.1)
    assert len(pd.read_excel(results / "run_sheet.xlsx", engine="calamine")) == 8
    assert "data:image/" in (results / "report.html").read_text(encoding="utf-8")


def test_the_slurm_profile_is_understood():
    assert "dry-run" in run(decay(), "design", "--profile", "slurm", "--dry-run")
