"""The user's own runs beside ours."""

from pathlib import Path

import numpy as np
import pytest
from aims.aim_problems import about, line, measures, optimal
from support import changed, problem, span, write

import caldesign
from caldesign.cli import main

EVEN = np.linspace(0, 1, 6)
KNOWN = changed(line(6), response={"noise_sd": 0.1})


def test_evenly_spaced_runs_on_a_line():
    found = measures(caldesign.diagnose(KNOWN, design={"x": EVEN}))
    assert found["relative_efficiency"] == pytest.approx(EVEN.std() / 0.5)
    assert found["d_efficiency_median"] == pytest.approx(EVEN.std() / 0.5, rel=1e-3)
    rows = np.column_stack([EVEN**0, EVEN]) / 0.1
    expected = np.sqrt(np.diag(np.linalg.inv(rows.T @ rows + np.eye(2))))
    assert [found["expected_sd a"], found["expected_sd b"]] == pytest.approx(expected, rel=1e-3)


def test_no_design_section_is_needed():
    assert measures(caldesign.diagnose(changed(KNOWN, design=None), design={"x": [0, 1]}))["relative_efficiency"] == 1


def test_runs_that_cannot_determine_the_model():
    with pytest.warns(caldesign.CaldesignWarning, match="Your runs cannot determine a, b"):
        assert measures(caldesign.diagnose(KNOWN, design={"x": [1, 1, 1]}))["relative_efficiency"] == 0


def test_each_runs_own_sd_counts():
    settings = changed(line(2), response={"sd_column": "error"})
    found = measures(caldesign.diagnose(settings, design={"x": [0, 1], "error": [0.001, 0.002]}))
    assert found["expected_sd b"] == pytest.approx(5**0.5 * 0.001, rel=1e-4)


def test_a_series_with_runs_of_any_length():
    settings = problem("a*exp(-k*t)", {"t": span(0, 9)}, {"a": about(2), "k": about(0.5)}, 2)
    settings = optimal(changed(settings, series={"along": "t", "samples": 2}), cost="10 + t", sample_cost=1)
    found = measures(caldesign.diagnose(settings, design={"run": [1, 1, 1, 2], "t": [2, 0, 0, 2]}))
    assert (found["runs"], found["cost"]) == (2, 28)
    assert found["relative_efficiency"] == pytest.approx(1, abs=1e-3)


def test_the_command(capsys):
    Path("runs.csv").write_text("x\n" + "\n".join(map(str, EVEN)))
    assert main(["score", write(KNOWN), "runs.csv"]) == 0
    lines = {" ".join(each.split()) for each in capsys.readouterr().out.splitlines()}
    assert {"runs 6 6", "D-efficiency against caldesign's design 0.683 1"} <= lines
    assert any(each.startswith("expected sd of b 0.1") for each in lines)
