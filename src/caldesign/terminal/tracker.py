"""How far a run has come, and how long the rest should take."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, median

from caldesign.terminal.wording import doing, duration

SIMULATING = "simulate"


@dataclass
class Running:
    """`share` is how much of its work a job says it has done, and `message` its last word."""

    stage: str
    started: float
    calls: int = 0
    share: float = 0.0
    message: str = ""


class Tracker:
    """`jobs` counts those to run of each stage. `batches` has the calls of every simulation job, to run or not."""

    def __init__(self, jobs: Mapping[str, int], batches: Sequence[int] = ()) -> None:
        self.running: dict[int, Running] = {}
        self._waiting, self._total = Counter(jobs), sum(jobs.values())
        self._seconds: defaultdict[str, list[float]] = defaultdict(list)
        self._side_by_side = 1
        self._calls = sum(batches)
        self._calls_done = sum(batches[: len(batches) - jobs.get(SIMULATING, 0)])

    def start(self, number: int, job: Running) -> None:
        self._waiting[job.stage] -= 1
        self.running[number] = job
        self._side_by_side = max(self._side_by_side, len(self.running))

    def finish(self, number: int, now: float) -> None:
        job = self.running.pop(number)
        self._seconds[job.stage].append(now - job.started)
        self._calls_done += job.calls

    def fail(self, number: int) -> None:
        """It may be tried again."""
        self._waiting[self.running.pop(number).stage] += 1

    @property
    def share(self) -> float:
        return (self._done + sum(job.share for job in self.running.values())) / max(self._total, 1)

    @property
    def oldest(self) -> Running | None:
        """Return the job that the run has waited for longest."""
        return next(iter(self.running.values()), None)

    def line(self, job: Running, now: float) -> str:
        count = f"{self._done} of {self._total} jobs done"
        if job.stage == SIMULATING:
            calls = self._calls_done + sum(round(each.share * each.calls) for each in self.running.values())
            count = f"{min(calls, self._calls)} of {self._calls} calls done"
        left = self.seconds_left(now)
        time = f", about {duration(left)} left" if left else ""
        return f"{doing(job.stage)}: {count}{time}" + (f" ({job.message})" if job.message else "")

    def seconds_left(self, now: float) -> float | None:
        """Return the time for the rest, or None while there is nothing to go by.

        A job takes the mean time of its stage's finished jobs, or else what the running ones are heading for. A stage
        that has not begun is taken to be like the median stage, leaving out simulations, which are like no other.
        A stage runs as many jobs side by side as the run has yet been seen to.
        """
        typical = {stage: fmean(times) for stage, times in self._seconds.items()}
        for job in self.running.values():
            if job.share:
                typical.setdefault(job.stage, (now - job.started) / job.share)
        others = [seconds for stage, seconds in typical.items() if stage != SIMULATING]
        if not others or any(job.stage == SIMULATING and SIMULATING not in typical for job in self.running.values()):
            return None
        left = 0.0
        for stage, waiting in self._waiting.items():
            each = typical.get(stage, median(others))
            rests = [_rest(job, each, now) for job in self.running.values() if job.stage == stage] + [each] * waiting
            left += max(sum(rests) / self._side_by_side, max(rests, default=0))
        return left

    @property
    def _done(self) -> int:
        return sum(map(len, self._seconds.values()))


def _rest(job: Running, expected: float, now: float) -> float:
    """A job that has overrun, and does not say how far it is, is given as long again as its overrun."""
    spent = now - job.started
    return spent * (1 - job.share) / job.share if job.share else abs(expected - spent)
