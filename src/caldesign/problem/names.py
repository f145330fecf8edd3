"""The names in a problem become columns of tables, so no two may be the same, and none that of an output."""

import re

from caldesign.errors import CaldesignError
from caldesign.problem.responses import Response
from caldesign.problem.schema import Settings
from caldesign.problem.series import block_column

OUTPUT_COLUMNS = ("run", "role", "draw", "status", "beta0", "beta1", "noise_sd")
ADDED_COLUMNS = ("run_order", "design_weight", "call_detail", "call_log")
FACTOR_COLUMNS = ("mean", "sd", "low", "high", "units")
SHEET_COLUMNS = ("run", "role", "run_order", "design_weight")
MAX_NAME_BYTES = 200  # file systems allow 255, and some files add to the name


def check_names(settings: Settings) -> None:
    keyed = bool(settings.responses)
    stated = settings.responses or {settings.response.name: settings.response}
    responses = [Response.of(name, each, keyed) for name, each in stated.items()]
    _check_problem_name(settings.name)
    response_group = "responses" if keyed else "response"
    outputs = {*OUTPUT_COLUMNS, *ADDED_COLUMNS, *_response_columns(responses)}
    added = {"block"} if block_column(settings) else set()
    added |= {"cost"} if settings.design and settings.design.has_cost else set()
    outputs |= _series_columns(responses, "block" in added)
    label = {"response"} if keyed else set()
    groups = {
        "factors": (list(settings.factors), outputs | label | added | set(FACTOR_COLUMNS)),
        "parameters": (list(settings.parameters), outputs | label),
        "derived": (list(settings.derived), outputs),
        response_group: (list(stated), outputs | added | {"units"}),
        "model.constants": (list(settings.model.constants), set()),
        "model.terms": (list(settings.model.terms), set()),
    }
    seen: dict[str, str] = {}
    for group, (names, reserved) in groups.items():
        for name in names:
            _check_name(group, name, reserved)
            if name in seen and not (seen[name] == response_group and group.startswith("model")):
                raise CaldesignError(f"{name!r} is used in both {seen[name]} and {group}. Rename one.")
            seen[name] = group
    columns = dict.fromkeys(settings.factors, "factors") | dict.fromkeys(stated, response_group)
    if (block := block_column(settings)) in stated:
        raise CaldesignError(
            f"calibration.block is {block!r}, which is a response. Name the column of days or batches."
        )
    labels = dict.fromkeys(added, "design") | ({block: "calibration.block"} if block else {})
    _check_size_columns(labels | columns, responses)


def _check_problem_name(name: str) -> None:
    if not re.fullmatch(r"[^-.~\s]", name[0]) or re.search(r'[\x00-\x1f/\\{}:*?"<>|]', name):
        raise CaldesignError(
            f"name is {name!r}, but it names one folder inside results/. Give a name that does not "
            'start with . - or ~, and has none of / \\ { } : * ? " < > |.'
        )
    if len(name.encode(errors="replace")) > MAX_NAME_BYTES:
        raise CaldesignError("name is too long for a folder. Shorten it.")


def _check_name(group: str, name: str, reserved: set[str]) -> None:
    if not name or name != name.strip() or not name.isprintable():
        raise CaldesignError(f"{group} has the name {name!r}. Use visible characters.")
    if name in reserved:
        raise CaldesignError(f"{group}: {name!r} clashes with an output column's name. Rename it.")


def _response_columns(responses: list[Response]) -> set[str]:
    """Return the outputs' names that depend on the responses. Each is reserved only where its key is used."""
    return {
        response.label(quantity)
        for response in responses
        for quantity in ("beta0", "beta1", *response.noise.scales, *["censored"] * response.is_limited)
    }


def _series_columns(responses: list[Response], has_blocks: bool) -> set[str]:
    """Return the quantities that are fitted under `correlated` and with blocks, bare and by response."""
    fitted = [(each, "correlation_length") for each in responses if each.correlated]
    fitted += [(each, "block_sd") for each in responses if has_blocks]
    return {name for response, quantity in fitted for name in (quantity, response.label(quantity))}


def _check_size_columns(others: dict[str, str], responses: list[Response]) -> None:
    """Check the columns of `sd_column` and `trials` against the `others` in a data table, and against each other."""
    reserved = {*SHEET_COLUMNS, *(each.label("censored") for each in responses if each.is_limited)}
    users: dict[str, tuple[str, object]] = {}
    for response in responses:
        for size, name in response.columns.items():
            key = f"{response.key}.{'trials' if size == 'trials' else 'sd_column'}"
            _check_name(key, name, reserved)
            if name in others:
                raise CaldesignError(
                    f"{name!r} is used in both {others[name]} and {key}, which needs a column of its own. Rename one."
                )
            # Responses may share a column that means the same to each.
            meaning = size if size == "trials" else (response.noise.link.name, response.unit)
            first, its_meaning = users.setdefault(name, (key, meaning))
            if meaning != its_meaning:
                raise CaldesignError(
                    f"{name!r} is used in both {first} and {key}, whose units differ. Give each a column of its own."
                )
