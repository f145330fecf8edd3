"""Find the user's Python function, and the source files that its answers depend on, without running any of it."""

import ast
import importlib
import sys
import sysconfig
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from caldesign.errors import CaldesignError
from caldesign.problem.problem import Problem


@dataclass(frozen=True)
class Source:
    """`module` is the dotted name, in parts, under which the file `path` is imported from the folder `root`.

    `by_path` tells `model.py:predict` from `package.module:predict`.
    """

    path: Path
    function: str
    root: Path
    module: tuple[str, ...]
    by_path: bool

    @property
    def is_installed(self) -> bool:
        libraries = {"site-packages", "dist-packages"}.intersection(self.root.parts)
        return not self.by_path and (bool(libraries) or self.root.is_relative_to(sysconfig.get_path("stdlib")))

    @property
    def is_lone_file(self) -> bool:
        return self.root == self.path.parent and (self.by_path or (self.path.suffix == ".py" and not self.is_installed))

    @property
    def folders(self) -> list[Path]:
        """Return the folders that its imports need on the search path."""
        return [] if self.is_installed else list(dict.fromkeys([self.path.parent] * self.by_path + [self.root]))

    @cached_property
    def neighbours(self) -> list[Path]:
        """Return the file and all that it imports from its own folder, directly or not."""
        found = [self.path]
        for file in found:
            for name in sorted({name for _, name in _imports(file)} - {""}):
                found += [other for other in _files_of(self.path.parent, name) if other not in found]
        return found

    @cached_property
    def files(self) -> list[Path]:
        """Return the source files that it depends on: for a file in a package, those of the package too."""
        if self.is_lone_file:
            return self.neighbours
        packages = [self.root.joinpath(*self.module[: depth + 1], "__init__.py") for depth in range(len(self.module))]
        found = list(self.neighbours) if self.by_path else [self.path]
        # A package may choose its own modules at run time, so one that is named as such counts whole.
        whole = _files_of(self.root, self.module[0]) if packages[0].is_file() and not self.by_path else []
        found += [file for file in dict.fromkeys([*packages, *whole]) if file.is_file() and file not in found]
        for file in [] if self.is_installed else found:
            for level, name in sorted(_imports(file, members=True)):
                if name and level <= len(file.parents):
                    others = _files_of(file.parents[level - 1] if level else self.root, name)
                    found += [other for other in others if other not in found]
        return found


def locate(problem: Problem) -> Source:
    text = str(problem.settings.model.python or "")
    where, _, function = (part.strip() for part in text.rpartition(":"))
    if not where or not function.isidentifier():
        raise CaldesignError(
            f"model.python is {text!r}, but must name a file or a module, and a function: model.py:predict."
        )
    path = problem.path(where)
    if path.is_file():
        return _file_source(path, function)
    if where.endswith(".py") or not all(part.isidentifier() for part in where.split(".")):
        raise CaldesignError(f"model.python: {path} does not exist. Paths are relative to the problem file.")
    module = tuple(where.split("."))
    found = _find_module(module, problem.folder)
    if found is None:
        raise CaldesignError(
            f"model.python: there is no module {where} beside the problem file, on PYTHONPATH or installed in "
            "caldesign's environment. Install it, or give its file: folder/model.py:predict."
        )
    return Source(found, function, found.parents[len(module) - (found.stem != "__init__")], module, by_path=False)


def _file_source(path: Path, function: str) -> Source:
    """A file is imported as part of its package only if it imports from that package."""
    imports, packaged = _imports(path), 0
    while packaged + 1 < len(path.parents) and (path.parents[packaged] / "__init__.py").is_file():
        packaged += 1
    depth = max((level for level, _ in imports), default=0)
    if packaged and (depth or (0, path.parents[packaged - 1].name) in imports):
        depth = max(depth, packaged)
    if depth:
        path = path.resolve()
    root = path.parents[min(depth, len(path.parents) - 1)]
    module = path.relative_to(root).with_suffix("").parts
    if any("." in part for part in module):
        root, module = path.parent, (path.stem,)
    return Source(path, function, root, module[:-1] if depth and path.stem == "__init__" else module, by_path=True)


def _find_module(module: tuple[str, ...], folder: Path) -> Path | None:
    """Look beside the problem file, and then wherever Python would."""
    importlib.invalidate_caches()
    tops = [PathFinder.find_spec(module[0], [str(folder)])]
    tops += [finder.find_spec(module[0], None) for finder in sys.meta_path if hasattr(finder, "find_spec")]
    for top in tops:
        spec: ModuleSpec | None = top
        for part in module[1:]:
            spec = PathFinder.find_spec(part, list(spec.submodule_search_locations or [])) if spec else None
        if spec and spec.origin and Path(spec.origin).is_file():
            return Path(spec.origin).absolute()
    return None


def _imports(file: Path, members: bool = False) -> set[tuple[int, str]]:
    """Return the leading dots and the first name of each import. With `members`, `from . import a` names `a`."""
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):
        return set()
    found = {(0, alias.name) for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            names = [alias.name for alias in node.names] if members and not node.module else [node.module or ""]
            found |= {(node.level, name) for name in names}
    return {(level, name.split(".")[0]) for level, name in found}


def _files_of(folder: Path, name: str) -> list[Path]:
    return [file for file in [folder / f"{name}.py", *sorted((folder / name).rglob("*.py"))] if file.is_file()]
