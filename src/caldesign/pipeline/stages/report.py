"""The figures of each section, and the page."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from caldesign.pipeline import scopes
from caldesign.pipeline.stage import Outputs, stage
from caldesign.pipeline.work import Work


@stage(
    inputs=["planning", "design", "budget"],
    outputs=["design figures"],
    settings=scopes.PREDICTIVE,
    packages=["design", "report"],
)
def design_figures(work: Work) -> Outputs:
    from caldesign.report.design_figures import design_figures

    return _images(design_figures(work.planning, work.table("design"), work.table("budget")))


@stage(
    inputs=["surrogate", "calibration", "residuals"],
    outputs=["calibration figures", "profile"],
    settings=scopes.FIT,
    packages=["calibration", "report"],
)
def calibration_figures(work: Work) -> Outputs:
    from caldesign.report.calibration_figures import calibration_figures
    from caldesign.report.profiler.profile import profile_of

    images = _images(calibration_figures(work.calibration, work.table("residuals")))
    return images | {"profile": profile_of(work.calibration).encode()}


@stage(
    inputs=["surrogate", "study", "all rivals"],
    outputs=["study figures"],
    settings=scopes.STUDY,
    packages=["study", "report"],
)
def study_figures(work: Work) -> Outputs:
    from caldesign.report.study_figures import study_figures
    from caldesign.study.truth import Truth

    truth = Truth.of(work.problem, work.model)
    return _images(study_figures(truth, work.tables("designs"), work.table("study"), work.table("ratios")))


@stage(inputs=["all results"], outputs=["report"], settings=scopes.SCOPED, packages=["report"], given="notes")
def write_report(work: Work) -> Outputs:
    from caldesign.report.page import render_page

    tables = {name: work.table(name) for name in work.inputs if name not in ("figures", "profile")}
    figures = {Path(path).stem: Path(path).read_bytes() for path in work.inputs["figures"]}
    profile = Path(str(work.inputs["profile"])).read_text(encoding="utf-8") if "profile" in work.inputs else "null"
    return {"page": render_page(work.problem, tables, figures, work.given, profile).encode()}


def _images(figures: Iterable[tuple[str, Any]]) -> dict[str, bytes]:
    """Return each figure as PNG, so that it is published with the same care as a table."""
    from tempfile import TemporaryDirectory

    from caldesign.report.catalogue import FIGURES
    from caldesign.report.plotting import save_figures

    with TemporaryDirectory() as folder:
        paths = {name: f"{folder}/{name}.png" for section in FIGURES.values() for name in section}
        save_figures(figures, paths)
        return {name: Path(path).read_bytes() for name, path in paths.items() if Path(path).exists()}
