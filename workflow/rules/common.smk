# Read the problem, and name what the rules share.
#
# What a rule reads and writes is declared with its function, under the rule's name, in caldesign/pipeline/stages/,
# so that the Python API follows the same graph. `snakemake --filegraph` draws it.

from pathlib import Path

from caldesign.pipeline.graph import Task
from caldesign.pipeline.layout import sheet_record
from caldesign.pipeline.run import Run, rejoin
from caldesign.pipeline.time_limits import simulator_minutes

if workflow.is_main_process:
    # There is no `configfile:` directive, because Snakemake would merge the toy into the user's problem.
    RUN = Run(
        files=workflow.overwrite_configfiles or [],
        overrides=workflow.config_settings.config,
        default=Path(workflow.basedir) / "config" / "config.yaml",
        dry=workflow.output_settings.dryrun,
    )
else:
    RUN = rejoin()
PLAN, STAGES = RUN.plan, RUN.graph.stages
LOGS = f"{PLAN.results}/logs"
logger.addFilter(RUN.notice)
config.clear()
config.update(RUN.config)


# A cluster job finds the run's snapshot by these, and never reads the problem file.
envvars:
    "CALDESIGN_RUN",
    "CALDESIGN_RETRIES",


wildcard_constraints:
    span=r"\d+-\d+",
    round=r"[1-9]\d*",
    rival=r"\w+",


def inputs(stage):
    """Return a stage's input function. The input `stale` is newer than any output, and counts only for a stale job."""

    def files(wildcards):
        task = Task(STAGES[stage], dict(wildcards.items()))
        return {**RUN.graph.inputs(task), "stale": RUN.stale_mark if RUN.is_stale(task) else ancient(RUN.stale_mark)}

    return files


def outputs(stage):
    return RUN.graph.files(STAGES[stage].outputs, {})


def section_files(sections):
    """Return all that a target makes."""
    sheet = [sheet_record(PLAN)] if "design" in sections else []
    return [*PLAN.tables(sections).values(), *PLAN.figures(sections).values(), *sheet]


def growing(amount):
    """Return a resource that grows with each retry. Memory is in MB and time in minutes."""
    return lambda wildcards, attempt: amount * attempt


def attempt_number(wildcards, attempt):
    return attempt


def time_for_calls(calls_each):
    """Return the time that a job asks for, given the simulator calls for each member of its span."""

    def minutes(wildcards, attempt):
        first, last = map(int, wildcards.span.split("-"))
        return simulator_minutes(calls_each * (last - first + 1), PLAN.problem.settings.model.timeout, attempt)

    return minutes
