from pathlib import Path

import numpy as np
import pytest
from support import problem, span, uniform

import caldesign
from caldesign.models.build import direct_model


def lognormal(median, sigma):
    return {"prior": "lognormal", "median": median, "sigma": sigma}


INHIBITED = problem(
    "v*s/(K*(1 + i/Ki) + s)*exp(-d*t)",
    {"s": span(0, 30), "i": span(0, 60), "t": span(0, 10)},
    {"v": uniform(1, 3), "K": lognormal(3, 0.5), "Ki": lognormal(5, 0.5), "d": uniform(0.1, 0.5)},
    runs=12,
)
ABSORBED = problem(
    "dose*ka/(V*(ka - ke*w**g))*(exp(-ke*w**g*t) - exp(-ka*t))",
    {"dose": span(1, 10), "t": span(0.1, 48), "w": span(0.5, 1.5)},
    {"ka": lognormal(2, 0.3), "V": lognormal(10, 0.3), "ke": lognormal(0.1, 0.4), "g": uniform(0.5, 1)},
    runs=12,
)


@pytest.mark.parametrize("settings", [ABSORBED, pytest.param(INHIBITED, marks=pytest.mark.slow)])
def test_a_function_of_plain_numbers_gets_a_good_design_from_few_calls(settings, capsys):
    factors, names = list(settings["factors"]), ", ".join([*settings["factors"], *settings["parameters"]])
    body = f"print('.', end='')\n    return {settings['model']['formula']}"
    Path("model.py").write_text(f"from math import exp\n\n\ndef predict({names}):\n    {body}\n")
    costly = caldesign.make_design(settings | {"model": {"python": "model.py:predict"}})
    assert 1_000 < capsys.readouterr().err.count(".") < 30_000
    exact = caldesign.load(settings)
    draws = exact.priors.sample(256, np.random.default_rng(0))[:, None]

    def log_information(design):
        slopes = direct_model(exact).linearise(design[factors].to_numpy(), draws)[1][:, :, 0]
        return np.linalg.slogdet(slopes.swapaxes(1, 2) @ slopes)[1].mean() / 4

    assert np.exp(log_information(costly) - log_information(caldesign.make_design(settings))) > 0.95
