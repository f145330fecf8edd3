"""Who may write in a results folder: one problem file, and of its runs only the newest.

The jobs of a killed run live on, in the background or in a cluster's queue. So a run signs the folder when it
starts, and a job publishes only while the signature is its run's. Both hold one lock while they do so.
"""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from caldesign.errors import CaldesignError
from caldesign.pipeline.news import news_folder
from caldesign.pipeline.snapshot import SUPERSEDED, path_of
from caldesign.tables.atomic import hold_lock, write_atomically

_SIGNATURE, _OWNER = ".newest_run", ".problem_files.json"


def sign(results: Path, run: str, files: Sequence[Path]) -> None:
    """Make `run`, of these problem files, the newest."""
    # Written in place, under the lock: a network file system brings a file up to date when it is locked.
    with hold_lock(results / _SIGNATURE, wait=True) as signature:
        earlier = (results / _SIGNATURE).read_bytes()
        signature.truncate(0)
        signature.write(run.encode())
    if earlier.isalnum():
        path_of(earlier.decode()).unlink(missing_ok=True)
        shutil.rmtree(news_folder(earlier.decode()), ignore_errors=True)
    # Relative, so that the record of a moved or copied project points into that project.
    relative = [os.path.relpath(file.resolve(), results.resolve()) for file in files]
    write_atomically(results / _OWNER, json.dumps(relative).encode())


@contextmanager
def as_newest(results: Path, run: str) -> Iterator[None]:
    """Keep `run` the newest for a moment, or raise if it no longer is."""
    if not results.is_dir():
        raise CaldesignError(f"{results} was deleted during the run. Run again.")
    with hold_lock(results / _SIGNATURE, wait=True):
        if (results / _SIGNATURE).read_bytes() != run.encode():
            raise CaldesignError(SUPERSEDED)
        yield


def refuse_other_problem(results: Path, file: Path) -> None:
    """Stop if the results are those of another problem file, which still exists and still has their name."""
    from caldesign.problem.yaml_file import read_yaml

    try:
        owner, *overlays = (
            (results.resolve() / path).resolve() for path in json.loads((results / _OWNER).read_bytes())
        )
        if owner.samefile(file):
            return
    except (OSError, ValueError, TypeError):
        return
    name = owner.stem
    for path in (owner, *overlays):
        try:
            name = str(read_yaml(path)[0].get("name") or name)
        except CaldesignError:
            name = results.name if path == owner else name  # Half edited, it is presumably the same problem.
    # Some file systems take names that differ in case for one.
    if name.casefold() == results.name.casefold() and _is_one_folder(results, results.with_name(name)):
        raise CaldesignError(
            f"{results} holds the results of {os.path.relpath(owner)}, which is also named {name!r}, and this run "
            f"would overwrite them. Give this problem a name of its own (name: ...), or to take the folder over, "
            f"delete {results / _OWNER}."
        )


def _is_one_folder(first: Path, second: Path) -> bool:
    return second.exists() and first.samefile(second)
