"""SBML and FMU models, on files that the tests build, against closed forms."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import changed, span, uniform

import caldesign
from caldesign.errors import CaldesignError
from caldesign.models import model_file
from caldesign.models.build import direct_model
from caldesign.models.fingerprint import model_fingerprint
from caldesign.problem.problem import Problem

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
SPECIES = (
    '<species id="{}" compartment="cell" {} hasOnlySubstanceUnits="{}" boundaryCondition="false" constant="false"/>'
)
# A -> B at the rate k A^order. A starts at a0, B is counted as an amount, and C does nothing.
SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="decay">
<listOfCompartments><compartment id="cell" size="2" constant="true"/></listOfCompartments>
<listOfSpecies>{SPECIES.format("A", "", "false")}{SPECIES.format("B", 'initialAmount="0"', "true")}
{SPECIES.format("C", 'initialConcentration="3"', "false")}</listOfSpecies>
<listOfParameters><parameter id="a0" value="1" constant="true"/><parameter id="order" value="1" constant="true"/>
<parameter id="twice" constant="false"/></listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="A">{MATH.format("<ci>a0</ci>")}</initialAssignment>
</listOfInitialAssignments>
<listOfRules><assignmentRule variable="twice">{MATH.format("<apply><times/><cn>2</cn><ci>A</ci></apply>")}
</assignmentRule></listOfRules>
<listOfReactions><reaction id="loss" reversible="false">
<listOfReactants><speciesReference species="A" stoichiometry="1" constant="true"/></listOfReactants>
<listOfProducts><speciesReference species="B" stoichiometry="1" constant="true"/></listOfProducts>
<kineticLaw>
{MATH.format("<apply><times/><ci>cell</ci><ci>k</ci><apply><power/><ci>A</ci><ci>order</ci></apply></apply>")}
<listOfLocalParameters><localParameter id="k" value="1"/></listOfLocalParameters></kineticLaw>
</reaction></listOfReactions></model></sbml>"""

SLAVE = """
from math import exp
from pythonfmu import Fmi2Causality as Causality, Fmi2Slave, Fmi2Variability as Variability, Real

class Decay(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.a0, self.k, self.share = 1.0, 1.0, 1.0
        fixed = dict(causality=Causality.parameter, variability=Variability.fixed)
        self.register_variable(Real("a0", **fixed))
        self.register_variable(Real("loss_k", getter=lambda: self.k, setter=lambda k: setattr(self, "k", k), **fixed))
        self.register_variable(Real("A", causality=Causality.output, getter=lambda: self.a0 * self.share))

    def do_step(self, time, step):
        self.share *= exp(-self.k * step)
        return self.share < 1e6
"""
SETTINGS = np.array([[a0, t] for a0 in (1, 2.5) for t in (0, 0.01, 1.234, 10, 3, 3, 12)], dtype=float)


@pytest.fixture(scope="module")
def built_fmu(tmp_path_factory):
    pytest.importorskip("fmpy", reason="the fmu extra is not installed")
    pytest.importorskip("pythonfmu", reason="pythonfmu, which builds the FMU, is not installed")
    folder = tmp_path_factory.mktemp("fmu")
    (folder / "decay_slave.py").write_text(SLAVE)
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "decay_slave.py"], cwd=folder, check=True)
    return folder / "Decay.fmu"


def decay(key, path):
    return {
        "factors": {"a0": span(1, 3), "t": span(0, 10)},
        "parameters": {"k": uniform(0.2, 0.8)},
        "response": {"name": "A"},
        "model": {key: str(path), "time": "t", "names": {"k": "loss_k"}},
    }


@pytest.fixture
def sbml():
    pytest.importorskip("roadrunner", reason="the sbml extra is not installed")
    Path("decay.xml").write_text(SBML)
    return decay("sbml", "decay.xml")


@pytest.fixture
def fmu(built_fmu):
    return decay("fmu", built_fmu)


@pytest.fixture(params=["sbml", "fmu"])
def either(request):
    return request.getfixturevalue(request.param)


def model_of(settings, **sections):
    return direct_model(Problem.from_dict(changed(settings, **sections)))


def test_values_and_sensitivities_are_those_of_the_closed_form(either):
    model, k, (a0, t) = model_of(either), np.array([[[0.3]], [[0.6]]]), SETTINGS.T
    means, slopes = model.linearise(SETTINGS, k)
    assert means[..., 0] == pytest.approx(a0 * np.exp(-k[:, 0] * t), rel=1e-5)
    assert slopes[..., 0, 0] == pytest.approx(-t * a0 * np.exp(-k[:, 0] * t), rel=1e-3, abs=1e-6)
    assert model.evaluate(SETTINGS[4], k[1, 0]) == pytest.approx(means[1, 4], rel=1e-13)


def test_a_species_that_dies_away_under_most_of_the_prior_leaves_the_sensitivities_precise(sbml):
    model, (a0, t) = model_of(sbml, parameters={"k": uniform(0.01, 100)}), SETTINGS.T
    assert model.precision < 1e-4
    assert model.linearise(SETTINGS, np.array([0.3]))[1][:, 0, 0] == pytest.approx(-t * a0 * np.exp(-0.3 * t), abs=2e-4)


