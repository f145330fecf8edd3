"""Digests that change when, and only when, a model's answers might.

Stored simulations are filed under them, so what goes in must never change between releases.
"""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from caldesign.errors import CaldesignError
from caldesign.models.folders import list_folder
from caldesign.models.kinds import Kind, kind_of
from caldesign.problem.problem import Problem
from caldesign.tables.store import Table


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def file_digest(path: Path) -> str:
    """Return the digest of a file's content, or of all the files in a folder."""
    if path.is_dir():
        return folder_digest(path, ((file, file_digest(file)) for file in list_folder(path).files))
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:20]


def folder_digest(folder: Path, digests: Iterable[tuple[Path, str]]) -> str:
    return digest([(file.relative_to(folder).as_posix(), content) for file, content in sorted(digests)])


def model_fingerprint(problem: Problem) -> str:
    """Return the digest of the model's definition and files."""
    return ModelFiles(kind_of(problem)).fingerprint


class ModelFiles:
    """A model's files as they were when this was made, and their `fingerprint` with its definition."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.listed = [kind.problem.path(name) for name in sorted(kind.problem.settings.model.files)]
        for path in self.listed:
            if not path.exists():
                raise CaldesignError(f"model.files: {path} does not exist. Paths are relative to the problem file.")
        self._paths = [*self.listed, *kind.own_files()]
        self._written = self._times()
        self.fingerprint = self._digest()

    def were_written(self) -> bool:
        """Return whether any file was written since the last look. Refuse to go on if its content is now another."""
        before, now = self._written, self._times()
        if now == before:
            return False
        if now.keys() != before.keys() or self._digest() != self.fingerprint:
            changed = sorted(str(path) for path in now | before if now.get(path) != before.get(path))
            raise CaldesignError(
                f"the model's files changed while it was being simulated ({', '.join(changed[:3])}), so that call is "
                "not stored. Finished calls are kept. Run again; if the model itself writes there, list in "
                "model.files only what it reads."
            )
        self._written = now
        return True

    def _digest(self) -> str:
        return digest([self.kind.definition(), [file_digest(path) for path in self._paths]])

    def _times(self) -> dict[Path, tuple[int, int, int]]:
        """Return what shows a write without reading the file, which may be large."""
        files = [file for path in self._paths for file in (list_folder(path).files if path.is_dir() else [path])]
        states = {file: file.stat() for file in files if file.exists()}
        return {file: (state.st_mtime_ns, state.st_ctime_ns, state.st_size) for file, state in states.items()}


def model_identity(problem: Problem, surrogate: Table | None) -> str:
    """Return what a stored calibration keeps, to see later that it has the same model."""
    if surrogate is None:
        return "" if kind_of(problem).is_free else model_fingerprint(problem)
    fits = surrogate.details.get("responses") or {problem.responses[0].name: surrogate.details}
    return digest([part for name, fit in fits.items() for part in (surrogate[name].tolist(), fit["length_scales"])])


def is_same_model(problem: Problem, surrogate: Table | None, saved: str, stored: Path) -> bool:
    """Return whether `saved`, which is kept in the file `stored`, is this model's identity in any release."""
    from caldesign.models.earlier_calls import FirstRelease

    if saved == model_identity(problem, surrogate):
        return True
    if surrogate is not None:
        return False
    earlier = FirstRelease(ModelFiles(kind_of(problem)))
    return saved in earlier.fingerprints() and earlier.vouches_for(stored)
