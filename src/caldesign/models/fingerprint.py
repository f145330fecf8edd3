"""Digests that change when, and only when, a model's answers might."""

import hashlib
import json
from pathlib import Path
from typing import Any

from caldesign.errors import CaldesignError
from caldesign.models.command import Command
from caldesign.models.python_source import locate, source_files
from caldesign.problem.problem import Problem


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def file_digest(path: Path) -> str:
    """Return the digest of a file's content, or of all the files in a folder."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file() and "__pycache__" not in file.parts)
        return digest([(file.relative_to(path).as_posix(), file_digest(file)) for file in files])
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:20]


def model_fingerprint(problem: Problem) -> str:
    """Return the digest of the model's definition and files. Stored simulations are filed under it.

    What goes in must never change between releases, or users would pay for their simulations again.
    """
    model = problem.settings.model
    files = [problem.path(name) for name in sorted(model.files)]
    for path in files:
        if not path.exists():
            raise CaldesignError(f"model.files: {path} does not exist. Paths are relative to the problem file.")
    definition: Any = [model.formula, model.constants, model.terms]
    if model.command:
        command = Command(problem)
        definition = command.words
        files += command.own_files()
    elif model.python:
        path, definition = locate(problem)
        files += source_files(path)
    return digest([definition, [file_digest(path) for path in files]])
