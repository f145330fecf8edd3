"""DiffSL compiled by pydiffsol, in a child process: on some valid programs its LLVM ends the process that it is in."""

import logging
import pickle
import subprocess
import sys
from functools import lru_cache
from typing import Any

_CHILD = """
import pickle, sys
sys.path[:] = sys.argv[1:]
import pydiffsol
sys.stdout.buffer.write(pickle.dumps(pydiffsol.Ode(sys.stdin.read())))
"""


class NotCompiled(Exception):
    """The compiler gave up. The message is its last line."""


@lru_cache(maxsize=32)
def compiled(code: str, method: str, rtol: float, atol: float, shortest_step: float) -> Any:
    """Return a `pydiffsol.Ode` that solves by `method`."""
    command = [sys.executable, "-I", "-S", "-c", _CHILD, *map(str, sys.path)]
    child = subprocess.run(command, input=code.encode(), capture_output=True, check=False)
    if child.returncode:
        lines = child.stderr.decode(errors="replace").strip().splitlines()
        raise NotCompiled(lines[-1][:80] if lines else f"exit status {child.returncode}")
    import pydiffsol

    # The solver reports every solve, which would flood a program that logs at the level INFO.
    if not (log := logging.getLogger("diffsol")).level:
        log.setLevel(logging.WARNING)
    ode = pickle.loads(child.stdout)
    ode.ode_solver, ode.rtol, ode.atol = pydiffsol.OdeSolverType.from_str(method), rtol, atol
    ode.options.min_timestep = shortest_step
    return ode
