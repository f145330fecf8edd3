import sys
from pathlib import Path

import numpy as np
import pytest
from support import span, uniform

import caldesign
from caldesign.models.build import direct_model
from caldesign.models.fingerprint import model_fingerprint

IN_A_POOL = """
import multiprocessing
from dataclasses import dataclass


@dataclass
class Line:
    k: float

    def __call__(self, x):
        return self.k * x


def predict(x, k):
    with multiprocessing.get_context({method!r}).Pool(1) as pool:
        return pool.apply_async(Line(k), (x,)).get(60)
"""
IN_JOBLIB = """
from joblib import Parallel, delayed


def solve(x, k):
    return {gain} * k * x


def predict(x, k):
    return Parallel(2)([delayed(solve)(x, k)])[0]
"""


def loaded(python, files, **model):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    model = {"python": python} | model
    return caldesign.load({"factors": {"x": span(0, 4)}, "parameters": {"k": uniform(0, 5)}, "model": model})


def once(python, files):
    """Return the model at x = 3 and k = 2, from a single call."""
    return at_a_point(direct_model(loaded(python, files, vectorized=True, surrogate={})))


def at_a_point(model):
    return model.evaluate(np.array([3.0]), np.array([2.0])).item()


@pytest.mark.parametrize(
    ("method", "file"), [("spawn", "model.py"), ("forkserver", "my-model.py"), ("spawn", "code.v2.py")]
)
def test_a_model_may_start_processes_that_import_it(method, file):
    assert once(f"{file}:predict", {file: IN_A_POOL.format(method=method)}) == 6


@pytest.mark.slow
def test_joblibs_workers_do_not_keep_an_old_model():
    assert [once("model.py:predict", {"model.py": IN_JOBLIB.format(gain=gain)}) for gain in (1, 2)] == [6, 12]


@pytest.mark.parametrize("imports", ["from .gains import GAIN", "from lab.gains import GAIN"])
@pytest.mark.parametrize(
    ("python", "folder"), [("lab.line:predict", "."), ("lab.line:predict", "elsewhere"), ("lab/line.py:predict", ".")]
)
def test_a_module_of_a_package_may_be_the_model_and_its_source_counts(python, folder, imports, monkeypatch):
    monkeypatch.syspath_prepend(Path("elsewhere").absolute())
    fingerprints = []
    for gain in (1, 2):
        sources = {"__init__": "", "gains": f"GAIN = {gain}", "line": f"{imports}\npredict = lambda x, k: GAIN*k*x"}
        problem = loaded(python, {f"{folder}/lab/{name}.py": text for name, text in sources.items()})
        assert at_a_point(direct_model(problem)) == 6 * gain
        fingerprints.append(model_fingerprint(problem))
    assert len(set(fingerprints)) == 2


def test_a_missing_module_is_named():
    with pytest.raises(caldesign.CaldesignError, match=r"there is no module nowhere\.line"):
        loaded("nowhere.line:predict", {})


def test_two_models_of_one_name_keep_their_own_modules():
    source = (
        "import pickle\n\ndef predict(x, k):\n    pickle.dumps(predict)\n    import helper\n    return helper.GAIN*k*x"
    )
    models = [
        direct_model(
            loaded(f"{gain}/model.py:predict", {f"{gain}/model.py": source, f"{gain}/helper.py": f"GAIN = {gain}"})
        )
        for gain in (1, 2)
    ]
    assert [at_a_point(model) for model in models * 2] == [6, 12, 6, 12]


def test_what_a_model_prints_and_where_it_moves_change_nothing(capsys, monkeypatch):
    source = "import os\nos.chdir('data')\n\ndef predict(x, k):\n    print('µ')\n    return len(os.listdir())*k*x"
    start = Path.cwd()
    with Path("out.txt").open("w", encoding="ascii") as output:
        monkeypatch.setattr(sys, "stdout", output)
        assert once("model.py:predict", {"model.py": source, "data/only": ""}) == 6
    assert (Path.cwd(), Path("out.txt").read_text(), capsys.readouterr().err) == (start, "", "µ\n")
