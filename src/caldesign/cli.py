"""The `caldesign` command. Each subcommand imports what it needs, so that --help answers at once."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from caldesign import __version__, bundle_paths
from caldesign.errors import CaldesignError, attributed_to, collected_warnings, print_in_any_locale, suggest
from caldesign.pipeline.command_line import TARGETS, USAGE, snakemake_command
from caldesign.pipeline.standard_output import diverted, reserve

SCHEMA_FILE = "problem.schema.json"


def main(arguments: Sequence[str] | None = None) -> int:
    print_in_any_locale()
    options = _parser().parse_args(_problem_first(list(sys.argv[1:] if arguments is None else arguments)))
    try:
        with collected_warnings() as notes:
            if options.action in (_check, _score, _predict):
                _print_result(options, owns_process=arguments is None)
            else:
                options.action(options)
    except (CaldesignError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)
    return 0


def _print_result(options: argparse.Namespace, owns_process: bool) -> None:
    """Print what a command returns, and send whatever the user's model prints to standard error."""
    if owns_process:
        with reserve() as output:
            output.write(options.action(options))
    else:
        with diverted():
            text = options.action(options)
        print(text, end="")


def _problem_first(words: list[str]) -> list[str]:
    """Accept `run --cores 2 problem.yaml` and `run design problem.yaml` too."""
    files = [word for word in words[2:] if word.lower().endswith((".yaml", ".yml")) and Path(word).is_file()]
    if words[:1] == ["run"] and {"-h", "--help"} & set(words):
        return ["run", "--help"]
    if words[:1] == ["run"] and files and (words[1].startswith("-") or words[1] in TARGETS):
        words.insert(1, words.pop(words.index(files[0], 2)))
    return words


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.format_usage()}Error: {message}\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="caldesign",
        description="Plan physical experiments for a computer model, and calibrate it on the results.",
    )
    parser.add_argument("--version", action="version", version=f"caldesign {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    init = commands.add_parser("init", help="write a commented problem file that runs as it is")
    init.add_argument("folder", nargs="?", type=Path, default=Path(), help="where to write it (default: here)")
    init.add_argument(
        "--example", default="starter", metavar="NAME", help=f"one of: {', '.join(bundle_paths.examples())}"
    )
    init.set_defaults(action=_init)

    check = commands.add_parser("check", help="validate a problem, its data and its model, and say what a run would do")
    check.add_argument("problem", type=Path)
    check.set_defaults(action=_check)

    run = commands.add_parser(
        "run",
        help="run the pipeline; results go to results/<name>/",
        usage=USAGE,
        description=f"TARGET is one of {', '.join(TARGETS)} (the default). --retry-failed calls the simulator again "
        "where it failed. --verbose shows Snakemake's own output, and what the model prints. Common Snakemake "
        "options are --cores N (default: all), --dry-run and --profile slurm; `snakemake --help` lists them all.",
    )
    run.add_argument("problem", type=Path)
    run.add_argument("rest", nargs=argparse.REMAINDER, help=argparse.SUPPRESS).required = False
    run.set_defaults(action=_run)

    score = commands.add_parser("score", help="print how good your own design is, beside the problem's")
    score.add_argument("problem", type=Path)
    score.add_argument("runs", type=Path, help="a table with a column for each factor")
    score.set_defaults(action=_score)

    predict = commands.add_parser("predict", help="print a stored calibration's predictions as CSV")
    predict.add_argument("results", type=Path, help="the folder results/<name>")
    predict.add_argument("points", type=Path, help="a table with a column for each factor")
    predict.set_defaults(action=_predict)

    schema = commands.add_parser("schema", help="print the problem file's JSON Schema, for editors")
    schema.set_defaults(action=lambda options: print(_schema()))
    return parser


def _schema() -> str:
    import json

    from caldesign.problem.json_schema import json_schema

    return json.dumps(json_schema(), indent=1)


def _init(options: argparse.Namespace) -> None:
    examples = bundle_paths.examples()
    if options.example not in examples:
        raise CaldesignError(f"there is no example {options.example!r}. {suggest(options.example, examples)}")
    source, problem = examples[options.example], options.folder / "problem.yaml"
    copies = {options.folder / path.name: path for path in source.parent.glob(f"{source.stem}.*") if path != source}
    copies[problem] = source
    if options.folder.is_file():
        raise CaldesignError(f"{options.folder} is a file. Name a folder, and problem.yaml is written in it.")
    for target in copies:
        if target.exists() or target.is_symlink():
            raise CaldesignError(f"{target} already exists, so nothing was written. Choose another folder.")
    contents = {target: original.read_bytes() for target, original in copies.items()}
    contents[problem] = f"# yaml-language-server: $schema={SCHEMA_FILE}\n".encode() + contents[problem]
    if not os.path.lexists(schema := options.folder / SCHEMA_FILE):
        contents[schema] = f"{_schema()}\n".encode()
    options.folder.mkdir(parents=True, exist_ok=True)
    for target, content in contents.items():
        with target.open("xb") as stream:
            stream.write(content)
    print(f"Wrote {', '.join(map(str, contents))}.\nEdit the problem for your model, then: caldesign run {problem}")


def _check(options: argparse.Namespace) -> str:
    from caldesign.inputs.design_tables import with_inputs
    from caldesign.pipeline.outline import outline
    from caldesign.pipeline.ownership import refuse_other_problem
    from caldesign.pipeline.plan import Plan
    from caldesign.problem.problem import Problem

    plan = Plan(with_inputs(Problem.from_files([options.problem])))
    with attributed_to(plan.problem.source):
        refuse_other_problem(plan.results, options.problem)
        plan.check()
        return outline(plan) + "\n"


def _score(options: argparse.Namespace) -> str:
    from caldesign.api import score_text

    return score_text(options.problem, options.runs)


def _predict(options: argparse.Namespace) -> str:
    from caldesign.api import load_calibration
    from caldesign.tables.run_sheet import sheet_csv

    predictions = load_calibration(options.results).predict(options.points).astype(object)
    columns = predictions.where(predictions.notna(), None).to_dict("list")
    return sheet_csv({str(name): column for name, column in columns.items()}, {}).decode("utf-8-sig")


def _run(options: argparse.Namespace) -> None:
    command, variables = snakemake_command(options.problem, options.rest)
    # A simulator or a cluster job may look for this environment's programs, even when it is not activated.
    path = os.pathsep.join([os.environ.get("PATH", os.defpath), str(Path(sys.executable).parent)])
    sys.stdout.flush()
    os.execve(sys.executable, command, os.environ | variables | {"PATH": path})
