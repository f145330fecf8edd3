"""Correlated priors: a Gaussian copula, which keeps each parameter's own prior as its marginal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from caldesign.errors import CaldesignError
from caldesign.numerics.arrays import Array, Indices
from caldesign.problem.marginals import Marginals

_LEAST_EIGENVALUE = 1e-12  # below this, rounding decides whether the matrix is positive definite
_LEAST_CHANCE = 1e-16  # keeps a probability off 0 and 1, whose quantiles may be infinite


@dataclass(frozen=True)
class Copula:
    """The normal scores z = Φ⁻¹(F(η)) of the parameters in `columns` are N(0, R), with R = root rootᵀ.

    `marginals` are those parameters' priors F as stated. With normal priors, R is their correlation.
    """

    columns: Indices
    marginals: Marginals
    root: Array

    def draw(self, uniforms: Array) -> Array:
        """Turn (count, columns) independent uniform numbers into values."""
        from scipy.special import ndtr, ndtri

        return self.marginals.quantile(np.clip(ndtr(ndtri(uniforms) @ self.root.T), _LEAST_CHANCE, 1 - _LEAST_CHANCE))

    def log_density(self, values: Array) -> Array:
        """Return −½ zᵀ(R⁻¹ − I) z for (..., columns) values: what the copula adds to the marginals' log density."""
        from scipy.special import ndtri_exp

        below, above = self.marginals.log_tails(values)
        # A value on its bound has an infinite score, and is taken to lie just inside.
        tail = np.nan_to_num(np.minimum(below, above), neginf=np.log(_LEAST_CHANCE))
        scores = np.where(below < above, 1.0, -1.0) * ndtri_exp(tail)
        return -0.5 * ((scores @ self._excess_precision) * scores).sum(axis=-1)

    @cached_property
    def _excess_precision(self) -> Array:
        return np.linalg.inv(self.root @ self.root.T) - np.eye(len(self.root))


def correlation_root(names: Sequence[str], pairs: Sequence[tuple[str, str, float]]) -> Array:
    """Return the Cholesky factor of the correlation matrix of `names`. Pairs that are not given have 0."""
    matrix = np.eye(len(names))
    given: dict[frozenset[str], float] = {}
    for first, second, correlation in pairs:
        entry = f"joint_prior.correlations: [{first}, {second}, {correlation:g}]"
        if first == second:
            raise CaldesignError(f"{entry} names one parameter twice. Name two.")
        if abs(correlation) >= 1:
            raise CaldesignError(
                f"{entry} is not positive definite: a correlation must lie strictly between -1 and 1. "
                "If one parameter determines the other, write that into the model."
            )
        if given.setdefault(frozenset((first, second)), correlation) != correlation:
            raise CaldesignError(f"{entry} contradicts an earlier entry for that pair. Keep one.")
        row, column = names.index(first), names.index(second)
        matrix[row, column] = matrix[column, row] = correlation
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < _LEAST_EIGENVALUE:
        involved = [name for name, part in zip(names, eigenvectors[:, 0], strict=True) if abs(part) > 1e-6]
        raise CaldesignError(
            f"joint_prior.correlations are not positive definite: no distribution has those among "
            f"{', '.join(involved)} all at once. Weaken them, or add the pairs that are missing, which count as 0."
        )
    return np.linalg.cholesky(matrix)
