"""Find calls that the first release stored under another fingerprint than today's.

Its fingerprint counted file browsers' litter, and missed what lay behind links to folders and in a model's own
package. So a call is taken over only if nothing that it missed has been written since the call was stored.
"""

import shutil
import uuid
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import chain, combinations, islice
from pathlib import Path

from caldesign.errors import warn
from caldesign.models.fingerprint import ModelFiles, digest, file_digest, folder_digest
from caldesign.models.folders import is_litter, list_folder
from caldesign.tables.store import load

# Litter comes and goes, so any part of today's may have been there then. This many parts are tried.
_MOST_GUESSES = 256
# Copying a project renews the change time of all its files, within about this many seconds of each other.
_ONE_COPY = 600
# Storing a call takes less than this many seconds, so a later change time means that it has been copied.
_ONE_WRITE = 2


class FirstRelease:
    def __init__(self, files: ModelFiles) -> None:
        self._files, self._own = files, files.kind.first_release_files()
        self._listings = {path: list_folder(path) for path in files.listed if path.is_dir()}
        self._litter = [file for each in self._listings.values() for file in each.litter if file not in each.linked]

    @cached_property
    def missed(self) -> list[Path]:
        linked = [path for each in self._listings.values() for path in each.linked.difference(each.litter)]
        own = [path for path in self._files.kind.own_files() if path not in self._own]
        return [path for path in linked if not is_litter(path.name)] + own

    def fingerprints(self) -> Iterator[str]:
        """Yield what its fingerprint may have been for these files: with all of the litter, or with some."""
        if not self._litter and not self.missed:
            return
        content = cache(file_digest)

        def part(path: Path, litter: tuple[Path, ...]) -> str:
            if path not in self._listings:
                return content(path)
            listing = self._listings[path]
            seen = {*listing.files, *set(listing.litter).intersection(litter)} - listing.linked
            return folder_digest(path, ((file, content(file)) for file in seen))

        oldest_first = tuple(sorted(self._litter, key=lambda file: file.stat().st_mtime))
        sizes = range(len(oldest_first), -1, -1)
        guesses = chain((oldest_first[:size] for size in sizes), *(combinations(oldest_first, size) for size in sizes))
        for litter in islice(guesses, _MOST_GUESSES):
            yield digest(
                [self._files.kind.definition(), [part(path, litter) for path in self._files.listed + self._own]]
            )

    def vouches_for(self, stored: Path) -> bool:
        """Return whether all that it missed is as it was when `stored` was written."""
        return _predates(_last_written(self.missed), stored)

    def calls_in(self, store: Path) -> tuple[list[Path], list[Path]]:
        """Return its calls of this model among the folders in `store`: those that are still right, and the rest."""
        calls = [path for name in dict.fromkeys(self.fingerprints()) for path in (store / name).glob("*.parquet")]
        if calls or not self._litter:
            written = _last_written(self.missed)
            sound = [path for path in calls if _predates(written, path)]
            return sound, sorted(set(calls) - set(sound))
        # Litter that has been rewritten leaves no way to the fingerprint. A call is right all the same if its log
        # shows this very command, and every file and folder is older than it.
        everything = [*self._files.listed, *self._files.kind.own_files(), *self.missed]
        everything += [path for each in self._listings.values() for path in each.files + each.folders]
        written = _last_written(everything)
        older = [path for path in store.glob("[!.]*/*.parquet") if _predates(written, path) and _log(path).exists()]
        return [path for path in older if self._files.kind.wrote(_log(path), load(path).records()[0])], []


def _last_written(paths: list[Path]) -> tuple[float, float]:
    """Return the latest modification time and change time. A folder's show that a file has gone from it."""
    states = [state for path in paths for state in (path.stat(), path.lstat())]
    return max((each.st_mtime for each in states), default=0), max((each.st_ctime for each in states), default=0)


def _predates(written: tuple[float, float], stored: Path) -> bool:
    state, (modified, changed) = stored.stat(), written
    # A file can be given an old modification time, as by `cp -p`. Its change time then tells.
    was_copied = state.st_ctime > state.st_mtime + _ONE_WRITE
    return modified < state.st_mtime and changed < state.st_ctime + _ONE_COPY * was_copied


def _log(call: Path) -> Path:
    return call.with_name(call.name.split(".")[0] + ".log")


def adopt_earlier_calls(files: ModelFiles, folder: Path) -> None:
    """Copy into `folder`, if it is new, the first release's calls of the same model."""
    if folder.exists() or not folder.parent.exists():
        return
    sound, doubtful = FirstRelease(files).calls_in(folder.parent)
    if doubtful:
        warn(
            f"{len(doubtful)} stored simulations are not used, because files that the model reads through a link or "
            f"from its package were written after them. If those files are as they were, copy what is in "
            f"{doubtful[0].parent} into {folder}."
        )
    if not sound:
        return
    # The folder appears whole, since jobs that start side by side take its presence to mean that this is done.
    partial = folder.with_name(f".{uuid.uuid4().hex}.partial")
    partial.mkdir()
    try:
        for path in sound:
            for file in filter(Path.exists, (path, _log(path))):
                shutil.copy2(file, partial)
        partial.rename(folder)
    except OSError:
        if not folder.exists():
            raise
    finally:
        shutil.rmtree(partial, ignore_errors=True)
