"""Where a mixture's blends lie in a figure: three components in a triangle, and any two within their outline."""

from dataclasses import dataclass

import numpy as np

from caldesign.numerics.arrays import Array, distinct_rows
from caldesign.problem.region import Region
from caldesign.report.style import Axes, ticker

_CORNERS = np.array([[0.5, 0.75**0.5], [0.0, 0.0], [1.0, 0.0]])
_FAR = 1e3  # ranges: so far out that the nearest blend is a vertex


@dataclass(frozen=True)
class Triangle:
    """The three `components` of one total. Each is at `least` along a side, and at `most` in the corner opposite."""

    components: tuple[int, ...]
    least: Array
    most: Array

    @classmethod
    def of(cls, region: Region) -> "Triangle | None":
        plane = region.constraints.equalities
        if plane is None or plane.matrix.shape != (1, 3) or (plane.matrix <= 0).any() or plane.has_levels.any():
            return None
        least, most = plane.reach
        if (least == most).any() or any(each.log for each in plane.components):
            return None
        corners = least + (plane.targets - plane.matrix @ least) / plane.matrix[0]
        return cls(tuple(np.flatnonzero(region.tied).tolist()), plane.values(least), plane.values(corners))

    def places(self, values: Array) -> Array:
        """Return (points, 2) for values of all the factors. A blend that misses its total is scaled to it."""
        weights = (values[:, self.components] - self.least) / (self.most - self.least)
        total = weights.sum(axis=1, keepdims=True)
        return weights / np.where(total == 0, 1.0, total) @ _CORNERS

    def grid(self, region: Region, through: Array, side: int) -> Array:
        """Return distinct points that cover the blends, with the other factors as in `through`."""
        weights = np.array([(i, j, side - i - j) for i in range(side + 1) for j in range(side + 1 - i)]) / side
        values = np.tile(region.relaxed_values(through[None]), (len(weights), 1))
        values[:, self.components] = self.least + weights * (self.most - self.least)
        points = region.onto_equalities(region.points(values))
        return points[distinct_rows(points.round(6))]

    def draw_frame(self, axes: Axes, labels: list[str]) -> None:
        """Each component is read on the side that runs anticlockwise up to its corner, along the lines it labels."""
        axes.set(aspect="equal", xlim=(-0.17, 1.17), ylim=(-0.26, 0.98))
        axes.set_axis_off()
        axes.fill(*_CORNERS.T, fill=False, edgecolor="black", linewidth=0.8)
        for index, label in enumerate(labels):
            corner, other, start = np.roll(_CORNERS, -index, axis=0)
            least, most, outwards = self.least[index], self.most[index], (start - other)
            for tick in ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(least, most):
                if -1e-9 <= (share := (tick - least) / (most - least)) <= 1 + 1e-9:
                    ends = share * corner + (1 - share) * np.array([start, other])
                    axes.plot(*np.array([ends[0] + 0.03 * outwards, ends[1]]).T, color="0.75", linewidth=0.5, zorder=2)
                    x, y = ends[0] + 0.085 * outwards
                    axes.text(x, y, f"{tick:g}", ha="center", va="center", fontsize=7)
            middle = (start + corner) / 2
            x, y = middle + 0.21 * (middle - other)
            axes.text(x, y, label, ha="center", va="center", rotation=(-60, 60, 0)[index])


def outline(region: Region, pair: tuple[int, ...]) -> Array:
    """Return values at the corners of the blends' shadow on two components, in order round it."""
    plane = region.constraints.equalities
    assert plane is not None
    angles, far = np.linspace(0, 2 * np.pi, 64, endpoint=False) + 0.02, np.full((64, len(region)), 0.5)
    far[:, pair] += _FAR * np.column_stack([np.cos(angles), np.sin(angles)])
    values = np.zeros(far.shape)
    values[:, region.tied] = plane.values(plane.nearest(far[:, region.tied])[0])
    return values


def can_vary_together(region: Region, indices: tuple[int, ...]) -> bool:
    """Return whether the equalities leave these factors free of each other, the other components making up the rest."""
    plane = region.constraints.equalities
    if plane is None:
        return True
    others = ~np.isin(np.flatnonzero(region.tied), indices)
    return bool(others.any() and np.linalg.matrix_rank(plane.matrix[:, others]) == len(plane.matrix))
