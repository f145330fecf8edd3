"""From the words after `caldesign run` to Snakemake's command line."""

import os
import re
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

from caldesign import bundle_paths
from caldesign.errors import CaldesignError, suggest

TARGETS = ("design", "calibration", "study", "report", "all")


def snakemake_command(problem: Path, given: Sequence[str]) -> list[str]:
    """Name the problem in --config: with --configfile, Snakemake would parse it as YAML 1.1 first."""
    words = [
        part
        for word in given
        for part in (word.split("=", 1) if word.startswith(("--profile=", "--config=")) else [word])
    ]
    retry = ["retry_failed=true"] * ("--retry-failed" in words)
    rest, overrides = _split_overrides([word for word in words if word != "--retry-failed"])
    if rest and re.fullmatch(r"[A-Za-z]+", rest[0]) and rest[0] not in TARGETS:
        raise CaldesignError(f"{rest[0]!r} is not a target. {suggest(rest[0], TARGETS)}")
    moves = any(word in ("-d", "--directory") or word.startswith("--directory=") for word in rest)
    # The ./ keeps a name such as 1e3 from being taken for a number.
    path = quote(str(problem.absolute()) if moves or problem.is_absolute() else f"./{problem}")
    rest = [_profile(word) if before == "--profile" else word for before, word in zip(["", *rest], rest, strict=False)]
    if not any(re.match(r"--(cores|jobs|profile)\b|-[a-z]*[cj](\d*|all)$", word) for word in rest):
        rest += [] if os.environ.get("SNAKEMAKE_PROFILE") else ["--cores", "all"]
    fixed = ["--snakefile", str(bundle_paths.SNAKEFILE), "--workflow-profile", str(bundle_paths.PROFILES / "default")]
    return [sys.executable, "-P", "-m", "snakemake", *fixed, *rest, "--config", f"problem={path}", *retry, *overrides]


def _split_overrides(words: list[str]) -> tuple[list[str], list[str]]:
    """Return the other words, and the entries of --config with `a.b=1` written as Snakemake's `a={b: 1}`."""
    rest: list[str] = []
    overrides, inside = [], False
    for word in words:
        inside = word in ("--config", "-C") if word.startswith("-") else inside
        if not inside:
            rest.append(word)
        elif word in TARGETS:
            rest.insert(0, word)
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
