"""The problems on which strategies are compared.

The models are textbook ones. Their priors, noise, budgets and missing terms are invented. Defaults were
chosen on the tuning half alone. In the two that are `added`, the parameters can do the jobs of both βs.
"""

from dataclasses import dataclass
from typing import Any

import caldesign
from caldesign.bundle_paths import examples


@dataclass(frozen=True)
class Case:
    """`reality` is the model's formula with a physical effect that the model lacks."""

    name: str
    half: str
    settings: dict[str, Any]
    reality: str


def _case(
    name: str, half: str, factors: dict, parameters: dict, formula: str, reality: str, runs: int, noise: float
) -> Case:
    settings = {
        "factors": {key: {"low": low, "high": high} for key, (low, high) in factors.items()},
        "parameters": parameters,
        "response": {"name": "y", "noise_sd": noise},
        "model": {"formula": formula},
        "design": {"runs": runs},
    }
    return Case(name, half, settings, reality)


def _example(name: str, reality: str) -> Case:
    settings = caldesign.load(examples()[name]).settings.model_dump(
        exclude_defaults=True, exclude={"study", "calibration"}
    )
    return Case(name, "tuning", settings, reality.format(settings["model"]["formula"]))


def _about(median: float, sigma: float = 0.3) -> dict[str, Any]:
    return {"prior": "lognormal", "median": median, "sigma": sigma}


def _near(mean: float, sd: float) -> dict[str, Any]:
    return {"prior": "normal", "mean": mean, "sd": sd}


_RATE = "{k}*exp(-{e}*(1/T - 1/350))"
_K1, _K2 = _RATE.format(k="k1", e="e1"), _RATE.format(k="k2", e="e2")
_CONSECUTIVE = f"{_K1}/({_K1} - {_K2})*(exp(-{_K2}*t) - exp(-{_K1}*t))"
_BOREHOLE = "2*pi*Tu*(Hu - Hl)/(log(r/rw)*(1 + 2*L*Tu/(log(r/rw)*rw^2*Kw) + Tu/Tl))"
_DIVIDER = "(12*Rb2/(Rb1 + Rb2) + drop)*gain*(Rc2 + 9)/(gain*(Rc2 + 9) + Rf) + 11.35*Rf/(gain*(Rc2 + 9) + Rf)"
_WING = "c*Sw^a1*(A/cos(sweep*pi/180)^2)^a2*(100*tc/cos(sweep*pi/180))^a3*(Nz*Wdg/8000)^a4*taper^0.04*q^0.006 + Sw*Wp"
_FALL = "sqrt(m/(9.81*drag))*acosh(exp(h*drag/m))"
_ISOMERS = "k*Kp*(pentane - iso/1.632)/(1 + Kh*hydrogen + Kp*pentane + Ki*iso){}"
_EMAX = "e0 + emax*dose^hill/(ed50^hill + dose^hill)"
_RELAXATION = "base + gain*exp(-rate*exp(boost*u)*{})"


def cases() -> list[Case]:
    return [
        _example("toy", "{} + 0.6*x1*x2*(1 - x2)"),
        _example("diaper", "({})*(1 - 0.004*(x5 - 2)^2)"),
        _case(
            "michaelis_menten", "tuning", {"s": (0.02, 1.1)}, {"V": _about(210), "K": _about(0.07, 0.5)},
            "V*s/(K + s)", "V*s/(K + s + s^2/3)", 10, 4,
        ),
        _case(
            "consecutive_reactions", "tuning", {"t": (0.5, 20), "T": (330, 370)},
            {"k1": _about(0.7), "k2": _about(0.1), "e1": _near(5000, 700), "e2": _near(6000, 700)},
            _CONSECUTIVE, f"{_CONSECUTIVE}*(1 - exp(-t/1.5))", 16, 0.015,
        ),
        _case(
            "borehole", "tuning",
            {"rw": (0.05, 0.15), "r": (100, 50000), "Tu": (63070, 115600), "Hu": (990, 1110),
             "Hl": (700, 820), "L": (1120, 1680)},
            {"Kw": _about(11000, 0.15), "Tl": _about(90, 0.2)},
            _BOREHOLE, f"{_BOREHOLE}/(1 + {_BOREHOLE}/(8000*rw))", 20, 2,
        ),
        _case(
            "compartment", "held_out", {"t": (0, 24)}, {"a": _about(2), "b": _about(0.12), "c": _about(22)},
            "c*(exp(-b*t) - exp(-a*t))", "c*(0.6*exp(-2.5*b*t) + 0.4*exp(-0.3*b*t) - exp(-a*t))", 12, 0.3,
        ),
        _case(
            "falling_ball", "held_out", {"h": (2, 40), "m": (0.02, 0.2)}, {"drag": _about(0.0012, 0.4)},
            _FALL, f"{_FALL}*sqrt((m + 0.003)/(m - 0.006))", 8, 0.03,
        ),
        _case(
            "isomerisation", "held_out", {"hydrogen": (100, 470), "pentane": (70, 300), "iso": (10, 120)},
            {"k": _about(36), "Kh": _about(0.07), "Kp": _about(0.04), "Ki": _about(0.17)},
            _ISOMERS.format(""), _ISOMERS.format("^2*42"), 16, 0.15,
        ),
        _case(
            "otl_circuit", "held_out", {"Rb1": (50, 150), "Rb2": (25, 70), "Rf": (0.5, 3), "Rc2": (0.25, 1.2)},
            {"gain": _about(150, 0.4), "drop": _near(0.74, 0.1)},
            _DIVIDER, f"{_DIVIDER} - Rb1*Rb2/(Rb1 + Rb2)*Rf/gain", 16, 0.05,
        ),
        _case(
            "wing_weight", "held_out",
            {"Sw": (150, 200), "A": (6, 10), "sweep": (-10, 10), "q": (16, 45), "taper": (0.5, 1), "tc": (0.08, 0.18),
             "Nz": (2.5, 6), "Wdg": (1700, 2500)},
            {"c": _about(3, 0.1), "a1": _near(0.758, 0.02), "a2": _near(0.6, 0.05), "a3": _near(-0.3, 0.05),
             "a4": _near(0.49, 0.05), "Wp": _about(0.05)},
            _WING, f"{_WING} + 0.02*q*A^2*0.12/tc", 32, 2.5,
        ),
        _case(
            "dose_response", "added", {"dose": (0, 100)},
            {"e0": _near(10, 5), "emax": _about(50), "ed50": _about(20), "hill": _about(1.5, 0.2)},
            _EMAX, f"{_EMAX} - 0.0008*dose^2", 20, 1,
        ),
        _case(
            "relaxation", "added", {"t": (0, 10), "u": (0, 1)},
            {"base": _near(5, 2), "gain": _about(10), "rate": _about(0.4), "boost": _near(0.8, 0.3)},
            _RELAXATION.format("t"), _RELAXATION.format("t^2/(t + 1)"), 20, 0.2,
        ),
    ]  # fmt: skip
