// Predicts from a profile. surfaces.py and kriging.py give the equations.
"use strict";

function unpacked(text, Numbers) {
  return new Numbers(Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer);
}

class Interpolant {
  constructor({ rates, bends, centre, weights }, nodes, factors) {
    Object.assign(this, { rates, bends, centre, factors, weights: unpacked(weights, Float64Array) });
    this.count = this.weights.length / centre.length;
    this.columns = factors.map((_, j) =>
      Float64Array.from({ length: this.count }, (_, i) => this.place(j, nodes[i * factors.length + j])),
    );
  }

  place(j, unit) {
    if (this.factors[j].categories) return Math.round(unit * this.factors[j].high);
    return Math.log1p(this.bends[j] * Math.max(unit, 0)) / Math.log1p(this.bends[j]);
  }

  // Adds one factor's part of the squared distances to the nodes, or with a sign of -1 takes it away.
  add(squares, j, unit, sign) {
    const [column, place, weight] = [this.columns[j], this.place(j, unit), sign * this.rates[j] ** 2];
    if (this.factors[j].categories) for (let i = 0; i < this.count; i++) squares[i] += weight * (column[i] !== place);
    else for (let i = 0; i < this.count; i++) squares[i] += weight * (column[i] - place) ** 2;
  }

  // Returns the interpolant as a function of unit points. It is quickest for those that differ little from `origin`.
  around(origin) {
    const { centre, weights, count } = this;
    const atOrigin = new Float64Array(count);
    origin.forEach((unit, j) => this.add(atOrigin, j, unit, 1));
    return (point) => {
      const squares = atOrigin.slice();
      point.forEach((unit, j) => {
        if (unit === origin[j]) return;
        this.add(squares, j, origin[j], -1);
        this.add(squares, j, unit, 1);
      });
      const sums = centre.slice();
      for (let i = 0; i < count; i++) {
        const r = Math.sqrt(Math.max(squares[i], 0));
        const kernel = (1 + r + (r * r) / 3) * Math.exp(-r);
        for (let k = 0; k < sums.length; k++) sums[k] += kernel * weights[i * sums.length + k];
      }
      return sums;
    };
  }
}

class Predictor {
  constructor(profile) {
    const { factors, formula, parameters, responses } = profile;
    const nodes = unpacked(profile.nodes, Float32Array);
    Object.assign(this, { factors, parameters, responses, nodes, formula: formula && compiled(formula) });
    this.parts = responses.map(({ model, rest }) =>
      [model, rest].map((part) => part && new Interpolant(part, nodes, factors)),
    );
  }

  unit(values) {
    return this.factors.map(({ low, high, log }, j) => shareOf(values[j], low, high, log));
  }

  // Returns a function from settings near `origin` to each response's [low, mean, high], or null where the model fails.
  around(origin) {
    const parts = this.parts.map((pair) => pair.map((part) => part?.around(this.unit(origin))));
    return (values) => {
      const [point, exact] = [this.unit(values), this.formula?.([...values, ...this.parameters])];
      return this.responses.map(({ gain, knee, slope, known, isCount, ceiling }, index) => {
        if (known && known[this.nearest(point, known.length)] === "0") return null;
        const [model, rest] = parts[index];
        const base = exact ? Math.asinh((gain * exact[index]) / knee) : model(point)[0];
        const found = rest(point).map((each) => knee * Math.sinh(slope * base + each));
        if (!found.every(Number.isFinite)) return null;
        return isCount ? found.map((each, k) => clamp(k === 1 ? each : Math.round(each), 0, ceiling ?? Infinity)) : found;
      });
    };
  }

  nearest(point, count) {
    let [best, least] = [0, Infinity];
    for (let i = 0; i < count; i++) {
      let square = 0;
      for (let j = 0; j < point.length; j++) square += (this.nodes[i * point.length + j] - point[j]) ** 2;
      if (square < least) [best, least] = [i, square];
    }
    return best;
  }
}
