"""Import the user's Python function from its source as it now stands, and keep it apart from its surroundings.

Two problems in one process may each have a `model.py` and a `helper.py`. So one model at a time has its modules in
`sys.modules`, under names that the processes it starts can import too.
"""

import contextlib
import hashlib
import importlib
import importlib.util
import os
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

from caldesign.errors import CaldesignError, suggest
from caldesign.models.python_source import Source


class Imported:
    """`function` must be called inside `running`."""

    _current: ClassVar["Imported | None"] = None

    def __init__(self, source: Source) -> None:
        self._source, self.name = source, source.function
        self._version = [] if source.is_installed else [(file, file.read_bytes()) for file in source.files]
        self._modules: dict[str, ModuleType] = {}
        self._added: list[str] = []
        self._owned: set[str] = set()
        self._folder: str | None = None  # where the model has moved to, if it changes the working folder
        self._take_over()
        self._claim_names()
        try:
            with self.running():
                module = self._import()
        except (Exception, SystemExit) as error:
            raise CaldesignError(f"model.python: importing {source.path.name} failed: {self.describe(error)}") from None
        function = getattr(module, source.function, None)
        if not callable(function):
            public = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
            raise CaldesignError(
                f"model.python: {source.path.name} has no function {source.function!r}. "
                f"{suggest(source.function, public)}"
            )
        self.function: Callable[..., Any] = function

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Give the model its modules and its working folder, and send what it prints to standard error."""
        if Imported._current is not self:
            self._take_over()
        ours, main = _working_folder(), vars(sys.modules["__main__"])
        # A spawned process first runs the main script again, and that may be a whole job.
        hidden: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
        main.update(dict.fromkeys(hidden))
        cached, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            if self._folder:
                os.chdir(self._folder)
            with contextlib.redirect_stdout(sys.stderr):
                yield
        finally:
            main.update(hidden)
            sys.dont_write_bytecode = cached
            self._folder = None if (now := _working_folder()) == ours else now
            if ours and now != ours:
                os.chdir(ours)

    def describe(self, error: BaseException) -> str:
        """Return an exception in one line, with the last line of the user's file that it passed through."""
        path = self._source.path
        lines = [
            line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == str(path)
        ]
        return f"{type(error).__name__}: {str(error)[:300]}" + (f" ({path.name}, line {lines[-1]})" if lines else "")

    def _take_over(self) -> None:
        if (before := Imported._current) is not None:
            before._modules = _removed(before._owned)
            sys.path[:] = [entry for entry in sys.path if entry not in before._added]
            if before._version != self._version:
                _stop_joblib_workers()
        Imported._current = self
        sys.modules.update(self._modules)
        folders = [str(folder) for folder in self._source.folders]
        self._added = [folder for folder in folders if folder not in sys.path]
        sys.path[:] = [*folders, *(entry for entry in sys.path if entry not in folders)]

    def _claim_names(self) -> None:
        """Own the model's modules, but for those that the calling program has imported for itself."""
        source = self._source
        if source.is_installed:
            return
        importlib.invalidate_caches()
        for file in source.files:
            _drop_stale_bytecode(file)
        inside = [
            file.relative_to(folder) for file in source.files for folder in source.folders if folder in file.parents
        ]
        names = {file.parts[0].removesuffix(".py") for file in inside}
        if not source.is_lone_file and source.module[0] in sys.modules and not _is_current(source):
            _removed({source.module[0]})
        self._owned = names - set(sys.modules) - sys.stdlib_module_names

    def _import(self) -> ModuleType:
        source = self._source
        if not source.is_lone_file:
            return importlib.import_module(".".join(source.module))
        name = source.path.stem
        shadowed = source.path.with_suffix("").joinpath("__init__.py").exists()
        if name not in self._owned or "." in name or source.path.suffix != ".py" or shadowed:
            name = _alias(source.path)
            self._owned.add(name)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(source.path)
        exec(compile(source.path.read_bytes(), str(source.path), "exec"), vars(module))
        return module


def _working_folder() -> str | None:
    try:
        return os.getcwd()  # noqa: PTH109  (a Path takes longer to make than many models take to call)
    except FileNotFoundError:
        return None  # The model moved to a scratch folder, and deleted that.


def _removed(packages: set[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in packages}


def _is_current(source: Source) -> bool:
    """Return whether the package of this name that is already imported is this one, and cannot have been edited."""
    import psutil

    folders = [Path(folder).resolve() for folder in getattr(sys.modules[source.module[0]], "__path__", [])]
    started = psutil.Process().create_time()
    same = (source.root / source.module[0]).resolve() in folders
    return same and all(file.stat().st_ctime < started for file in source.files)


def _drop_stale_bytecode(file: Path) -> None:
    """Python's own test misses an edit that keeps the file's size, made within the same second."""
    with contextlib.suppress(OSError):
        cached = Path(importlib.util.cache_from_source(str(file)))
        if cached.stat().st_mtime_ns <= file.stat().st_ctime_ns:
            cached.unlink()


def _stop_joblib_workers() -> None:
    """They outlive a call, and would go on answering with the model that they first imported."""
    executor = getattr(sys.modules.get("joblib.externals.loky.reusable_executor"), "_executor", None)
    if executor is not None:
        executor.shutdown(wait=True)


def _alias(path: Path) -> str:
    """Return another module name for a file whose own is taken, and make it importable by other processes."""
    name, folder = f"caldesign_model_{hashlib.sha256(bytes(path)).hexdigest()[:12]}", _alias_folder().name
    loader = f"__file__ = {str(path)!a}\nwith open(__file__, 'rb') as _file:\n    _code = _file.read()\n"
    Path(folder, f"{name}.py").write_text(loader + "exec(compile(_code, __file__, 'exec'))\n")
    if folder not in sys.path:
        sys.path.append(folder)
    return name


@cache
def _alias_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="caldesign-")
