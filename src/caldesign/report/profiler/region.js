// The settings that the profiler may show: ranges, steps, levels, constraints and mixtures.
"use strict";

const MOST_STEPS_DRAWN = 60;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const cleaned = (value, digits = 13) => Number(value.toPrecision(digits));
const shareOf = (value, low, high, log) =>
  log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
const valueAt = (share, low, high, log) => (log ? low * (high / low) ** share : low + share * (high - low));

// Returns the nearest value that a factor can be set to.
function settable(factor, value) {
  const { low, high, least, most, step, levels } = factor;
  if (levels) return levels.reduce((best, level) => (Math.abs(level - value) < Math.abs(best - value) ? level : best));
  if (!step) return clamp(value, least, most);
  const [first, last] = [Math.ceil((least - low) / step - 1e-9), Math.floor((most - low) / step + 1e-9)];
  const steps = clamp(Math.round((value - low) / step), first, last);
  const stepped = low + steps * step;
  return Math.abs(stepped) < 1e-9 * step ? 0 : Math.min(cleaned(stepped), high);
}

// Returns every value of a factor that has few, or else null.
function choices(factor) {
  if (factor.levels) return factor.levels;
  const count = factor.step ? Math.floor((factor.most - factor.least) / factor.step + 1e-9) + 1 : Infinity;
  if (count > MOST_STEPS_DRAWN) return null;
  return Array.from({ length: count }, (_, index) => settable(factor, factor.least + index * factor.step));
}

// Returns the values at which a factor's curve is drawn. They crowd towards the ends, where curves are often steep.
function alongFactor(factor, count) {
  const shares = Array.from({ length: count + 1 }, (_, index) => (1 - Math.cos((Math.PI * index) / count)) / 2);
  return choices(factor) ?? shares.map((at) => settable(factor, valueAt(at, factor.least, factor.most, factor.log)));
}

// Returns the settable values round a value, the nearest first.
function neighbours(factor, value) {
  const near = factor.levels ?? [0, -1, 1].map((steps) => settable(factor, value + steps * factor.step));
  return [...near].sort((first, second) => Math.abs(first - value) - Math.abs(second - value));
}

// An equality is a row of weights, and then the total.
const missOf = (row, values) => values.reduce((sum, value, index) => sum - row[index] * value, row.at(-1));

class Region {
  constructor({ factors, constraints, equalities }) {
    Object.assign(this, { factors, equalities, texts: constraints.texts, tests: compiled(constraints.program) });
  }

  // Returns the constraints that some values break.
  broken(values) {
    return this.tests(values).flatMap((holds, index) => (holds === 1 ? [] : [this.texts[index]]));
  }

  // Returns the values with one changed. A mixture's other components make up for it, and keep to their steps.
  moved(values, index, value) {
    let result = values.map((each, other) => (other === index ? value : each));
    if (!this.factors[index].tied) return result;
    const free = this.factors.flatMap((factor, other) => (factor.tied && other !== index ? [other] : []));
    const coarseness = (other) => (this.factors[other].levels ? Infinity : (this.factors[other].step ?? 0));
    free.sort((first, second) => coarseness(second) - coarseness(first) || 0);
    this.rebalance(result, free);
    while (free.length && coarseness(free[0])) {
      const rounded = free.shift();
      const tries = neighbours(this.factors[rounded], result[rounded]).map((each) => {
        const tried = result.map((kept, other) => (other === rounded ? each : kept));
        return { tried, isMet: this.rebalance(tried, free) };
      });
      result = (tries.find(({ isMet }) => isMet) ?? tries[0]).tried;
    }
    return result;
  }

  // Meets the equalities, one after another, by changing the `free` values. Each takes a share in proportion to what it
  // has above its least, so the others of a mixture keep their ratios (Piepel's direction). Returns whether it worked.
  rebalance(values, free) {
    const { factors } = this;
    const shares = factors.map(({ least, most }, index) => Math.max(values[index] - least, 1e-9 * (most - least)));
    for (let sweep = 0, settled = false; sweep < 500 && !settled; sweep += 1) {
      settled = true;
      for (const row of this.equalities) {
        const miss = missOf(row, values);
        const able = free.filter((i) => (miss * row[i] > 0 ? values[i] < factors[i].most : values[i] > factors[i].least));
        const weight = able.reduce((sum, i) => sum + shares[i] * row[i] ** 2, 0);
        for (const i of weight ? able : []) {
          const { least, most } = factors[i];
          const value = clamp(values[i] + (miss * shares[i] * row[i]) / weight, least, most);
          settled &&= Math.abs(value - values[i]) <= 1e-14 * (most - least);
          values[i] = value;
        }
      }
    }
    return this.equalities.every((row) => {
      const size = factors.reduce((sum, { low, high }, index) => sum + Math.abs(row[index]) * (high - low), 0);
      return Math.abs(missOf(row, values)) <= 1e-11 * size;
    });
  }
}
