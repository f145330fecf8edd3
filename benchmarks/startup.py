"""`caldesign run` from nothing on two cores, beside release 0.1.0, which is unpacked from the repository's history."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.release import ROOT, unpack_release

CASES = {
    "the toy's design and report": ("calibration", "study"),
    "the whole toy, with its study": (),
}


def toy_without(sections: tuple[str, ...], source: Path) -> str:
    """Return the toy's problem file as that version ships it, less some sections."""
    kept, section = [], ""
    for line in (source / "config" / "config.yaml").read_text().splitlines():
        section = section if line.startswith(" ") else line.partition(":")[0]
        kept += [line] * (section not in sections)
    return "\n".join(kept)


def seconds(source: Path, problem: str, bytecode: Path) -> tuple[float, float]:
    """Return the time by the clock and the CPU time of one run in an empty folder."""
    variables = {"PYTHONPATH": str(source / "src"), "PYTHONDONTWRITEBYTECODE": ""}
    variables["PYTHONPYCACHEPREFIX"] = os.environ.get("PYTHONPYCACHEPREFIX", str(bytecode))
    command = [sys.executable, "-m", "caldesign", "run", "toy.yaml", "--cores", "2"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "toy.yaml").write_text(problem)
        clock, cpu = time.perf_counter(), _cpu_of_children()
        subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, check=True)
        return time.perf_counter() - clock, _cpu_of_children() - cpu


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def tables(repeats: int = 3) -> dict[str, pd.DataFrame]:
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        release, bytecode = Path(folder, "release"), Path(folder, "bytecode")
        if not unpack_release(release):
            return {}
        for source in (release, ROOT):  # An untimed run compiles the code, as installing it would have.
            seconds(source, toy_without((), source), bytecode)
        for case, sections in CASES.items():
            turns = [
                [seconds(source, toy_without(sections, source), bytecode) for source in (release, ROOT)]
                for _ in range(repeats)
            ]
            before, now = np.median(turns, axis=0)
            rows[case] = {
                "release (s)": f"{before[0]:.1f}",
                "now (s)": f"{now[0]:.1f}",
                "ratio": f"{now[0] / before[0]:.2f}",
                "ratio of CPU times": f"{now[1] / before[1]:.2f}",
            }
    return {f"From nothing on two cores, the median of {repeats} runs of each in turn": pd.DataFrame(rows).T}
