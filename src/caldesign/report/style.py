"""Matplotlib with our settings alone, whatever the user's rc files, environment or model have set.

The figures take matplotlib from here, because a bad MPLBACKEND or an unreadable matplotlibrc breaks its import.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

__all__ = ["Axes", "Figure", "our_style", "restyle", "ticker"]

_STYLE = {
    "text.parse_math": False,  # A $ in a user's name or unit is a dollar sign.
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
}
_drawing = ContextVar("drawing", default=False)


def _import_undisturbed() -> None:
    """Import matplotlib with the user's settings hidden. Then apply those that work, for the user's own plots."""
    hidden = {name: os.environ.pop(name) for name in ("MPLBACKEND", "MATPLOTLIBRC") if name in os.environ}
    os.environ["MATPLOTLIBRC"] = os.devnull
    try:
        with ExitStack() as stack:
            if Path("matplotlibrc").exists():  # The working folder's comes before the one that the variable names.
                stack.enter_context(chdir(Path(__file__).parent))
            import matplotlib
    finally:
        del os.environ["MATPLOTLIBRC"]
        os.environ.update(hidden)
    with suppress(OSError, ValueError):
        if (path := Path(matplotlib.matplotlib_fname())).parent != Path(matplotlib.get_data_path()):
            matplotlib.rcParams.update(matplotlib.rc_params_from_file(path, use_default_template=False))
    with suppress(KeyError, ValueError):
        matplotlib.rcParams["backend"] = hidden["MPLBACKEND"]


if "matplotlib" not in sys.modules:
    _import_undisturbed()

import matplotlib as mpl  # noqa: E402
from matplotlib import ticker  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402


@contextmanager
def our_style() -> Iterator[None]:
    """Draw with matplotlib's defaults and our few changes, and put the user's settings back afterwards."""
    token = _drawing.set(True)
    try:
        with mpl.rc_context():
            restyle()
            yield
    finally:
        _drawing.reset(token)


def restyle() -> None:
    """Within `our_style`, undo whatever has been set since. Call it after running a user's model."""
    if _drawing.get():
        mpl.rcParams.update({key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"})
        mpl.rcParams.update(_STYLE)  # type: ignore[arg-type]
