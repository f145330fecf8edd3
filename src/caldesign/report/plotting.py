"""What the figures share: colours, panels, factor axes and slices through the region."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from caldesign.numerics.arrays import Array
from caldesign.problem.factors import Factor
from caldesign.problem.region import Region
from caldesign.report import figure_notes
from caldesign.report.fonts import choose_fonts
from caldesign.report.simplex import Triangle, can_vary_together, outline
from caldesign.report.style import Axes, Figure, our_style, restyle, ticker
from caldesign.report.wording import ROLES
from caldesign.tables.atomic import write_atomically

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#666666",
)
COLOURS = (BLUE, RED, ORANGE, GREEN, PURPLE, SKY, GREY)
MARKERS = {
    "d_optimal": ("o", BLUE),
    "optimal": ("o", BLUE),
    "maximum": ("P", RED),
    "minimum": ("X", ORANGE),
    "space_filling": ("^", GREEN),
    "predictive": ("D", PURPLE),
    "factorial": ("s", GREY),
    "given": ("v", SKY),
    "existing": ("*", "black"),
}
_CHARACTER_INCHES = 0.08
_LEGEND_KEY_INCHES = 0.4


def save_figures(figures: Iterable[tuple[str, Figure]], paths: Mapping[str, str]) -> None:
    with our_style(), warnings.catch_warnings():
        # The report says once which characters no font has, in place of matplotlib's warning for each.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        for name, figure in figures:
            restyle()
            for axes in figure.axes:
                _uncrowd(axes, figure.get_figwidth() * axes.get_position().width)
            content, notes = io.BytesIO(), figure_notes.metadata(choose_fonts(figure))
            figure.savefig(content, format="png", dpi=120, metadata=notes, pil_kwargs={"compress_level": 4})
            write_atomically(Path(paths[name]), content.getvalue())


def _uncrowd(axes: Axes, inches: float) -> None:
    """Thin out an x axis's labels until they have room, or slant them if each is needed."""
    locator, (low, high) = axes.xaxis.get_major_locator(), sorted(axes.get_xlim())
    for bins in (4, 3, 2, 0):
        ticks = np.array(locator())
        labels = np.array(axes.xaxis.get_major_formatter().format_ticks(ticks.tolist()))
        shown = labels[(low <= ticks) & (ticks <= high)].tolist()
        longest = max((len(line) for label in shown for line in label.splitlines()), default=0)
        if len(shown) * longest * _CHARACTER_INCHES <= inches:
            return
        if bins and isinstance(locator, ticker.MaxNLocator):
            locator.set_params(nbins=bins)
    axes.tick_params(axis="x", labelrotation=45 if len(shown) <= 5 * inches else 90)


def panels(count: int, most_columns: int = 4, width: float = 3.0, height: float = 2.8) -> tuple[Figure, list[Axes]]:
    return _grid(count, _abreast(count, most_columns), width, height)


