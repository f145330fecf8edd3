"""python -m benchmarks [PART ...]: print the tables of docs/benchmarks.md."""

import argparse
import os
import platform
import warnings
from pathlib import Path

# caldesign's jobs use one thread each, and so do its benchmarks.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd

import caldesign
from benchmarks import (
    dynamic,
    follow_up,
    growth,
    measured,
    mixtures,
    noise,
    optimal,
    rivals,
    sampling,
    series,
    speed,
    startup,
    strategies,
    studies,
)
from benchmarks.strd import DEFAULT_FOLDER

PARTS = {
    "strategies": lambda options: strategies.tables(options.repeats),
    "unknown-noise": lambda options: strategies.tables(options.repeats, known_noise=False),
    "noise": lambda options: noise.tables(5 * options.repeats),
    "rivals": lambda options: rivals.tables(5 * options.repeats),
    "sampling": lambda options: sampling.tables(),
    "studies": lambda options: studies.tables(),
    "follow-up": lambda options: follow_up.tables(options.repeats),
    "measured": lambda options: measured.tables(options.nist, options.repeats // 2),
    "optimal": lambda options: optimal.tables(options.peers),
    "speed": lambda options: speed.tables(),
    "dynamic": lambda options: dynamic.tables(options.peers),
    "mixtures": lambda options: mixtures.tables(),
    "startup": lambda options: startup.tables(),
    "series": lambda options: series.tables(),
    "growth": lambda options: growth.growth_tables(),
    "scale": lambda options: growth.scale_tables(),
    "cores": lambda options: {"The search of 200 draws in 10 factors": growth.two_cores()},
}
EVIDENCE = ["strategies", "unknown-noise", "noise", "rivals", "studies", "follow-up", "measured"]


def markdown(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], ["---"] * (table.shape[1] + 1), *([name, *row] for name, row in table.iterrows())]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("parts", nargs="+", choices=["evidence", *PARTS], help=f"evidence is {', '.join(EVIDENCE)}")
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--nist", type=Path, default=DEFAULT_FOLDER, help="a folder with Kirby2.dat and Chwirut2.dat")
    parser.add_argument("--peers", type=Path, help="the Python of an environment that has the peers")
    options = parser.parse_args()
    warnings.simplefilter("ignore", caldesign.CaldesignWarning)
    print(f"caldesign {caldesign.__version__}, {platform.machine()}, {os.cpu_count()} cores")
    for part in [each for name in options.parts for each in (EVIDENCE if name == "evidence" else [name])]:
        for title, table in PARTS[part](options).items():
            print(f"\n## {part}: {title}\n\n{markdown(table)}", flush=True)


if __name__ == "__main__":
    main()
