"""How a study's repeats are split into jobs."""

from caldesign.problem.problem import Problem

_DATASETS_PER_JOB = {"auto": 1200, "emcee": 100}
_MOST_REPEATS_PER_JOB = 200


def repeat_blocks(problem: Problem) -> list[range]:
    """The split depends on the study's settings alone, so the number of cores never changes a result."""
    study = problem.study
    size = max(min(_DATASETS_PER_JOB[study.sampler] // study.size_count, _MOST_REPEATS_PER_JOB), 1)
    return [range(start, min(start + size, study.repeats)) for start in range(0, study.repeats, size)]