def test_terms_set_and_formulas_read_the_files_quantities(either):
    parameters = {"half_life": uniform(1, 3), "gain": uniform(1, 3), "shift": {"value": 2}}
    stated = {
        "terms": {"k": "ln(2)/half_life"},
        "formula": "gain*left + 2*shift",
        "names": {"k": "loss_k", "left": "A"},
    }
    model, (a0, t) = model_of(either | {"parameters": parameters}, model=stated), SETTINGS.T
    assert model.evaluate(SETTINGS, np.array([2, 1.5]))[:, 0] == pytest.approx(1.5 * a0 * 0.5 ** (t / 2) + 4, rel=1e-5)


def test_species_keep_their_meaning_when_their_start_and_compartment_are_set(sbml):
    responses = {name: {} for name in ("A", "B", "C", "twice")}
    stated = {"names": {"k": "loss_k", "a0": "A"}, "constants": {"cell": 5}}
    model, (a0, t) = model_of(sbml, model=stated, response=None, responses=responses), SETTINGS.T
    left = a0 * np.exp(-0.3 * t)
    expected = np.column_stack([left, 5 * (a0 - left), 3 + 0 * t, 2 * left])
    assert model.evaluate(SETTINGS, np.array([0.3])) == pytest.approx(expected, rel=1e-6)


def test_a_run_that_fails_is_lost_only_from_there_on(either):
    model = model_of(either, model={"constants": {"order": 2}})
    values = model.evaluate(np.array([[1, 0.1], [1, 9], [1, 10]]), np.array([-2.0]))[:, 0]
    assert values[0] == pytest.approx(1.25 if "sbml" in either["model"] else np.exp(0.2), rel=1e-5)
    assert np.isnan(values[1:]).all()
    assert model.last_failure
    assert np.isfinite(model.evaluate(np.array([1, 9.0]), np.array([0.3]))).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"names": {"k": "los_k"}}}, "nothing called 'los_k'.*Did you mean 'loss_k'"),
        ({"parameters": {"a_0": uniform(0, 1)}}, "nothing called 'a_0'. Did you mean 'a0'"),
        ({"parameters": {"a_0": {"value": 1}}}, "nothing called 'a_0'. Did you mean 'a0'"),
        ({"response": {"name": "AA"}}, "nothing called 'AA', which is a response.*Did you mean 'A'"),
        ({"model": {"names": {"k": "loss_k", "AA": "A"}}}, "'AA', which is neither set nor read"),
        ({"model": {"names": {"k": "a0"}}}, "both a0 and k set 'a0'"),
    ],
)
def test_a_wrong_name_is_refused_with_the_nearest(either, changes, message):
    with pytest.raises(CaldesignError, match=message):
        model_of(either, **changes)


def test_what_the_file_works_out_cannot_be_set(either):
    with pytest.raises(CaldesignError, match="itself, so k cannot set it"):
        model_of(either, model={"names": {"k": "twice" if "sbml" in either["model"] else "A"}})


@pytest.mark.parametrize("content", ["time,y\n1,2\n", "<html></html>"])
def test_a_file_of_another_kind_is_refused(either, content):
    key = "sbml" if "sbml" in either["model"] else "fmu"
    Path("other").write_text(content)
    with pytest.raises(CaldesignError, match=f"model.{key}: other cannot be"):
        model_of(either, model={key: "other"})


@pytest.mark.parametrize("key", ["sbml", "fmu"])
def test_a_missing_library_gives_the_line_that_installs_it(key, monkeypatch):
    monkeypatch.setattr(model_file, "find_spec", lambda name: None)
    with pytest.raises(CaldesignError, match=rf"pip install 'caldesign\[{key}\]'"):
        model_of(decay(key, "model"))


def test_the_file_counts_in_the_models_digest(sbml):
    before = model_fingerprint(Problem.from_dict(sbml))
    Path("decay.xml").write_text(SBML.replace('size="2"', 'size="3"'))
    assert model_fingerprint(Problem.from_dict(sbml)) != before


@pytest.mark.slow
def test_a_design_and_a_calibration_agree_with_the_closed_form(either):
    design = {"runs": 1, "draws": 1, "replicates": 1, "extrema": "none"}
    plan = caldesign.make_design(changed(either, design=design))
    assert plan[["a0", "t"]].to_numpy()[0] == pytest.approx([3, 2], rel=0.01)
    # Invented data: 2 exp(-0.4 t), give or take 0.01.
    data = pd.DataFrame({"a0": 2, "t": [0.5, 1, 2, 3, 5, 8], "A": [1.63, 1.35, 0.89, 0.61, 0.27, 0.08]})
    plain = changed(either, calibration={"location_scale": False, "discrepancy": "never"})
    fits = [caldesign.calibrate(each, data) for each in (plain, plain | {"model": {"formula": "a0*exp(-k*t)"}})]
    assert fits[0].parameters["best_fit"].iloc[0] == pytest.approx(fits[1].parameters["best_fit"].iloc[0], rel=1e-4)
