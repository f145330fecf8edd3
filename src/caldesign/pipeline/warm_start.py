"""Import the libraries once for all the jobs of a run on this machine, since imports are most of a short job.

A server imports them while Snakemake starts, and never runs a model or a stage itself. For each job it forks a
watcher, which forks a worker. So a job is still a fresh process of its own, with its script's streams, environment
and process group. The watcher reports how the worker ended, and ends it if the script is killed.

Only Linux has this: elsewhere it is not safe to fork after loading the system's libraries.
"""

import gc
import importlib
import os
import pickle
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from select import select
from typing import Any

from caldesign.pipeline.hand_over import SOCKET_VARIABLE, STARTED, Order

# What Snakemake sets for a job of one thread. The libraries read these only when they load.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "GOTO_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# What the stages that declare a package import. One that is missing here only makes a job slower.
_MODULES = {
    "design": ("caldesign.design.assemble", "caldesign.design.budget", "scipy.optimize", "scipy.special"),
    "report": ("caldesign.report.design_figures", "caldesign.report.page", "matplotlib.backends.backend_agg"),
    "calibration": ("caldesign.calibration.calibrate", "emcee"),
    "study": ("caldesign.study.truth", "caldesign.study.scores"),
}


@contextmanager
def serving() -> Iterator[None]:
    """Keep a server for the jobs that this process starts. Those that are running at the end carry on."""
    if sys.platform != "linux":
        yield
        return
    address = f"caldesign-{os.urandom(16).hex()}"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"\0{address}")  # Such a name is no file, so a killed run leaves nothing behind.
        listener.listen(socket.SOMAXCONN)
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env=os.environ | _ONE_THREAD,
        )
    os.environ[SOCKET_VARIABLE] = address
    with server:
        try:
            yield
        finally:
            server.kill()


def _serve(listener: socket.socket) -> Order | None:
    """Return an order in each worker. In the server, return None once the run has closed standard input."""
    on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, _reap)
    from caldesign.pipeline.stages import STAGES

    _import(["caldesign.pipeline.job", "pyarrow.parquet", *_MODULES["design"], *_MODULES["report"]])
    while sys.stdin not in select([listener, sys.stdin], [], [])[0]:
        connection = listener.accept()[0]
        with connection, suppress(OSError, EOFError, pickle.UnpicklingError):
            if not _is_ours(connection):
                continue
            streams = socket.recv_fds(connection, 1, 3)[1]
            with connection.makefile("rb") as request:
                order, *surroundings = pickle.load(request)
            _import(module for package in STAGES[order.rule].packages for module in _MODULES.get(package, ()))
            if os.fork() == 0:
                listener.close()
                _fork_worker(connection)
                _take_place_of_script(streams, *surroundings)
                signal.signal(signal.SIGINT, on_interrupt)
                connection.sendall(STARTED)
                return order
            for stream in streams:
                os.close(stream)
    return None


def _reap(number: int, frame: Any) -> None:
    """Wait for the watchers that have ended, so that the jobs' CPU time counts as the run's."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _import(modules: Iterable[str]) -> None:
    for module in modules:
        with suppress(Exception):  # The job that needs it will meet the same error, and say so.
            importlib.import_module(module)
    gc.freeze()  # A worker's collector would otherwise copy every page that these objects are on.


def _is_ours(connection: socket.socket) -> bool:
    """Any user of the machine can reach the socket, so ask the system who has."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    return struct.unpack("iII", credentials)[1] == os.geteuid()


def _fork_worker(connection: socket.socket) -> None:
    """Return only in the worker. This process stays as its watcher."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if (worker := os.fork()) == 0:
        return

    def end_with_script() -> None:
        with suppress(OSError):
            connection.recv(1)
        os.kill(worker, signal.SIGTERM)

    try:
        threading.Thread(target=end_with_script, daemon=True).start()
        connection.sendall(b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1]))
    finally:
        os._exit(0)


def _take_place_of_script(streams: list[int], environment: dict[str, str], folder: str, path: list[str]) -> None:
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    sys.path[:], tempfile.tempdir = path, None
    # A model that draws from numpy's global generator must not draw the same numbers in every job.
    legacy: Any = sys.modules.get("numpy.random")
    if legacy:
        legacy.seed()
    gc.enable()


if __name__ == "__main__":
    gc.disable()
    if order := _serve(socket.socket(fileno=int(sys.argv[1]))):
        from caldesign.pipeline.job import do

        do(order)
