"""Robust experimental designs for calibrating computer models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from caldesign.errors import CaldesignError, CaldesignWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from caldesign.api import calibrate, compare, diagnose, load, load_calibration, make_design, plot_design
    from caldesign.spacefill.maxpro import maxpro_augment, maxpro_design
    from caldesign.spacefill.support_points import support_points

__all__ = [
    "CaldesignError",
    "CaldesignWarning",
    "calibrate",
    "compare",
    "diagnose",
    "load",
    "load_calibration",
    "make_design",
    "maxpro_augment",
    "maxpro_design",
    "plot_design",
    "support_points",
]

_MODULES = {
    "maxpro_augment": "spacefill.maxpro",
    "maxpro_design": "spacefill.maxpro",
    "support_points": "spacefill.support_points",
}


def __getattr__(name: str) -> Any:
    # Every job and every `caldesign --help` imports this package, so its contents load on first use.
    if name not in __all__:
        raise AttributeError(f"module 'caldesign' has no attribute {name!r}")
    return getattr(import_module(f"caldesign.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
