"""From the words after `caldesign run` to Snakemake's command line."""

import os
import re
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from caldesign import bundle_paths
from caldesign.errors import CaldesignError, suggest

TARGETS = ("design", "calibration", "study", "report", "all")
USAGE = "caldesign run problem.yaml [TARGET] [--verbose] [--retry-failed] [Snakemake options]"
# How the Snakefile learns of the problem file, and of --retry-failed.
PROBLEM_VARIABLE, RETRY_VARIABLE = "CALDESIGN_PROBLEM", "CALDESIGN_RETRY_FAILED"


def snakemake_command(problem: Path, given: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Return the command, and the variables to add to its environment.

    Those name the problem: Snakemake would parse a --configfile as YAML 1.1 first, and a --config would replace
    that of the user's profile.
    """
    words = [
        part
        for word in given
        for part in (word.split("=", 1) if word.startswith(("--profile=", "--config=")) else [word])
    ]
    rest, overrides = _split_overrides([word for word in words if word != "--retry-failed"])
    if rest and re.fullmatch(r"[A-Za-z]+", rest[0]) and rest[0] not in TARGETS:
        raise CaldesignError(f"{rest[0]!r} is not a target. {suggest(rest[0], TARGETS)}")
    moves = any(word in ("-d", "--directory") or word.startswith("--directory=") for word in rest)
    path = str(problem.absolute() if moves else problem)
    variables = {PROBLEM_VARIABLE: path, RETRY_VARIABLE: str("--retry-failed" in words)}
    rest = [_profile(word) if before == "--profile" else word for before, word in zip(["", *rest], rest, strict=False)]
    if not any(re.match(r"--(cores|jobs|profile)\b|-[a-z]*[cj](\d*|all)$", word) for word in rest):
        rest += [] if os.environ.get("SNAKEMAKE_PROFILE") else ["--cores", "all"]
    fixed = ["--snakefile", str(bundle_paths.SNAKEFILE), "--workflow-profile", str(bundle_paths.PROFILES / "default")]
    config = ["--config", *overrides] if overrides else []
    return [sys.executable, "-P", "-m", "caldesign.terminal.session", *fixed, *rest, *config], variables


def _split_overrides(words: list[str]) -> tuple[list[str], list[str]]:
    """Return the other words, and the entries of --config with `a.b=1` written as Snakemake's `a={b: 1}`."""
    rest: list[str] = []
    overrides, option = [], ""
    for word in words:
        option = word if word.startswith("-") else option
        if word in TARGETS and option in ("--config", "-C", "--configfile", "--configfiles"):
            rest.insert(0, word)
        elif option not in ("--config", "-C"):
            rest.append(word)
        elif entry := re.fullmatch(r"([a-z_]{2,})((?:\.[^.=]+)*)=(.*)", word, re.DOTALL):
            value = entry[3]
            for key in reversed(entry[2].split(".")[1:]):
                value = f"{{{key}: {value}}}"
            overrides.append(f"{entry[1]}={value}")
        elif not word.startswith("-"):
            raise CaldesignError(f"--config has {word!r}, but takes entries such as seed=2 or design.runs=12.")
    return rest, overrides


def _profile(name: str) -> str:
    if Path(name).exists() or not (bundle_paths.PROFILES / name).is_dir():
        return name
    if name == "slurm" and not find_spec("snakemake_executor_plugin_slurm"):
        raise CaldesignError("--profile slurm needs Snakemake's plugin: pip install snakemake-executor-plugin-slurm")
    return str(bundle_paths.PROFILES / name)
