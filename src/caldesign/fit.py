"""What `calibrate` and `load_calibration` return."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from caldesign.errors import CaldesignError, suggest
from caldesign.inputs.runs import read_settings
from caldesign.pipeline.threads import one_thread
from caldesign.report.catalogue import figures_of
from caldesign.report.fit_summary import summary_html, summary_text
from caldesign.tables.atomic import write_atomically
from caldesign.tables.store import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from caldesign.calibration.result import Calibration

TableLike = Union["pd.DataFrame", Mapping[str, Any], str, os.PathLike[str]]


def source_of(table: TableLike) -> "pd.DataFrame | Path":
    import pandas as pd

    return Path(table) if isinstance(table, str | os.PathLike) else pd.DataFrame(table)


class Fit:
    """A calibrated model. `summary` has the evidence for a discrepancy and the tests of fit.

    `result` and `tables`, which gives all those of the calibration's page, are called only when needed.
    """

    def __init__(
        self,
        posterior: Table,
        parameters: Table,
        discrepancy: Table,
        result: Callable[[], "Calibration"],
        tables: Callable[[], dict[str, Table]],
    ) -> None:
        self.posterior, self.parameters = posterior.frame(), parameters.frame()
        self.warnings: list[str] = list(parameters.details["warnings"])
        self.summary = {key: value for key, value in parameters.details.items() if key != "warnings"}
        self.summary |= discrepancy.details.get("summary", {})
        self.summary["discrepancy_added"] = discrepancy.details["added"]
        self.summary["log_bayes_factor"] = discrepancy.details["log_bayes_factor"]
        self._parameters, self._result, self._tables = parameters, result, tables

    def predict(self, points: TableLike | None = None) -> "pd.DataFrame":
        """Predict a new measurement at each row of `points`, or over the region, as predictions.parquet does."""
        result = self._result()
        with one_thread():
            if points is None:
                return result.predictions().frame()
            return result.predictions(read_settings(result.problem, source_of(points), "points")).frame()

    def plot(self, figure: str = "observed") -> "Figure":
        """Return one of the report's figures: observed, posterior, residuals, discrepancy, or for a series curves."""
        from caldesign.report.for_python import calibration_figure

        if figure not in (known := figures_of("calibration", bool(self._result().problem.settings.series))):
            raise CaldesignError(f"there is no figure {figure!r}. {suggest(str(figure), known)}")
        with one_thread():
            return calibration_figure(self._result(), figure)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the calibration's page, one file that works offline, and return its path."""
        from caldesign.report.for_python import calibration_page

        if "responses" not in self._parameters.details:
            raise CaldesignError(
                "this calibration was stored by caldesign 0.1.0, and lacks what today's page shows. Its own page is "
                "report.html in its folder. For today's, run the problem again."
            )
        with one_thread():
            page = calibration_page(self._result(), self._tables(), [])
        write_atomically(target := Path(path).expanduser(), page.encode())
        return target

    def to_arviz(self) -> Any:
        """Return the posterior for ArviZ, with a chain for each walker. An older calibration gives a single chain."""
        try:
            import arviz
        except ImportError:
            raise CaldesignError("to_arviz needs ArviZ: pip install arviz") from None
        walkers = self._parameters.details.get("walkers", 1)
        # The rows are (steps, walkers) flattened, and ArviZ takes (chain, draw). It keeps the name `chain` for that.
        chains = {
            "chain_" if name == "chain" else str(name): column.to_numpy().reshape(-1, walkers).T
            for name, column in self.posterior.items()
        }
        takes_groups_by_keyword = arviz.__version__.startswith("0.")
        return arviz.from_dict(posterior=chains) if takes_groups_by_keyword else arviz.from_dict({"posterior": chains})

    def __repr__(self) -> str:
        return summary_text(self._parameters, self.warnings)

    def _repr_html_(self) -> str:
        return summary_html(self._parameters, self.warnings)
