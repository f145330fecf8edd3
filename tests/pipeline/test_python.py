"""The Python functions with a callable as the model, and what they show."""

import json
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import ROOT, changed, decay, problem, span, uniform

import caldesign
from caldesign.models.python_object import callable_digest
from caldesign.pipeline.in_process import InProcess

X = np.linspace(0, 8, 9)
DATA = {"x": X, "y": 2 * np.exp(-0.5 * X) + 0.02 * (-1) ** np.arange(9)}
QUICK = {"method": "two_step", "location_scale": False, "discrepancy": "never", "max_steps": 200}
NAME = "<b>$a$"


def scaled(factor):
    return lambda x, a, b: factor * a * np.exp(-b * x)


def with_model(function, **keys):
    return decay(design={"draws": 2}, calibration=QUICK) | {"model": {"python": function, **keys}}


def simulations(function):
    settings = with_model(function, surrogate={"runs": 6})
    return InProcess(caldesign.load(settings)).after("gather_simulations")["simulations"].frame()


@pytest.fixture(scope="module")
def fit():
    settings = problem("", {"x": span(0, 10)}, {NAME: uniform(1, 3), "b": uniform(0.3, 0.8)}, calibration=QUICK)
    settings["model"] = {"python": lambda x, b, **rest: rest[NAME] * np.exp(-b * x)}
    return caldesign.calibrate(settings, DATA)


def test_a_closure_gives_the_formulas_design():
    formula = caldesign.make_design(decay(design={"draws": 2}))
    pd.testing.assert_frame_equal(caldesign.make_design(with_model(scaled(1))), formula, atol=0.02)


def test_stored_calls_serve_the_same_closure_and_no_other():
    class Scale:
        factor = 3

        def __call__(self, x, a, b):
            return self.factor * a * np.exp(-b * x)

    once = simulations(scaled(1))["y"]
    written = {path: path.stat().st_mtime_ns for path in Path("results").rglob("*.parquet")}
    assert simulations(scaled(1))["y"].equals(once)
    assert {path: path.stat().st_mtime_ns for path in Path("results").rglob("*.parquet")} == written
    assert simulations(scaled(2))["y"].to_numpy() == pytest.approx(2 * once)
    model = Scale()
    assert simulations(model)["y"].to_numpy() == pytest.approx(3 * once)
    model.factor = 4
    assert simulations(model)["y"].to_numpy() == pytest.approx(4 * once)


@pytest.mark.parametrize(
    "source",
    [
        "K = {}\ndef f(x): return K * x",
        "K = {}\ndef g(x): return [K * each for each in x]\ndef f(x): return g(x) if x else f(1)",
        "def f(x, k={}): return k * x",
        "def f(x): return {} * x",
        "K = np.zeros(5000); K[2500] = {}\ndef f(x): return K.sum() * x",
        "K = dict(k=[{}])\nf = lambda x: K['k'][0] * x",
        "f = partial(lambda x, k: k * x, k={})",
        "g = (None, np.sin, np.cos)[{}]\nf = lambda x: g(x)",
        "def f(x): return f.k * x\nf.k = {}",
    ],
)
def test_the_digest_follows_all_that_a_function_reaches(source):
    def digest(value):
        exec(source.format(value), names := {"np": np, "partial": partial, "__name__": "__main__"})
        return callable_digest(names["f"])

    assert digest(1) == digest(1) != digest(2)


def test_what_cannot_be_read_never_matches():
    import support

    frame = pd.DataFrame({"k": [1]})
    for function in (lambda x: frame.k[0], lambda x: support.K, lambda x: globals()["K"], lambda x: os.environ["K"]):
        assert callable_digest(function) != callable_digest(function)


def test_a_callables_mistakes_are_named():
    with pytest.raises(caldesign.CaldesignError, match=r"<lambda> must take one keyword for each .*\(x, a, b\)"):
        caldesign.load(with_model(lambda x, a: a * x))
    with pytest.raises(caldesign.CaldesignError, match=r"KeyError: 'k' \(<lambda>, line \d+\)"):
        caldesign.load(with_model(lambda x, a, b: {}["k"]))


