"""The process of `caldesign run`: Snakemake, with our display in place of its output.

Its arguments are Snakemake's, but for --verbose, which here means Snakemake's usual output.
"""

import argparse
import gc
import io
import os
import re
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr, suppress
from pathlib import Path
from typing import IO, Any, TextIO

from caldesign.errors import suggest
from caldesign.pipeline import warm_start
from caldesign.pipeline.command_line import USAGE

# As a shell reports a wrong use, and the two signals.
MISUSED, INTERRUPTED, TERMINATED = 2, 128 + signal.SIGINT, 128 + signal.SIGTERM
_OUR_OPTIONS = ("--verbose", "--retry-failed")


def main(words: list[str]) -> int:
    verbose = "--verbose" in words
    sys.argv = ["snakemake", *(word for word in words if word != "--verbose")]
    try:
        with nullcontext() if {"-n", "--dry-run", "--dryrun"} & set(words) else warm_start.serving():
            parser, options = _parsed(sys.argv[1:])
            # A dry run's answer is Snakemake's list of jobs. A debugger or a logger of the user's needs the terminal.
            if verbose or options.dryrun or options.debug or options.logger:
                return _run_snakemake(parser, options)
            return _run_with_display(parser, options)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _parsed(words: list[str]) -> tuple[argparse.ArgumentParser, argparse.Namespace]:
    gc.disable()  # Collecting during these imports frees nothing, and takes a fifth of their time.
    from snakemake.cli import get_argument_parser, parse_args

    gc.freeze()
    gc.enable()
    try:
        with redirect_stderr(io.StringIO()) as said:
            return parse_args(words)
    except SystemExit as stop:
        if not stop.code:
            raise
        fault = re.split(r"(?im)^(?:\S+: )?error: ", said.getvalue())[-1].strip()
    except Exception as error:
        fault = str(error)
    if unknown := re.match(r"unrecognized arguments: (-[^\s=]+)", fault):
        nearest = suggest(unknown[1], [*_OUR_OPTIONS, *get_argument_parser()._option_string_actions])
        fault = f"{unknown[1]} is an unknown option." + f" {nearest}" * nearest.startswith("Did")
    print(f"usage: {USAGE}\nError: {fault}", file=sys.stderr)
    raise SystemExit(MISUSED)


def _run_snakemake(parser: argparse.ArgumentParser, options: argparse.Namespace) -> int:
    from snakemake.cli import args_to_api
    from snakemake.exceptions import print_exception

    try:
        return 0 if args_to_api(options, parser) else 1
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(bool(stop.code))
    except Exception as error:
        print_exception(error)
        return 1
    finally:
        # The scheduler leaves timers behind, and Python would wait a second for them.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()


def _run_with_display(parser: argparse.ArgumentParser, options: argparse.Namespace) -> int:
    from snakemake.logging import logger

    from caldesign.pipeline.console import Console
    from caldesign.terminal.display import Display

    terminal = os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="backslashreplace")
    Console.current = display = Display(terminal, progress=options.quiet is None)
    interrupts: list[int] = []

    def interrupt(number: int, frame: Any) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    logger.addFilter(display.hear)
    with _held_back(terminal) as held, ExitStack() as at_end:
        at_end.callback(display.close)
        status = 1
        with suppress(KeyboardInterrupt):
            status = _run_snakemake(parser, options)
        held.seek(0)
        output = held.read().decode(errors="replace")
    if status and (interrupts or display.stopping):
        display.say(f"{'Interrupted' if interrupts else 'Stopped'}. Finished work is kept: run again to go on.")
        return INTERRUPTED if interrupts else TERMINATED
    lines = display.failures.lines() if status and not display.has_said_error else []
    if lines and not lines[-1].startswith("Log:"):
        lines += _kept(output)
    for line in lines:
        display.say(line)
    if not display.has_said_error and (status or not display.has_acted):
        print(output, end="", file=terminal, flush=True)  # It was asked something else, such as --lint.
    return status


@contextmanager
def _held_back(terminal: TextIO) -> Iterator[IO[bytes]]:
    """Keep in a file whatever this process and its children write to standard error."""
    with tempfile.TemporaryFile("a+b") as held:
        os.dup2(held.fileno(), 2)
        try:
            yield held
        finally:
            with suppress(OSError):
                sys.stderr.flush()
            os.dup2(terminal.fileno(), 2)


def _kept(output: str) -> list[str]:
    """Save Snakemake's output, for a failure of which no job has left a log."""
    path = Path(".snakemake", "log", f"caldesign.{os.getpid()}.log")
    try:
        path.write_text(output, encoding="utf-8")
    except OSError:
        return []
    return [f"Log: {path}"]


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
