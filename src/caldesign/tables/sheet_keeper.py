"""Put run sheets in a results folder without ever losing what someone typed into one.

The sheets are no rule's output, so Snakemake never deletes them. A ledger holds the digest of every
sheet that caldesign wrote; any other content is taken to be measurements.
"""

import hashlib
import json
from collections.abc import Collection, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from caldesign.errors import warn
from caldesign.tables.atomic import write_atomically

SUFFIXES = (".csv", ".xlsx")
_LEDGER = ".run_sheets.json"


class SheetKeeper:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ledger: dict[str, Any] = {"written": [], "designs": {}, "current": "run_sheet"}
        try:
            self._ledger |= json.loads((folder / _LEDGER).read_text())
        except (OSError, ValueError, TypeError):
            return  # With no ledger every sheet counts as edited, which is the safe side.

    def current(self) -> list[Path]:
        """Return the sheets of the latest design."""
        return self._sheets(self._ledger["current"])

    def edited(self) -> list[Path]:
        """Return every sheet in the folder that holds someone's entries."""
        found = sorted(self._folder.glob("run_sheet*"))
        return [path for path in found if path.suffix in SUFFIXES and self._is_edited(path)]

    def publish(self, contents: Mapping[str, bytes], data: Collection[Path], other_inputs: Collection[Path]) -> None:
        """Write the sheets, given their content by suffix.

        An edited sheet stays in place if it is for this design, or if the problem reads it; the new
        sheets then take the next free name. Otherwise it is renamed. `data` and `other_inputs` are the
        resolved paths that the problem reads, as measurements and for anything else.
        """
        design, designs = _digest(contents[".csv"]), self._ledger["designs"]

        def in_use(path: Path) -> bool:
            return path.resolve() in other_inputs or (path.resolve() in data and self._is_edited(path))

        stems = (f"run_sheet_{number}".removesuffix("_1") for number in count(1))
        stem = next((stem for stem in designs if designs[stem] == design), None) or next(
            stem for stem in stems if not any(path.exists() and in_use(path) for path in self._sheets(stem))
        )
        self._ledger["written"] = sorted({*self._ledger["written"], *map(_digest, contents.values())})
        self._save()
        for path in self._sheets(stem):
            if path.exists() and designs.get(stem) == design:
                continue
            if path.exists():
                self._set_aside(path)
            write_atomically(path, contents[path.suffix])
        self._ledger |= {"designs": designs | {stem: design}, "current": stem}
        self._save()
        if stem != "run_sheet":
            warn(
                f"The sheet for this design is {self._folder / stem}.csv (and .xlsx). The run_sheet files "
                "beside it are for an earlier design, and were left as they are because the problem reads them."
            )

    def _set_aside(self, path: Path) -> None:
        names = (path.with_stem(f"{path.stem}.kept-{number}") for number in count(1))
        kept = next(name for name in names if not name.exists())
        # Rename first and look afterwards, so that a save at this very moment is not lost.
        path.rename(kept)
        if self._is_edited(kept):
            warn(f"The design changed. Your edited {path.name} was for the earlier one, and is kept as {kept}.")
        else:
            kept.unlink()

    def _sheets(self, stem: str) -> list[Path]:
        return [self._folder / f"{stem}{suffix}" for suffix in SUFFIXES]

    def _is_edited(self, path: Path) -> bool:
        return path.is_file() and _digest(path.read_bytes()) not in self._ledger["written"]

    def _save(self) -> None:
        write_atomically(self._folder / _LEDGER, json.dumps(self._ledger, indent=1).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
