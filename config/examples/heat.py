"""Print the temperature of a rod, by explicit finite differences.

Usage: python3 heat.py POSITION SECONDS DIFFUSIVITY LOSS

The rod starts at room temperature. One end is held hot and the other is insulated.
"""

import math
import sys

LENGTH, CELLS = 10.0, 20
ROOM, HOT = 20.0, 100.0


def temperature(position: float, seconds: float, diffusivity: float, loss: float) -> float:
    width = LENGTH / CELLS
    steps = math.ceil(seconds * diffusivity / (0.25 * width**2))
    spread, cooling = diffusivity * seconds / steps / width**2, loss * seconds / steps
    excess = [HOT - ROOM] + [0.0] * CELLS
    for _ in range(steps):
        neighbours = zip(excess, excess[1:], [*excess[2:], excess[-2]], strict=False)
        excess[1:] = [here + spread * (left - 2 * here + right) - cooling * here for left, here, right in neighbours]
    cell = min(int(position / width), CELLS - 1)
    share = position / width - cell
    return ROOM + (1 - share) * excess[cell] + share * excess[cell + 1]


if __name__ == "__main__":
    print(temperature(*map(float, sys.argv[1:])))
