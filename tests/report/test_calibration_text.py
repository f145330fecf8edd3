import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import example, problem, span, uniform

import caldesign
from caldesign.pipeline.in_process import InProcess
from caldesign.report.calibration_figures import calibration_figures
from caldesign.report.calibration_text import calibration_section
from caldesign.report.study_figures import study_figures
from caldesign.report.summary import closing_text
from caldesign.study.truth import Truth

pytestmark = pytest.mark.filterwarnings("ignore::caldesign.CaldesignWarning")


def made_for(stage, settings):
    process = InProcess(caldesign.load(settings))
    work = process.before(stage)
    return work, {Path(path).stem: table for path, table in process.made.items()}


def two_responses(**sections):
    """Invented: `light` is right, and censored; `heat` has an offset of 2."""
    rng, x = np.random.default_rng(1), np.linspace(0, 4, 17)
    light = np.exp(-x + 0.05 * rng.normal(size=17))
    heat = np.append(np.nan, (3 * x + 2 + 0.1 * rng.normal(size=17))[1:])
    cells = [str(value) if value > 0.04 else "<0.04" for value in light]
    pd.DataFrame({"x": x, "light": cells, "heat": heat}).to_csv("data.csv", index=False)
    Path("at.csv").write_text("x\n1\n")
    return problem(
        {"light": "exp(-k*x)", "heat": "g*a*x"},
        {"x": span(0, 4)},
        {"k": uniform(0.5, 2), "a": uniform(0.5, 2), "g": {"value": 3}},
        responses={"light": {"noise": "lognormal", "noise_sd": 0.05}, "heat": {"noise_sd": 0.1, "unit": "K"}},
        derived={"life": "1/k"},
        **sections,
    )


def test_each_response_is_reported_with_its_own_fault():
    calibration = {"data": "data.csv", "predict": "at.csv", "discrepancy": "never"}
    work, tables = made_for("calibration_figures", two_responses(calibration=calibration))
    text = closing_text(work.problem, tables, [])
    assert "33 measurements of 2 responses (4 known only to lie past a limit)" in text
    assert "Held fixed: g = 3." in text
    assert "life (derived)" in text
    assert "heat: No scale (beta1[heat]) is fitted, because a can scale the model" in text
    assert float(re.search(r"offset is over 99%. If so, it needs raising by about (\S+) K", text)[1]) == pytest.approx(
        2, abs=0.2
    )
    heading, _, heat = calibration_section(work.problem, tables)["predictions"]
    assert heading[2:4] == ["model alone", "predicted"]
    assert [float(cell) for cell in heat[2:4]] == pytest.approx([3, 5], abs=0.15)
    figure = dict(calibration_figures(work.calibration, tables["residuals"]))["residuals"]
    light, heat = ({line.get_marker(): line.get_ydata() for line in panel.lines} for panel in figure.axes[::2])
    assert (len(light["o"]), len(light["v"]), len(heat["o"])) == (13, 4, 16)
    assert 0.5 < np.std(light["o"]) < 1.5
    assert 0.5 < np.std(heat["o"]) < 1.5


def test_a_possible_offset_is_given_with_what_it_does_to_the_parameters():
    settings = example("puromycin", design=None, calibration={"location_scale": "auto", "discrepancy": "never"})
    work, tables = made_for("calibration_figures", settings)
    text, posterior = closing_text(work.problem, tables, []), tables["posterior"]
    shifted = posterior["beta0"] != 0
    assert float(re.search(r"has an offset is (\d+)%", text)[1]) == pytest.approx(100 * shifted.mean(), abs=3)
    stated = re.search(r"Without an offset, .* K is (\S+) .*; with one, .* K is (\S+) ", text).groups()
    assert list(map(float, stated)) == pytest.approx(
        [posterior["K"][each].mean() for each in (~shifted, shifted)], rel=0.05
    )
    observed = dict(calibration_figures(work.calibration, tables["residuals"]))["observed"].axes[0]
    assert observed.lines[0].get_xdata().tolist() == tables["residuals"]["loo_mean"].tolist()


def test_a_study_is_shown_by_response():
    study = {"repeats": 2, "designs": ["factorial", "space_filling"], "test_points": 16}
    settings = two_responses(design={"runs": 8, "draws": 1}, study=study, calibration={"method": "two_step"})
    work, tables = made_for("study_figures", settings)
    text = closing_text(work.problem, {name: tables[name] for name in ("study", "ratios")}, [])
    assert "RMSPE of light over" in text
    assert "lognormal noise (noise_sd = 0.05) for light and noise of deviation 0.1 for heat" in text
    truth = Truth.of(work.problem, work.model)
    figures = dict(study_figures(truth, work.tables("designs"), tables["study"], tables["ratios"]))
    assert [panel.get_title() for panel in figures["rmspe_ratio"].axes] == ["light", "heat"]
    assert len(figures["error_ratios"].axes) == 4