def panel_rows(responses: int, count: int, width: float = 3.0, height: float = 2.8) -> tuple[Figure, list[list[Axes]]]:
    """Return `count` panels for each response. With several responses they are smaller, and side by side."""
    if responses == 1:
        figure, axes = panels(count, width=width, height=height)
    else:
        columns = count * _abreast(responses, max(4 // count, 1))
        figure, axes = _grid(responses * count, columns, min(width, 3.0), min(height, 2.5))
    return figure, [axes[start : start + count] for start in range(0, len(axes), count)]


def _abreast(count: int, most: int) -> int:
    """Return how many to put in a row, so that the rows are few and evenly filled."""
    return math.ceil(count / math.ceil(count / most))


def _grid(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    restyle()
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(width * columns, 5.5), max(height * rows + 0.3, 3.4)), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def shared_legend(figure: Figure) -> None:
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        inches = _LEGEND_KEY_INCHES + _CHARACTER_INCHES * max(map(len, entries))
        columns = max(min(len(entries), int(figure.get_figwidth() / inches)), 1)
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def short(text: str, width: int = 34) -> str:
    return "\n".join(textwrap.wrap(text, width, max_lines=2, placeholder="…"))


def plain_log_axis(axes: Axes, side: str, low: float, high: float) -> None:
    """Make an axis logarithmic, with labels that are plain numbers."""
    getattr(axes, f"set_{side}scale")("log")
    axis = getattr(axes, f"{side}axis")
    if high / low < 30:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high / low > 4 else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def factor_axis(axes: Axes, side: str, factor: Factor, values: Array | None = None) -> None:
    """Label an axis for a factor, and make it span the factor's range and any `values` beyond."""
    getattr(axes, f"set_{side}label")(short(factor.label))
    low, high = factor.low, factor.high
    if values is not None and len(values):
        low, high = min(low, values.min()), max(high, values.max())
    margin, axis = 0.25 if factor.categories else 0.06, getattr(axes, f"{side}axis")
    if factor.log and low > 0:
        plain_log_axis(axes, side, low, high)
        low, high = low * (low / high) ** margin, high * (high / low) ** margin
    else:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        low, high = low - margin * (high - low), high + margin * (high - low)
    if factor.levels and (factor.categories or len(factor.levels) <= 6):
        axis.set_ticks(
            factor.levels,
            [short(name, 12) for name in factor.categories or [f"{v:g}" for v in factor.levels]],
        )
    getattr(axes, f"set_{side}lim")(low, high)


def mark_runs(axes: Axes, places: Array, roles: Any, size: float = 70, count: bool = True) -> None:
    """Draw (runs, 2) places with a marker for each role, and count the runs that coincide."""
    for order, (role, (marker, colour)) in enumerate(MARKERS.items()):
        if (roles == role).any():
            area = size * (1.7 if role in ("d_optimal", "optimal") else 1.0)
            x, y = places[roles == role].T
            style: dict[str, Any] = {"edgecolors": "white", "linewidths": 0.6, "zorder": 3 + order, "clip_on": False}
            axes.scatter(x, y, area, colour, marker=marker, label=ROLES[role][0], **style)
    distinct, copies = np.unique(places, axis=0, return_counts=True)
    for place, many in zip(distinct[copies > 1], copies[copies > 1], strict=True):
        if count and len(distinct) <= 60:
            axes.annotate(f"×{many}", tuple(place), (6, 4), textcoords="offset points", fontsize=8)


def places_of(region: Region, values: Array, pair: tuple[int, ...]) -> Array:
    """Return where settings are drawn: at their values of one or two factors, or in the triangle of three."""
    triangle = Triangle.of(region) if len(pair) == 3 else None
    return triangle.places(values) if triangle else values[:, pair]


def _triangle_axes(axes: Axes, region: Region) -> None:
    if triangle := Triangle.of(region):
        triangle.draw_frame(
            axes, [textwrap.shorten(region.factors[index].label, 30, placeholder="…") for index in triangle.components]
        )


def show_design(axes: Axes, region: Region, values: Array, roles: Any, pair: tuple[int, ...]) -> None:
    """Draw a design in two factors, in a mixture's three components, or in one factor with its replicates stacked."""
    if len(pair) > 1 and region.tied[list(pair)].all() and not any(region.factors[index].log for index in pair):
        corners = places_of(region, outline(region, pair[:2]), pair)
        axes.fill(*corners.T, facecolor="0.93", edgecolor=GREY, linewidth=0.8, zorder=0)
    if len(pair) == 3:
        _triangle_axes(axes, region)
        mark_runs(axes, places_of(region, values, pair), roles, 55 if len(values) <= 40 else 25)
        return
    factor_axis(axes, "x", region.factors[pair[0]], values[:, pair[0]])
    if len(pair) == 2:
        factor_axis(axes, "y", region.factors[pair[1]], values[:, pair[1]])
        mark_runs(axes, values[:, pair], roles, 70 if len(values) <= 40 else 30)
        return
    column = values[:, pair[0]]
    stacked = np.array([(column[: index + 1] == value).sum() for index, value in enumerate(column)])
    mark_runs(axes, np.column_stack([column, stacked]), roles)
    axes.set(ylabel="replicate", ylim=(0.4, max(stacked.max(), 2) + 0.6))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))


