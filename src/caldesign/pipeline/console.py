"""Where a run's own words go. Under plain Snakemake they stand among Snakemake's."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

from caldesign.pipeline.causes import recent_causes

if TYPE_CHECKING:
    from caldesign.pipeline.run import Run


class Console:
    """`caldesign run` puts one of its own in `current`, before Snakemake reads the Snakefile."""

    current: ClassVar["Console"]

    def say(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    def follow(self, run: "Run") -> None:
        """Take note of a run whose problem has been read."""

    def conclude(self, warnings: Sequence[str], findings: str) -> None:
        """Print the end of a run that has succeeded."""
        print("", *(f"{block}\n" for block in [*warnings, findings] if block), sep="\n", flush=True)

    def explain_failure(self, run: "Run") -> None:
        """Repeat the jobs' own messages, which Snakemake's have pushed off the screen."""
        for message in recent_causes(run.plan.results / "logs", run.started)[:3]:
            self.say(f"\nError: {message}")


Console.current = Console()
