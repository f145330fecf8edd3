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
        state, (modified, changed) = stored.stat(), self._last_written
        # A file can be given an old modification time, as by `cp -p`. Its change time then tells.
        was_copied = state.st_ctime > state.st_mtime + _ONE_WRITE
        return modified <= state.st_mtime and changed <= state.st_ctime + _ONE_COPY * was_copied

    @cached_property
    def _last_written(self) -> tuple[float, float]:
        """Return the latest modification time and change time of what it missed."""
        states = [path.lstat() for path in self.missed if path.is_symlink()]
        for path in self.missed:
            state = path.stat()
            # A folder's times show that a file has gone, unless they are those of litter's arrival.
            litter = [file.lstat() for file in path.iterdir() if is_litter(file.name)] if path.is_dir() else []
            if not any(abs(each.st_ctime - state.st_ctime) < 0.1 for each in litter):
                states.append(state)
        return max((each.st_mtime for each in states), default=0), max((each.st_ctime for each in states), default=0)


def adopt_earlier_calls(files: ModelFiles, folder: Path) -> None:
    """Copy into `folder`, if it is new, the first release's calls of the same model."""
    if folder.exists() or not folder.parent.exists():
        return
    earlier = FirstRelease(files)
    sources = [
        folder.with_name(name) for name in dict.fromkeys(earlier.fingerprints()) if folder.with_name(name).is_dir()
    ]
    calls = [path for source in sources for path in source.glob("*.parquet")]
    sound = [path for path in calls if earlier.vouches_for(path)]
    if doubtful := sorted(set(calls) - set(sound)):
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
            log = path.with_name(path.name.split(".")[0] + ".log")
            for file in [path, log] if log.exists() else [path]:
                shutil.copy2(file, partial)
        partial.rename(folder)
    except OSError:
        if not folder.exists():
            raise
    finally:
        shutil.rmtree(partial, ignore_errors=True)
