"""A calibration's parameters and warnings in brief, as a notebook or a prompt shows them."""

from collections.abc import Sequence
from html import escape

from caldesign.report.wording import Rows, aligned, interval, number
from caldesign.tables.store import Table


def summary_text(parameters: Table, warnings: Sequence[str]) -> str:
    return "\n".join([aligned(_rows(parameters)), *(f"Warning: {each}" for each in warnings)])


def summary_html(parameters: Table, warnings: Sequence[str]) -> str:
    """The two classes keep Jupyter from reading a user's dollar signs as mathematics."""
    head, *body = _rows(parameters)
    rows = "".join(_row(cells, "td") for cells in body)
    notes = "".join(f"<p><b>Warning:</b> {escape(each)}</p>" for each in warnings)
    table = f"<table><thead>{_row(head, 'th')}</thead><tbody>{rows}</tbody></table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'


def _row(cells: list[str], tag: str) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _rows(parameters: Table) -> Rows:
    rows = [["parameter", "mean", "sd", "95% from", "to"]]
    for each in parameters.records():
        mean, low, high = interval(each["mean"], each["low"], each["high"])
        rows.append([str(each["parameter"]), mean, number(each["sd"], 2), low, high])
    return rows
