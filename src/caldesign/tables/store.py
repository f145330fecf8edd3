"""Result tables, and their storage as versioned Parquet.

Columns pass to and from Arrow through buffers, because its usual converters import pandas, which
would double the cost of a short job.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from caldesign import __version__
from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array
from caldesign.tables.atomic import write_atomically

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
FORMAT_KEY = b"caldesign.format"
DETAILS_KEY = b"caldesign.details"


@dataclass(frozen=True)
class Table:
    """Named columns of numbers or text, with `details` that describe the whole and fit in JSON."""

    columns: dict[str, NDArray[Any]]
    details: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def matrix(self, names: Sequence[str]) -> Array:
        return np.column_stack([self.columns[name] for name in names]).astype(float)

    def take(self, rows: NDArray[Any]) -> "Table":
        return Table({name: column[rows] for name, column in self.columns.items()}, self.details)

    def noting(self, **details: Any) -> "Table":
        return Table(self.columns, self.details | details)

    def records(self) -> list[dict[str, Any]]:
        rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.columns)


def from_records(records: Sequence[dict[str, Any]], **details: Any) -> Table:
    return Table({name: np.array([record[name] for record in records]) for name in records[0]}, details)


def stack(tables: Iterable[Table]) -> Table:
    """Join the rows of tables that have the same columns. Lists in their details are joined too."""
    parts = list(tables)
    details: dict[str, Any] = {}
    for part in parts:
        for key, value in part.details.items():
            details[key] = details.get(key, []) + value if isinstance(value, list) else value
    return Table({name: np.concatenate([part[name] for part in parts]) for name in parts[0].columns}, details)


def save(table: Table, path: Path) -> None:
    write_atomically(path, serialise(table))


def serialise(table: Table) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrays = [_to_arrow(column) for column in table.columns.values()]
    metadata = {
        FORMAT_KEY: str(FORMAT_VERSION),
        b"caldesign.release": __version__,
        DETAILS_KEY: json.dumps(table.details),
    }
    sink = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_arrays(arrays, names=list(table.columns), metadata=metadata), sink)
    return sink.getvalue().to_pybytes()


def load(path: Path) -> Table:
    with _opened(path) as file:
        stored = file.read(use_threads=False)
        details = json.loads(file.schema_arrow.metadata.get(DETAILS_KEY, "{}"))
    return Table({name: _from_arrow(stored.column(name)) for name in stored.column_names}, details)


def refuse_newer(folder: Path) -> None:
    """Stop before a run can overwrite what a later release stored in `folder`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    for path in sorted(folder.glob("*.parquet")):
        try:
            metadata = pq.read_schema(path).metadata or {}
        except (OSError, pa.ArrowException):
            continue
        if FORMAT_KEY in metadata:
            _check_version(path, metadata)


def _opened(path: Path) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(path)
    except FileNotFoundError:
        raise CaldesignError(f"{path} does not exist. Run the pipeline to make it.") from None
    except (OSError, pa.ArrowException) as error:
        raise CaldesignError(f"{path} is damaged ({error}). Delete it and run again.") from None
    _check_version(path, file.schema_arrow.metadata or {})
    return file


def _check_version(path: Path, metadata: dict[bytes, bytes]) -> None:
    version = metadata.get(FORMAT_KEY, b"").decode(errors="replace")
    if not version:
        raise CaldesignError(f"{path} was not written by caldesign. Move it away and run again.")
    if not version.isdigit() or int(version) > FORMAT_VERSION:
        raise CaldesignError(
            f"{path} has format version {version}, which is newer than this release reads "
            f"({FORMAT_VERSION}). Upgrade caldesign."
        )


def _to_arrow(column: NDArray[Any]) -> Any:
    import pyarrow as pa

    if column.dtype.kind in "UO":
        encoded = [text.encode() for text in column.tolist()]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
        return pa.Array.from_buffers(pa.string(), len(column), buffers)
    numbers = np.ascontiguousarray(column, dtype=np.float64 if column.dtype.kind == "f" else np.int64)
    present = pa.py_buffer(np.packbits(~np.isnan(numbers), bitorder="little"))
    buffers = [present, pa.py_buffer(numbers)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(column), buffers)


def _from_arrow(column: Any) -> NDArray[Any]:
    import pyarrow as pa

    kind = float if pa.types.is_floating(column.type) else int if pa.types.is_integer(column.type) else str
    return np.array(column.to_pylist(), dtype=kind)