def show_slice(
    axes: Axes,
    region: Region,
    function: Callable[[Array], Array],
    through: Array,
    pair: tuple[int, ...],
    side: int,
    **style: Any,
) -> Any:
    """Draw a function of unit points along one factor or over two, the others held as in `through`.

    A mixture's other components make up its total. With three factors in `pair`, it is drawn over their triangle.
    """
    if len(pair) == 3 and (triangle := Triangle.of(region)):
        return _show_blends(axes, region, function, triangle.grid(region, through, side), pair, **style)
    factors = [region.factors[index] for index in pair]
    ticks = [
        factor.to_unit(np.array(factor.levels))
        if factor.levels
        else np.linspace(ends[0], ends[1], side * (5 if len(pair) == 1 else 1))
        for factor, ends in zip(factors, region.points(region.extents).T[list(pair)], strict=True)
    ]
    points = np.tile(through, (math.prod(map(len, ticks)), 1))
    points[:, pair] = np.column_stack([grid.ravel() for grid in np.meshgrid(*ticks)])
    points, feasible = region.holding(points, np.isin(np.arange(len(region)), pair))
    heights = function(points)
    restyle()
    feasible &= region.constraints.hold(region.relaxed_values(points)).all(axis=1)
    heights = np.where(feasible, heights, np.nan) if feasible.any() else heights
    places = [factor.from_unit(tick) for factor, tick in zip(factors, ticks, strict=True)]
    drawn: Any = None
    if len(pair) == 1:
        axes.plot(places[0], heights, "o" if factors[0].categories else "-", color=GREY)
    elif np.isfinite(heights).any():
        smooth = not any(factor.levels for factor in factors) and np.nanmax(heights) > np.nanmin(heights)
        grid = heights.reshape(len(ticks[1]), -1)
        if smooth:
            levels = np.linspace(style["vmin"], style["vmax"], 22) if "vmin" in style else 12
            drawn = axes.contourf(*places, grid, levels=levels, **style)
        else:
            drawn = axes.pcolormesh(*places, grid, shading="nearest", **style)
    for name, factor in zip("xy", factors, strict=False):
        factor_axis(axes, name, factor)
    return drawn


def _show_blends(
    axes: Axes, region: Region, function: Callable[[Array], Array], points: Array, pair: tuple[int, ...], **style: Any
) -> Any:
    from matplotlib.tri import Triangulation
    from scipy.spatial import Delaunay

    heights, values = function(points), region.relaxed_values(points)
    restyle()
    _triangle_axes(axes, region)
    places = places_of(region, values, pair)
    shown = np.isfinite(heights) & region.constraints.hold(values).all(axis=1)
    cells = Delaunay(places, qhull_options="QJ").simplices
    if not len(cells := cells[shown[cells].all(axis=1)]):
        return None
    levels = np.linspace(style["vmin"], style["vmax"], 22) if "vmin" in style else 12
    mesh = Triangulation(places[:, 0], places[:, 1], cells)
    return axes.tricontourf(mesh, np.where(shown, heights, heights[shown][0]), levels=levels, **style)


def most_active(region: Region, function: Callable[[Array], Array], points: Array) -> tuple[int, ...]:
    """Return the two factors that move a function most, preferring those that can be drawn as contours.

    If both are among a mixture's three components, return all three. If an equality leaves no two free, return one.
    """
    if len(region) <= 2 and not region.tied.any():
        return tuple(range(len(region)))
    effects, base = [], function(points)
    for index, factor in enumerate(region.factors):
        moved = points.copy()
        moved[:, index] = np.roll(points[:, index], 1)
        effects.append((factor.levels is None, np.nansum(np.abs(function(moved) - base))))
    ranked = sorted(range(len(region)), key=effects.__getitem__)[::-1]
    views = [*combinations(ranked, 2), *combinations(ranked, 1)]
    view = next((each for each in views if can_vary_together(region, each)), views[-1])
    triangle = Triangle.of(region)
    return triangle.components if triangle and region.tied[list(view)].all() else tuple(sorted(view))
