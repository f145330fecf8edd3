"""An interpolant of scattered values that a page can evaluate in a few lines. `predictor.js` has its twin.

    s(u) = centre + Σᵢ weightᵢ k(r(u, nodeᵢ)),    k(r) = (1 + r + r²/3) e⁻ʳ  (Matérn 5/2)
    r² = Σⱼ rateⱼ² dⱼ²,    dⱼ = wⱼ(uⱼ) - wⱼ(u'ⱼ), or for categories 1 if they differ
    w(u) = ln(1 + bend u) / ln(1 + bend)

The warp w stretches a factor's low end, where time courses and saturation curves change fastest. Scikit-learn's
processes have neither it nor categories.
"""

from dataclasses import dataclass

import numpy as np

from caldesign.numerics.arrays import Array, Mask, squared_distances

MOST_FOR_METRIC = 256  # nodes from which the rates and bends are estimated: more would change them little
# The least, the first tried and the greatest. A bend of 0.01 is as good as none.
_RATES, _BENDS, _NUGGETS = (0.02, 1.0, 300.0), (0.01, 0.5, 1e4), (1e-9, 1e-5, 0.1)
# The values hold no noise. A nugget lets the estimation look past their finest detail, and most of it is then dropped.
_NUGGET_KEPT = 0.01
_PRIOR_SD = 3.0  # of each logarithm about the first tried: it keeps a few nodes from suggesting extremes
_QUICKER = (1, 6, 30)  # multiples of the first rates, from the likeliest of which the search starts
_STEPS = 20


@dataclass(frozen=True)
class Metric:
    """Each array has an entry for each factor. `nominal` marks categories."""

    nominal: Mask
    rates: Array
    bends: Array
    nugget: float

    @classmethod
    def estimated(cls, nodes: Array, values: Array, nominal: Mask, start: "Metric | None" = None) -> "Metric":
        """Return the most probable for (n, outputs) values at (n, factors) unit nodes. Each output has its own size."""
        from scipy.optimize import minimize

        count, values = len(nominal), values - values.mean(axis=0)
        values = values[:, values.any(axis=0)]
        least, first, most = np.log([*[_RATES] * count, *[_BENDS] * count, _NUGGETS]).T

        def at(logs: Array) -> "Metric":
            return cls(nominal, np.exp(logs[:count]), np.exp(logs[count:-1]), float(np.exp(logs[-1])))

        if not values.size:
            return at(first)

        def objective(logs: Array) -> tuple[float, Array]:
            deviance, slopes = at(logs).deviance(nodes, values)
            pull = (logs - first) / (_PRIOR_SD**2 * len(nodes))
            return deviance + pull @ (logs - first), slopes + 2 * pull

        starts = [first + np.log(quicker) * (np.arange(len(first)) < count) for quicker in _QUICKER]
        starts += [np.log([*start.rates, *start.bends, start.nugget])] if start and start.nugget else []
        best = minimize(
            objective,
            min(starts, key=lambda logs: objective(logs)[0]),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([least, most]),
            options={"maxfun": _STEPS, "ftol": 1e-4},
        )
        return at(best.x)

    def distances(self, first: Array, second: Array) -> Array:
        ordered = ~self.nominal
        squares = squared_distances(*((self._warped(each) * self.rates)[:, ordered] for each in (first, second)))
        for index in np.flatnonzero(self.nominal):
            squares += self.rates[index] ** 2 * (first[:, index, None] != second[:, index])
        return np.sqrt(np.maximum(squares, 0.0))

    def deviance(self, nodes: Array, values: Array) -> tuple[float, Array]:
        """Return ln|K| / n + the outputs' mean ln(yᵀK⁻¹y), and its slopes in the logs of rates, bends and nugget."""
        from scipy.linalg import cho_factor, cho_solve

        count, r = len(nodes), self.distances(nodes, nodes)
        factor = cho_factor(_matern(r) + self.nugget * np.eye(count))
        inverse = cho_solve(factor, np.eye(count))
        weights = inverse @ values
        sizes = (weights * values).sum(axis=0)
        by_kernel = inverse / count - (weights / sizes) @ weights.T / len(sizes)
        by_square = by_kernel * -(1 + r) * np.exp(-r) / 6  # since ∂k/∂r² = -(1 + r) e⁻ʳ / 6
        places = self._warped(nodes) * self.rates
        by_place = 4 * (by_square.sum(axis=1)[:, None] * places - by_square @ places)
        by_rate = (by_place * places).sum(axis=0)
        for index in np.flatnonzero(self.nominal):
            by_rate[index] = 2 * self.rates[index] ** 2 * by_square[nodes[:, index, None] != nodes[:, index]].sum()
        bends = self.bends
        moves = (self.rates * nodes / (1 + bends * nodes) - places / (1 + bends)) * bends / np.log1p(bends)
        by_bend = (by_place * moves).sum(axis=0) * ~self.nominal
        deviance = 2 * np.log(np.diag(factor[0])).mean() + np.log(sizes).mean()
        return float(deviance), np.array([*by_rate, *by_bend, self.nugget * np.trace(by_kernel)])

    def _warped(self, points: Array) -> Array:
        return np.log1p(self.bends * np.maximum(points, 0.0)) / np.log1p(self.bends)


@dataclass(frozen=True)
class Interpolant:
    """`weights` are (nodes, outputs), and 0 at a node whose values were not finite."""

    metric: Metric
    nodes: Array
    centre: Array
    weights: Array

    @classmethod
    def through(cls, nodes: Array, values: Array, nominal: Mask, earlier: "Interpolant | None") -> "Interpolant":
        """`earlier` went through the first of these nodes. Its metric is kept, or improved on."""
        from scipy.linalg import cho_factor, cho_solve

        good, weights = np.isfinite(values).all(axis=1), np.zeros(values.shape)
        if not good.any():
            return cls(Metric(nominal, np.ones(len(nominal)), np.ones(len(nominal)), 0.0), nodes, weights[0], weights)
        places, known, metric = nodes[good], values[good], earlier.metric if earlier else None
        if metric is None or not metric.nugget or len(nodes) <= MOST_FOR_METRIC:
            metric = Metric.estimated(places[:MOST_FOR_METRIC], known[:MOST_FOR_METRIC], nominal, metric)
        kernel = _matern(metric.distances(places, places))
        kernel[np.diag_indices_from(kernel)] += _NUGGET_KEPT * metric.nugget + 1e-13 * len(kernel)
        centre = known.mean(axis=0)
        weights[good] = cho_solve(cho_factor(kernel, overwrite_a=True), known - centre)
        return cls(metric, nodes, centre, weights)

    def __call__(self, points: Array) -> Array:
        return self.centre + _matern(self.metric.distances(points, self.nodes)) @ self.weights


def _matern(r: Array) -> Array:
    return (1 + r + r * r / 3) * np.exp(-r)
