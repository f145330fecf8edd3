"""A model given as a Python callable, in place of the name of a file.

Stored simulator calls are filed under a digest of the model. A callable's is made from its code and from every
value that the code can reach: defaults, closure and globals. If any of those is of a kind whose contents cannot be
read for certain, the digest is random, so that no stored call is ever taken for its own.
"""

import dis
import hashlib
import sys
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from caldesign.problem.schema.fields import name_of

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range)
# With these, code reaches values that it does not name.
_INDIRECT = {"globals", "eval", "exec", "__import__", "sys", "importlib", "inspect", "os"}


class Given:
    """It stands where `Imported` does for a file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.name = function, name_of(function)

    def running(self) -> AbstractContextManager[object]:
        return redirect_stdout(sys.stderr)

    def describe(self, error: BaseException) -> str:
        """Return an exception in one line, with the last line of the function itself that it passed through."""
        code = getattr(self.function, "__code__", None)
        lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code is code]
        return f"{type(error).__name__}: {str(error)[:300]}" + (f" ({self.name}, line {lines[-1]})" if lines else "")


class _Opaque(Exception):
    """What a value holds cannot be read for certain."""


def callable_digest(function: Callable[..., Any]) -> str:
    try:
        return hashlib.sha256(repr(_contents(function, {})).encode()).hexdigest()
    except (_Opaque, RecursionError, ValueError, ImportError):
        return uuid.uuid4().hex


def _contents(value: Any, seen: dict[int, int]) -> Any:
    """Return plain values that are equal only if the two behave alike. `seen` numbers the functions already met."""
    kind = type(value)
    if kind in _PLAIN or isinstance(value, PurePath):
        return repr(value)
    if kind in (list, tuple, set, frozenset, dict):
        return kind.__name__, [_contents(each, seen) for each in (value.items() if kind is dict else value)]
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        return kind.__name__, value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if kind is partial:
        return "partial", _contents((value.func, value.args, value.keywords), seen)
    if kind is CodeType:
        shape = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount, value.co_flags
        names = value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
        return value.co_code, value.co_exceptiontable, shape, names, _contents(value.co_consts, seen)
    if name := _library_name(value):
        return "library", name
    if kind is not FunctionType:
        raise _Opaque
    if id(value) in seen:
        return "function", seen[id(value)]
    seen[id(value)] = len(seen)
    closure = [cell.cell_contents for cell in value.__closure__ or ()]
    used = {name: value.__globals__[name] for name in _global_names(value.__code__) if name in value.__globals__}
    return _contents((value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), closure, used), seen)


def _global_names(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME" and not _is_library(step.argval):
            raise _Opaque
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            if step.argval in _INDIRECT:
                raise _Opaque
            yield step.argval
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)


def _library_name(value: Any) -> str | None:
    """Return the name of an installed module, or of a function or class that one exports under that name."""
    if isinstance(value, ModuleType):
        return value.__name__ if _is_library(value.__name__) else None
    name = getattr(value, "__name__", None)
    homes = ("numpy", "scipy.special") if isinstance(value, np.ufunc) else (getattr(value, "__module__", None),)
    for home in homes:
        if isinstance(home, str) and isinstance(name, str) and getattr(sys.modules.get(home), name, None) is value:
            return f"{home}.{name}" if _is_library(home) else None
    return None


def _is_library(module: str) -> bool:
    """Return whether a module is installed, so that it is not the user's to edit."""
    top = module.partition(".")[0]
    if top in _INDIRECT or top in ("", "__main__"):
        return False
    spec = find_spec(top)
    origin = Path(spec.origin or "") if spec else Path()
    is_standard = top in sys.stdlib_module_names and (not origin.is_file() or origin.is_relative_to(sys.base_prefix))
    return is_standard or bool({"site-packages", "dist-packages"}.intersection(origin.parts))
