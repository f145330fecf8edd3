"""Published designs and fits, from models written as differential equations."""

import numpy as np
import pytest
from support import example, span, uniform

import caldesign
from caldesign.models.build import direct_model

pytest.importorskip("pydiffsol", reason="the ode extra is not installed, and SciPy would take many minutes")


@pytest.mark.parametrize(
    ("measured", "times", "log_determinant"),
    [
        ("B", [1.229471, 6.857689], -0.420415),
        pytest.param("AB", [1.395105, 6.702858], 0.436945, marks=pytest.mark.slow),
        ("ABC", [1.462933, 6.520978], 1.171585),
    ],
)
def test_box_and_lucas_two_samples(measured, times, log_determinant):
    rates = {"A": "-k1*A", "B": "k1*A - k2*B", "C": "k2*B"}
    settings = {
        "factors": {"t": span(0, 20)},
        "parameters": {"k1": uniform(0.5, 0.9), "k2": uniform(0.1, 0.3)},
        "responses": {name: {"noise_sd": 1} for name in measured},
        "model": {"ode": {name: {"initial": int(name == "A"), "rate": rate} for name, rate in rates.items()}},
        "design": {"runs": 2, "draws": 1, "replicates": 1, "extrema": "none"},
    }
    found = np.sort(caldesign.make_design(settings)["t"].to_numpy())
    slopes = direct_model(caldesign.load(settings)).linearise(found[:, None], np.array([0.7, 0.2]))[1].reshape(-1, 2)
    assert found == pytest.approx(times, rel=5e-3)
    assert np.linalg.slogdet(slopes.T @ slopes)[1] == pytest.approx(log_determinant, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "rates"),
    [
        ({"noise_sd": 0.75}, [5.925849, 2.963402, 2.047284, 27.44679, 3.997950]),
        ({}, [5.923785, 2.952759, 2.048190, 30.29641, 4.919698]),
    ],
)
def test_pinene_by_least_squares_and_with_an_sd_for_each_response(noise, rates):
    settings = example("pinene", design=None, calibration={"location_scale": False, "discrepancy": "never"})
    settings["parameters"] = dict.fromkeys(settings["parameters"], uniform(0, 1e-3))
    settings["responses"] = dict.fromkeys(settings["responses"], noise)
    assert 1e5 * caldesign.calibrate(settings).parameters["best_fit"][:5].to_numpy() == pytest.approx(rates, rel=1e-4)
