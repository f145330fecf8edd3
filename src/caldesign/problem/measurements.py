"""Rows of settings, and whatever was measured at them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caldesign.errors import CaldesignError, warn
from caldesign.numerics.arrays import Array, Indices, Mask
from caldesign.problem.region import Region
from caldesign.problem.responses import Response
from caldesign.tables.store import Table


@dataclass(frozen=True)
class Measurements:
    """`settings` is (rows, factors). `values` is (rows, responses), and NaN where nothing was measured.

    `censoring` is -1 where the truth lies below the value, 1 where above, and else 0. `columns` holds the data
    columns that `sd_column` and `trials` name, NaN where blank. `left_out` counts rows dropped for having no value.
    `labels` numbers each row's "run" in a series, and its "block" where there are blocks.
    """

    settings: Array
    values: Array
    censoring: Indices
    columns: dict[str, Array] = field(default_factory=dict)
    left_out: int = 0
    labels: dict[str, Indices] = field(default_factory=dict)

    @classmethod
    def blank(cls, settings: Array, responses: int) -> "Measurements":
        """Return settings at which nothing is measured yet."""
        shape = (len(settings), responses)
        return cls(settings, np.full(shape, np.nan), np.zeros(shape, dtype=int))

    @classmethod
    def from_table(cls, table: Table, region: Region, responses: Sequence[Response]) -> "Measurements":
        sides = [table.columns.get(each.label("censored"), np.zeros(len(table))) for each in responses]
        sides = [side if table.details.get("censored") else np.zeros(len(table)) for side in sides]
        columns = {name: table[name] for each in responses for name in each.columns.values() if name in table.columns}
        values = table.matrix([each.name for each in responses])
        labels = {name: table[name] for name in table.details.get("labels", [])}
        sides_by_row = np.column_stack(sides).astype(int)
        return cls(region.values_in(table), values, sides_by_row, columns, table.details["left_out"], labels)

    def table(self, region: Region, responses: Sequence[Response]) -> Table:
        columns: dict[str, NDArray[Any]] = region.columns(self.settings)
        columns |= {each.name: values for each, values in zip(responses, self.values.T, strict=True)}
        censored = {
            each.label("censored"): side for each, side in zip(responses, self.censoring.T, strict=True) if side.any()
        }
        if taken := sorted(censored.keys() & (columns | self.columns).keys()):
            raise CaldesignError(f"{taken[0]!r} clashes with the column that marks censored measurements. Rename it.")
        details = {"left_out": self.left_out, "censored": bool(censored), "labels": list(self.labels)}
        return Table(self.labels | columns | self.columns | censored, details)

    def __len__(self) -> int:
        return len(self.settings)

    @property
    def present(self) -> Mask:
        """Return (rows, responses): which cells hold a measurement."""
        return np.isfinite(self.values)

    def take(self, rows: NDArray[Any]) -> "Measurements":
        columns = {name: column[rows] for name, column in self.columns.items()}
        labels = {name: column[rows] for name, column in self.labels.items()}
        return Measurements(
            self.settings[rows], self.values[rows], self.censoring[rows], columns, self.left_out, labels
        )

    def measured(self) -> "Measurements":
        """Keep the rows that have a value, sorted so that their order in a file changes no result."""
        kept = np.flatnonzero(self.present.any(axis=1))
        order = kept[np.lexsort(self.matrix()[kept].T[::-1])]
        return replace(self.take(order), left_out=self.left_out + len(self) - len(kept))

    def matrix(self) -> Array:
        """Return every number of each row, for sorting, comparing and digests."""
        return np.column_stack(
            [self.settings, self.values, self.censoring, *self.columns.values(), *self.labels.values()]
        )

    def sizes(self, response: Response, typical: Mapping[str, float]) -> dict[str, Array | float]:
        """Return the stated sizes of a response's noise at each row. `typical` fills the gaps of a column."""
        sizes: dict[str, Array | float] = dict(response.known)
        for size, name in response.columns.items():
            column = self.columns.get(name, np.full(len(self), np.nan))
            sizes[size] = np.where(np.isnan(column), typical.get(name, np.nan), column)
            if np.isnan(sizes[size]).any():
                raise CaldesignError(
                    f"{response.key}.{'trials' if size == 'trials' else 'sd_column'} names the column {name!r}, but "
                    f"there are no data to take it from. Give {size} as a number, or add that column to the table "
                    "of settings."
                )
        return sizes

    def typical(self) -> dict[str, float]:
        """Return the median of each of `columns`. It is one of their values, so that trials stay whole."""
        filled = {name: column[np.isfinite(column)] for name, column in self.columns.items()}
        return {name: float(np.quantile(each, 0.5, method="lower")) for name, each in filled.items() if len(each)}


def joined(parts: Sequence[Measurements]) -> Measurements:
    """Return the rows of several tables as one. Labels are local to their table, so they are renumbered."""
    labels: dict[str, Indices] = {}
    for name in dict.fromkeys(name for part in parts for name in part.labels):
        own = [(index, label) for index, part in enumerate(parts) for label in part.labels.get(name, [0] * len(part))]
        labels[name] = np.unique(np.reshape(own, (-1, 2)), axis=0, return_inverse=True)[1].ravel() + 1
    names = dict.fromkeys(name for part in parts for name in part.columns)
    return Measurements(
        np.vstack([part.settings for part in parts]),
        np.vstack([part.values for part in parts]),
        np.vstack([part.censoring for part in parts]),
        {name: np.concatenate([p.columns.get(name, np.full(len(p), np.nan)) for p in parts]) for name in names},
        sum(part.left_out for part in parts),
        labels,
    )


def warn_if_outside(region: Region, settings: Array, what: str, consequence: str) -> None:
    outside = settings[~region.inside(settings)]
    if len(outside):
        warn(
            f"{len(outside)} of {len(settings)} {what} are outside the region, the first at "
            f"{region.describe(outside[0])}. {consequence}"
        )