def test_a_design_is_drawn_with_its_roles_or_without():
    def drawn(plan):
        (axes,) = caldesign.plot_design(decay(), plan).axes
        return {each.get_label(): each.get_offsets()[:, 0].tolist() for each in axes.collections}

    assert drawn({"x": [1, 2]}) == {"your design": [1, 2]}
    plan = pd.DataFrame({"x": [1, 2], "role": ["maximum", "mine"]})
    plan.to_parquet("plan.parquet")
    assert drawn(plan) == drawn("plan.parquet") == {"model's maximum": [1], "your design": [2]}


def test_a_fit_shows_itself_and_a_users_text_stays_text(fit):
    assert fit.parameters["mean"][0] == pytest.approx(2, abs=0.1)
    assert isinstance(figure := fit.plot(), Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(caldesign.CaldesignError, match="Did you mean 'residuals'"):
        fit.plot("residual")
    assert NAME in repr(fit)
    page = fit.report("new folder/page.html").read_text()
    assert page.count("data:image/png") >= 4
    for html in (page, fit._repr_html_()):
        assert "&lt;b&gt;$a$" in html
        assert NAME not in html


def test_arviz_gets_a_chain_for_each_walker(fit, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "arviz", None)
        with pytest.raises(caldesign.CaldesignError, match="pip install arviz"):
            fit.to_arviz()
    pytest.importorskip("arviz")
    chains, walkers = fit.to_arviz().posterior["b"].to_numpy(), fit.summary["walkers"]
    assert len(chains) == walkers > 1
    assert chains[1].tolist() == fit.posterior["b"][1::walkers].tolist()


def test_long_work_shows_progress_in_a_terminal_alone(monkeypatch, capsys):
    from select import select

    monkeypatch.setattr("caldesign.terminal.in_process.QUIET_SECONDS", 0)
    simulations(scaled(5))
    assert capsys.readouterr().err == ""
    (ours, theirs), calls, shown = os.openpty(), [], bytearray()

    def model(x, a, b):
        calls.append(x)
        while len(calls) == 4 and b"50% done" not in shown and select([ours], [], [], 30)[0]:
            shown.extend(os.read(ours, 1000))
        return a * x + b

    with os.fdopen(theirs, "w") as terminal, monkeypatch.context() as patch:
        patch.setenv("TERM", "xterm")
        patch.setattr(sys, "stderr", terminal)
        simulations(model)
    os.close(ours)
    assert b"\rSimulating: " in shown
    assert b"50% done, about" in shown


@pytest.mark.slow
def test_a_stored_calibration_has_its_figure_and_page():
    from support import run

    pd.DataFrame(DATA).to_csv("data.csv", index=False)
    run(changed(decay(), design=None, calibration=QUICK | {"data": "data.csv"}))
    stored = caldesign.load_calibration("results/problem")
    assert stored.plot("posterior").axes
    assert stored.report("page.html").read_text().count("data:image/png") >= 4


def test_the_releases_calibration_shows_what_it_can():
    stored = caldesign.load_calibration(ROOT / "tests/stored/format_1/results/stored")
    assert "<table>" in stored._repr_html_()
    assert stored.plot().axes
    with pytest.raises(caldesign.CaldesignError, match="Its own page is"):
        stored.report("page.html")


@pytest.mark.slow
def test_the_example_notebook_runs():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4)
    hurry = "import caldesign.terminal.in_process as shown; shown.QUIET_SECONDS = 0"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(hurry))
    notebook.cells.append(nbformat.v4.new_code_cell("print(fit.parameters['mean'][:2].tolist())"))
    nbclient.NotebookClient(notebook, timeout=None).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 2
    assert any("95% from" in each.get("data", {}).get("text/html", "") for each in outputs)
    assert {"text/plain": ""} in [each.get("data") for each in outputs]  # a line of progress, since cleared
    assert json.loads(outputs[-1]["text"]) == pytest.approx([0.06, 22], rel=0.1)
    assert Path("cooling.html").exists()
