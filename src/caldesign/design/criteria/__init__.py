"""What makes one design better than another.

A new criterion of the information matrix is a subclass of `Criterion` and a line in `CRITERIA`.
"""

from caldesign.design.criteria.criterion import Criterion
from caldesign.design.criteria.determinant import Determinant

__all__ = ["CRITERIA", "Criterion"]

CRITERIA: dict[str, type[Criterion]] = {
    "D": Determinant,
}
