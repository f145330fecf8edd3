"""Find and import the user's Python function, always from the source as it now stands."""

import ast
import hashlib
import importlib
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from caldesign.errors import CaldesignError, suggest
from caldesign.problem.problem import Problem

_imported: set[str] = set()


def locate(problem: Problem) -> tuple[Path, str]:
    text = problem.settings.model.python or ""
    file, _, function = text.rpartition(":")
    if not file or not function.strip().isidentifier():
        raise CaldesignError(f"model.python is {text!r}, but must name a file and a function: model.py:predict.")
    path = problem.path(file.strip())
    if not path.is_file():
        raise CaldesignError(f"model.python: {path} does not exist. Paths are relative to the problem file.")
    return path, function.strip()


def source_files(path: Path) -> list[Path]:
    """Return a Python file and all that it imports from its own folder, directly or not."""
    found = [path]
    for file in found:
        try:
            tree = ast.parse(file.read_bytes())
        except (SyntaxError, ValueError):
            continue
        names = [a.name for node in ast.walk(tree) if isinstance(node, ast.Import) for a in node.names]
        names += [node.module or "" for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        for name in sorted({name.split(".")[0] for name in names} - {""}):
            for other in [path.parent / f"{name}.py", *sorted((path.parent / name).rglob("*.py"))]:
                if other.is_file() and other not in found:
                    found.append(other)
    return found


def import_function(path: Path, name: str) -> Callable[..., Any]:
    # Two problems in one process may each have a helper module of the same name.
    for module_name in [known for known in sys.modules if known.split(".")[0] in _imported]:
        del sys.modules[module_name]
    _imported.clear()
    neighbours = {file.relative_to(path.parent).parts[0].removesuffix(".py") for file in source_files(path)[1:]}
    _imported.update(neighbours - set(sys.modules))
    sys.path[:] = [str(path.parent), *(entry for entry in sys.path if entry != str(path.parent))]
    importlib.invalidate_caches()
    module = ModuleType(f"caldesign_model_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # Cached bytecode would hide an edit made in the same second that kept the file's size.
    cached, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise CaldesignError(f"model.python: importing {path.name} failed: {describe(error, path)}") from None
    finally:
        sys.dont_write_bytecode = cached
    function = getattr(module, name, None)
    if not callable(function):
        public = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise CaldesignError(f"model.python: {path.name} has no function {name!r}. {suggest(name, public)}")
    return function


def describe(error: BaseException, path: Path) -> str:
    """Return an exception in one line, with the last line of the user's file that it passed through."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    return f"{type(error).__name__}: {str(error)[:300]}" + (f" ({path.name}, line {lines[-1]})" if lines else "")
