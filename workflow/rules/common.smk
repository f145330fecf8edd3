# Read the problem, and name what the rules share.

import math
from pathlib import Path

from caldesign.pipeline.run import Run, requested_targets

# There is no `configfile:` directive, because Snakemake would merge the toy into the user's problem.
RUN = Run(
    files=workflow.overwrite_configfiles or [Path(workflow.basedir) / "config" / "config.yaml"],
    overrides=workflow.config_settings.config,
    targets=requested_targets(),
    main=workflow.is_main_process,
    dry=workflow.output_settings.dryrun,
)
PLAN, PROBLEM = RUN.plan, RUN.plan.problem
logger.addFilter(RUN.notice)
config.clear()
config.update(RUN.config)

RESULTS = str(PLAN.results)
WORK, LOGS = f"{RESULTS}/work", f"{RESULTS}/logs"
stamp = RUN.freshness.stamp

# With `nested: rerun`, the first design and its surrogate are only round 0.
ROUNDS = f"{WORK}/simulations/rounds"
FIRST = f"{ROUNDS}/0" if PLAN.rounds else RESULTS
FIRST_SURROGATE = {"surrogate": f"{FIRST}/surrogate.parquet"} if PROBLEM.surrogate else {}
SURROGATE = {"surrogate": f"{RESULTS}/surrogate.parquet"} if PROBLEM.surrogate else {}
LEARNT = {"learnt": f"{WORK}/existing/discrepancy.parquet"} if PROBLEM.is_follow_up else {}
DRAWS = {"draws": f"{RESULTS}/prior_draws.parquet"}
FIRST_SETTING = DRAWS | {"local": f"{FIRST}/local_designs.parquet"} | FIRST_SURROGATE | LEARNT
SETTING = DRAWS | {"local": f"{RESULTS}/local_designs.parquet"} | SURROGATE | LEARNT
ROUND_TABLES = {"simulations": "simulations", "surrogate": "surrogate", "local": "local_designs", "design": "design"}


wildcard_constraints:
    span=r"\d+-\d+",
    round=r"[1-9]\d*",
    rival=r"\w+",


def settings(stage):
    """Return a stage's settings as a function, so that braces in users' text are not taken for wildcards."""
    text = RUN.freshness.settings(stage)
    return lambda wildcards: text


def section_files(sections):
    """Return all that a target makes."""
    sheet = [str(RUN.sheet_record)] if "design" in sections else []
    return [*PLAN.tables(sections).values(), *PLAN.figures(sections).values(), *sheet]


def round_files(folder):
    return {name: f"{folder}/{file}.parquet" for name, file in ROUND_TABLES.items()}


def previous_round(wildcards):
    return round_files(f"{ROUNDS}/{int(wildcards.round) - 1}")


def rival_file(rival):
    """The problem's own strategy is scored on the very design that the user gets."""
    own = PROBLEM.settings.design and rival == PROBLEM.design.strategy
    return f"{RESULTS}/design.parquet" if own else f"{WORK}/designs/{rival}.parquet"


def simulator_minutes(calls_each):
    """Return the time that a job's calls may take, as a function of its span."""

    def minutes(wildcards):
        first, last = map(int, wildcards.span.split("-"))
        return 10 + math.ceil(calls_each * (last - first + 1) * PROBLEM.settings.model.timeout / 60)

    return minutes
