"""A job's script hands its work to the run's `warm_start` process, if there is one, and ends as that work does.

Every job starts by importing this file, so it imports nothing that is slow.
"""

import os
import pickle
import signal
import socket
import sys
from typing import Any, NamedTuple

SOCKET_VARIABLE = "CALDESIGN_WARM_START"
STARTED = b"started\n"


class Order(NamedTuple):
    """What Snakemake asks of one job."""

    rule: str
    wildcards: dict[str, str]
    inputs: dict[str, str | list[str]]
    outputs: dict[str, str]
    log: str
    attempt: int
    run: str
    source: str


def run_job(snakemake: Any) -> None:
    """Do the job that Snakemake describes."""
    order = Order(
        rule=snakemake.rule,
        wildcards=dict(snakemake.wildcards.items()),
        inputs={name: _plain(paths) for name, paths in snakemake.input.items() if name != "stale"},
        outputs={name: str(path) for name, path in snakemake.output.items()},
        log=str(snakemake.log[0]),
        attempt=snakemake.resources.get("attempt", 1),
        run=snakemake.config["run"],
        source=snakemake.config["source"],
    )
    address = os.environ.pop(SOCKET_VARIABLE, None)
    # The warm process has loaded its numerical libraries for one thread.
    status = _hand_over(order, address) if address and snakemake.threads == 1 else None
    if status is None:
        from caldesign.pipeline.job import do

        do(order)
    else:
        os._exit(status if status >= 0 else 128 - status)  # a signal, as a shell reports it


def _hand_over(order: Order, address: str) -> int | None:
    """Return the work's exit status, or None if it was never started."""
    with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as replies:
        try:
            connection.connect(f"\0{address}")
            socket.send_fds(connection, [b"!"], [0, 1, 2])
            connection.sendall(pickle.dumps((order, dict(os.environ), os.getcwd(), sys.path)))  # noqa: PTH109
            if replies.readline() != STARTED:
                return None
        except OSError:
            return None
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the work itself, which may have tidying to do.
        return int(replies.readline() or 1)


def _plain(paths: Any) -> str | list[str]:
    return str(paths) if isinstance(paths, str) else [str(path) for path in paths]
