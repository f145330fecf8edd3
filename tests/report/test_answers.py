import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import problem, span, uniform

import caldesign
from caldesign.pipeline.in_process import InProcess
from caldesign.report.answers import answers
from caldesign.report.calibration_text import calibration_section
from caldesign.report.summary import all_warnings, closing_text
from caldesign.report.wording import FROM_EARLIER_RUNS
from caldesign.tables.store import Table

pytestmark = pytest.mark.filterwarnings("ignore::caldesign.CaldesignWarning")
PLAIN = {"data": "data.csv", "location_scale": False, "discrepancy": "never"}


def calibrated(settings, data):
    pd.DataFrame(data).to_csv("data.csv", index=False)
    process = InProcess(caldesign.load(settings))
    work = process.before("calibration_figures")
    return work.problem, {Path(path).stem: table for path, table in process.made.items()}


def test_a_better_alternative_is_named_with_its_estimates_and_becomes_the_next_step():
    x = np.linspace(0, 2, 12)
    rival = {"parameters": {"c": uniform(0, 3, unit="m")}, "model": {"formula": "c*x^2"}}
    settings = problem("a*x", {"x": span(0, 2)}, {"a": uniform(0, 5)}, alternatives={"square": rival})
    settings |= {"response": {"name": "y", "noise_sd": 0.1}, "calibration": PLAIN}
    stated, tables = calibrated(settings, {"x": x, "y": 1.5 * x**2 + np.random.default_rng(0).normal(0, 0.1, 12)})
    found, trust, step = (" ".join(each.sentences) for each in answers(stated, tables))
    assert "the data single out square (over 99%). The estimates and predictions are those of main." in found
    assert "do not rely on its estimates" in trust
    assert step.startswith("Make square the problem's own model")
    _, (model, name, mean, _) = calibration_section(stated, tables)["rival_parameters"]
    assert (model, name, float(mean)) == ("square", "c (m)", pytest.approx(1.5, abs=0.05))
    assert re.search(r"main +under 1% .*\n +square +over 99%", closing_text(stated, tables, []))


def test_the_sizes_of_correlation_and_of_blocks_have_their_units():
    t, run = np.tile(np.arange(1, 5), 4), np.repeat(np.arange(4), 4)
    settings = problem("a*t", {"t": span(0, 5, unit="h")}, {"a": uniform(0, 5)}, series={"along": "t"})
    settings |= {"responses": {"y": {"unit": "g", "correlated": True}}, "calibration": PLAIN | {"block": "day"}}
    y = 2 * t + np.random.default_rng(0).normal(0, 0.1, 16)
    text = closing_text(*calibrated(settings, {"t": t, "run": run, "day": run // 2, "y": y}), [])
    assert "correlation_length[y] (h)" in text
    assert "block_sd[y] (g)" in text
    assert "The predictions are for a new block." in text


def test_what_a_follow_up_and_its_calibration_both_find_is_said_once():
    draws = Table({}).noting(warnings=[FROM_EARLIER_RUNS + each for each in ("Both.", "Only then.")])
    tables = {"prior_draws": draws, "parameters": Table({}).noting(warnings=["Both."])}
    assert all_warnings(tables, []) == [FROM_EARLIER_RUNS + "Only then.", "Both."]
