"""Figures and pages for the Python functions, drawn by the code that draws the report's."""

import io
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from caldesign.problem.problem import Problem
from caldesign.report.plotting import save_figures
from caldesign.report.style import Figure, our_style
from caldesign.tables.store import Table

if TYPE_CHECKING:
    from caldesign.calibration.result import Calibration


def design_figure(problem: Problem, design: Table) -> Figure:
    from caldesign.report.design_figures import runs_figure

    with our_style():
        return _finished(runs_figure(problem, design))


def calibration_figure(fit: "Calibration", name: str) -> Figure:
    from caldesign.report.calibration_figures import calibration_figures

    with our_style():
        return _finished(next(figure for each, figure in calibration_figures(fit, fit.residuals()) if each == name))


def calibration_page(fit: "Calibration", tables: dict[str, Table], notes: Sequence[str]) -> str:
    from caldesign.report.calibration_figures import calibration_figures
    from caldesign.report.page import render_page
    from caldesign.report.profiler.profile import profile_of

    images = _images(calibration_figures(fit, tables["residuals"]))
    return render_page(fit.problem, tables, images, notes, profile_of(fit))


def _images(figures: Iterable[tuple[str, Figure]]) -> dict[str, bytes]:
    images = {}
    with TemporaryDirectory() as folder, our_style():
        for name, figure in figures:
            save_figures([(name, figure)], {name: f"{folder}/figure.png"})
            images[name] = Path(folder, "figure.png").read_bytes()
    return images


def _finished(figure: Figure) -> Figure:
    """Draw it once, which settles its ticks and fonts. A notebook shows it even if pyplot was never imported."""
    _images([("figure", figure)])
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure


def _png(figure: Figure) -> bytes:
    content = io.BytesIO()
    with our_style():
        figure.savefig(content, format="png")
    return content.getvalue()
