"""Linear equations in fractions and in whole numbers, with no rounding error. A row is its coefficients, then b."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

Row = list[Fraction]


def as_fraction(value: float) -> Fraction:
    """Return the number that was meant: 1/10 for 0.1, 3/10 for 0.1 + 0.2 and 1/3 for 1/3."""
    simple = Fraction(value).limit_denominator(10_000)
    return simple if math.isclose(simple, value, rel_tol=1e-15) else Fraction(f"{value:.15g}")


def common_measure(numbers: Iterable[Fraction]) -> Fraction:
    """Return the greatest number of which all are whole multiples."""
    numbers = list(numbers)
    return Fraction(math.gcd(*(n.numerator for n in numbers)), math.lcm(*(n.denominator for n in numbers)))


def reduced(rows: Sequence[Row], order: Iterable[int]) -> dict[int, Row]:
    """Return the reduced echelon form, each row under its pivot's column. Pivots are tried in the given order."""
    rest, done = list(rows), dict[int, Row]()
    for column in order:
        if found := next((row for row in rest if row[column]), None):
            pivot = [entry / found[column] for entry in found]
            rest = [_less(row, row[column], pivot) for row in rest]
            done = {key: _less(row, row[column], pivot) for key, row in done.items()} | {column: pivot}
    return done


def whole_solutions(rows: Sequence[Row], count: int) -> tuple[list[int], list[list[int]]] | None:
    """Return all whole solutions of independent equations as n + Σ z_j B_j, or None if there is none.

    B_j is zero before its j-th entry. So once the earlier unknowns are chosen, the j-th can move by multiples of
    B_jj, or not at all where B_j is zero. This is the Hermite normal form of the equations stacked on the identity.
    """
    whole = [[int(entry / common_measure(row)) for entry in row] for row in rows]
    columns = [[row[j] for row in whole] + [int(i == j) for i in range(count)] for j in range(count)]
    pivots = []
    for place in range(len(rows) + count):
        while len(live := sorted((c for c in columns if c[place]), key=lambda c: abs(c[place]))) > 1:
            for column in live[1:]:  # Euclid's algorithm, on whole columns
                times = column[place] // live[0][place]
                column[:] = [entry - times * other for entry, other in zip(column, live[0], strict=True)]
        columns = [column for column in columns if not column[place]]
        pivots.append(live[0] if live else [0] * (len(rows) + count))

    def shortened(vector: list[int], start: int) -> list[int]:
        for place, pivot in list(enumerate(pivots))[start:]:
            times = vector[place] // pivot[place] if pivot[place] else 0
            vector = [entry - times * other for entry, other in zip(vector, pivot, strict=True)]
        return vector

    solution = shortened([-row[-1] for row in whole] + [0] * count, 0)
    if any(solution[: len(rows)]):
        return None
    basis = [shortened(pivots[place], place + 1)[len(rows) :] for place in range(len(rows), len(pivots))]
    return solution[len(rows) :], basis


def _less(row: Row, times: Fraction, other: Row) -> Row:
    return [entry - times * taken for entry, taken in zip(row, other, strict=True)]
