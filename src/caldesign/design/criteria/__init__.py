"""What makes one design better than another.

`CRITERIA` are those of the draws' local designs. A new value of `design.criterion` is a size in `covariance.py`.
"""

from caldesign.design.criteria.criterion import Criterion
from caldesign.design.criteria.determinant import Determinant

__all__ = ["CRITERIA", "Criterion"]

CRITERIA: dict[str, type[Criterion]] = {
    "D": Determinant,
}
