"""The page's own scripts, run by node, against the calibration that they stand for."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from support import problem, span, uniform

import caldesign
from caldesign.formula.operations import OPERATIONS
from caldesign.pipeline.in_process import InProcess
from caldesign.problem.measurements import Measurements
from caldesign.report.profiler.kriging import Metric
from caldesign.report.profiler.profile import profile_of
from caldesign.report.profiler.section import SMALL, SMALL_AT_WORST, profiler_section

pytestmark = pytest.mark.filterwarnings("ignore::caldesign.CaldesignWarning")
PARAMETERS = {"a": uniform(1, 2), "b": uniform(1, 2)}
QUICK = {"data": "data.csv", "location_scale": False, "discrepancy": "never"}


def profiled(settings, data):
    pd.DataFrame(data).to_csv("data.csv", index=False)
    fit = InProcess(caldesign.load(settings)).before("predict").calibration
    return fit, profiler_section(profile_of(fit))


def in_node(section, expression, given):
    if not shutil.which("node"):
        pytest.skip("node is not installed")
    Path("page.js").write_text(
        f"{section['script']}\nconst profile = {json.dumps(section['profile'])}, given = {json.dumps(given)};\n"
        f"const region = new Region(profile), predict = new Predictor(profile).around(profile.start);\n"
        f"console.log(JSON.stringify({expression}));"
    )
    return json.loads(subprocess.run(["node", "page.js"], capture_output=True, text=True, check=True).stdout)


def misses(fit, section, settings):
    """Return (responses, points) errors of the page in half-widths, and where it shows nothing."""
    shown = in_node(section, "given.map(predict).map((row) => row.map((each) => each ?? [0, 0, 0]))", settings.tolist())
    shown = np.array(shown, dtype=float).transpose(1, 0, 2)
    exact = fit.predictions(Measurements.blank(settings, len(shown)))
    exact = exact.matrix(["low", "mean", "high"]).reshape(shown.shape)
    counts = np.array([each.kind == "poisson" for each in fit.problem.responses])[:, None, None] * [1, 0, 1]
    errors = (np.abs(shown - exact) - counts).max(axis=2) / np.maximum((exact[..., 2] - exact[..., 0]) / 2, 1e-9)
    return errors, ~shown.any(axis=2)


def anywhere(fit, count=150):
    region = fit.problem.whole_region
    return region.values(region.sample(count, np.random.default_rng(7), edges=0.05))


def assert_close(fit, section, settings):
    errors, _ = misses(fit, section, settings)
    assert np.quantile(errors, 0.95, axis=1).max() < SMALL
    assert errors.max() < SMALL_AT_WORST
    assert not section["caution"]


def test_a_formula_with_every_kind_of_factor_and_a_discrepancy_agrees_with_predict():
    rng, n = np.random.default_rng(0), 30
    x, dose, kind = rng.random(n), 10 ** rng.uniform(-2, 2, n), rng.choice(["p", "q", "r"], n)
    level, step = rng.choice([1, 2, 5], n), rng.integers(0, 3, n) / 2
    data = {"x": x, "dose": dose, "kind": kind, "level": level, "step": step}
    data["bent"] = 1.5 * np.exp(1.2 * x) + (kind == "q") * step + 0.3 * np.sin(6 * x) + 0.03 * rng.normal(size=n)
    data["rate"] = 1.5 * dose / (1.2 + dose) / level * np.exp(0.05 * rng.normal(size=n))
    data["count"] = rng.poisson(30 * level * np.exp(-1.2 * x))
    factors = {"x": span(0, 1), "dose": span(0.01, 100, scale="log"), "kind": {"categories": ["p", "q", "r"]}}
    factors |= {"level": {"levels": [1, 2, 5]}, "step": span(0, 1, step=0.5)}
    formulas = {"bent": 'a*exp(b*x) + (kind == "q")*step', "rate": "a*dose/(b + dose)/level"}
    settings = problem(
        formulas | {"count": "20*a*level*exp(-b*x)"},
        factors,
        PARAMETERS,
        responses={"bent": {}, "rate": {"noise": "lognormal"}, "count": {"noise": "poisson"}},
        constraints=["x + step <= 1.6"],
        calibration={"data": "data.csv", "location_scale": False},
    )
    fit, section = profiled(settings, data)
    assert fit.parameters.details["responses"]["bent"]["discrepancy_added"]
    assert_close(fit, section, anywhere(fit))
    broken = in_node(section, "given.map((each) => region.broken(each))", [[0.6, 1, 0, 1, 1], [0.61, 1, 0, 1, 1]])
    assert broken == [[], ["x + step <= 1.6"]]
    assert in_node(section, "profile.factors.map((each) => settingAt(each, 0.75))", None) == [0.75, 10, 2, 5, 1]


def test_a_python_model_of_a_mixture_agrees_with_predict_along_blends_that_can_be_made():
    Path("model.py").write_text("def f(p, q, r, a, b):\n    return a*p + 2*q + 3*r + 4*b*p*q\n")
    rng = np.random.default_rng(0)
    p, q = rng.integers(2, 9, (2, 15)) / 20
    data = {
        "p": p,
        "q": q,
        "r": 1 - p - q,
        "y": 1.5 * p + 2 * q + 3 * (1 - p - q) + 5 * p * q + rng.normal(0, 0.02, 15),
    }
    factors = {"p": span(0.1, 1), "q": span(0.1, 1, step=0.05), "r": span(0.1, 0.6)}
    settings = {"factors": factors, "parameters": PARAMETERS, "model": {"python": "model.py:f"}, "calibration": QUICK}
    fit, section = profiled(settings | {"constraints": ["p + q + r == 1"]}, data)
    curves = "profile.factors.flatMap((f, j) => alongFactor(f, 60).map((x) => region.moved(given, j, x)))"
    blends = np.array(in_node(section, curves, [0.3, 0.4, 0.3]))
    assert fit.problem.whole_region.can_run(blends).all()
    assert blends.max(axis=0) == pytest.approx([0.8, 0.8, 0.6])
    assert in_node(section, "region.moved(given, 1, 0.5)", [0.2, 0.2, 0.6]) == pytest.approx([0.15, 0.5, 0.35])
    assert_close(fit, section, blends)


def test_the_page_says_when_it_cannot_follow_a_model_and_shows_nothing_where_that_fails():
    Path("model.py").write_text(
        "import numpy as np\n"
        "def f(x, z, a, b):\n"
        "    return {'rough': a*np.sin(300*x*z), 'partial': np.where(x < 0.7, b*(x + z), np.nan)}\n"
    )
    rng = np.random.default_rng(0)
    x, z = 0.7 * rng.random((2, 12))
    data = {"x": x, "z": z, "rough": 1.5 * np.sin(300 * x * z), "partial": 1.2 * (x + z)}
    responses = {name: {"noise_sd": 0.02} for name in ("rough", "partial")}
    settings = {"factors": {"x": span(0, 1), "z": span(0, 1)}, "parameters": PARAMETERS, "responses": responses}
    fit, section = profiled(settings | {"model": {"python": "model.py:f"}, "calibration": QUICK}, data)
    assert section["caution"].startswith("The curves are only a rough guide for rough (")
    points = anywhere(fit)
    errors, empty = misses(fit, section, points)
    assert errors[0].max() > SMALL_AT_WORST
    assert empty[1, points[:, 0] > 0.75].all()
    assert errors[1, points[:, 0] < 0.65].max() < SMALL


def test_every_operation_of_a_formula_has_the_same_value_in_the_page():
    section = profiler_section(json.dumps({"responses": [], "equalities": []}))
    section["profile"] = {"factors": [], "responses": [], "nodes": "", "start": []}
    section["profile"]["constraints"] = {"program": {"constants": [], "steps": [], "outputs": []}}
    operations = {name: each for name, each in OPERATIONS.items() if name not in ("chain", "digamma")}
    grid = np.array([-7.5, -2.3, -0.4, 0, 0.3, 1, 1.99, 2, 4.5, 20])
    operands = np.array([grid, np.roll(grid, 3), grid[::-1]])
    cases = {name: operands[: len(each.partials)].T.tolist() for name, each in operations.items()}
    run = "compiled({constants: [], steps: [[3, name, row.map((_, i) => i)]], outputs: [3]})(row)[0]"
    found = in_node(section, f"Object.entries(given).map(([name, rows]) => rows.map((row) => {run}))", cases)
    for (name, each), values in zip(operations.items(), found, strict=True):
        with np.errstate(all="ignore"):
            expected = each.function(*operands[: len(each.partials)])
        expected = np.where(np.isfinite(expected), expected, np.nan)
        assert np.array(values, dtype=float) == pytest.approx(expected, rel=1e-9, abs=1e-12, nan_ok=True), name


def test_the_slopes_of_the_deviance_are_its_derivatives():
    rng, nominal = np.random.default_rng(0), np.array([False, True, False])
    nodes = np.column_stack([rng.random(20), rng.integers(0, 3, 20) / 2, rng.random(20)])
    values, logs = rng.normal(size=(20, 2)), np.log([3, 2, 5, 4, 1, 0.3, 0.01])

    def deviance(logs):
        return Metric(nominal, np.exp(logs[:3]), np.exp(logs[3:6]), np.exp(logs[6])).deviance(nodes, values)

    assert deviance(logs)[1] == pytest.approx(approx_fprime(logs, lambda at: deviance(at)[0], 1e-6), abs=1e-4)


@pytest.mark.parametrize(
    ("factor", "x", "formula", "noise"),
    [
        (span(0, 10), np.linspace(1, 10, 8), "a*x/(b + x)", "proportional"),
        (span(0, 10), np.linspace(1, 10, 8), "a*exp(-b*x)", "lognormal"),
        ({"levels": [1, 2]}, np.repeat([1, 2], 4), "a + b*x", "constant"),
    ],
    ids=["a band that closes", "many decades", "only two settings"],
)
def test_awkward_bands_and_regions_need_no_caution(factor, x, formula, noise):
    y = eval(formula, {"x": x, "a": 1.5, "b": 1.2, "exp": np.exp}) * np.random.default_rng(0).normal(1, 0.03, 8)
    settings = problem(formula, {"x": factor}, PARAMETERS, response={"name": "y", "noise": noise}, calibration=QUICK)
    fit, section = profiled(settings, {"x": x, "y": y})
    settings = anywhere(fit)
    assert_close(fit, section, settings[settings[:, 0] > 0])
