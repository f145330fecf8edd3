// Runs a formula's tape, as formula/tape.py does. The tape is data: nothing here can run any other code.
"use strict";

// ln Γ(x) for x > 0: Stirling's series, once the recurrence has made x large.
function logGammaOfPositive(x) {
  let lowered = 0;
  for (; x < 15; x += 1) lowered += Math.log(x);
  const series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * x * x)) / (x * x)) / (x * x)) / x;
  return (x - 0.5) * Math.log(x) - x + 0.5 * Math.log(2 * Math.PI) + series - lowered;
}

function logGamma(x) {
  if (x > 0) return logGammaOfPositive(x);
  return Number.isInteger(x) ? Infinity : Math.log(Math.PI / Math.abs(Math.sin(Math.PI * x))) - logGammaOfPositive(1 - x);
}

// erf(x) = 2/√π e^(-x²) Σ 2ⁿ x^(2n+1) / (2n+1)!!, for small x.
function erf(x) {
  if (!(Math.abs(x) < 2)) return Math.sign(x) * (1 - erfc(Math.abs(x)));
  let sum = 0;
  for (let n = 0, term = x; n < 40; n += 1, term *= (2 * x * x) / (2 * n + 1)) sum += term;
  return (2 / Math.sqrt(Math.PI)) * Math.exp(-x * x) * sum;
}

// Laplace's continued fraction, for large x.
function erfc(x) {
  if (Number.isNaN(x)) return NaN;
  if (x < 2) return 1 - erf(x);
  let tail = x;
  for (let n = 60; n > 0; n -= 1) tail = x + n / 2 / tail;
  return Math.exp(-x * x) / Math.sqrt(Math.PI) / tail;
}

// An undefined operand leaves the result undefined, not false.
const truth = (test) => (a, b) => (Number.isNaN(a) || Number.isNaN(b) ? NaN : Number(test(a, b)));

// Any operation that is not here has its namesake in Math.
const OPERATIONS = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  negative: (a) => -a,
  square: (a) => a * a,
  "<": truth((a, b) => a < b),
  "<=": truth((a, b) => a <= b),
  ">": truth((a, b) => a > b),
  ">=": truth((a, b) => a >= b),
  "==": truth((a, b) => a === b),
  "!=": truth((a, b) => a !== b),
  and: truth((a, b) => a !== 0 && b !== 0),
  or: truth((a, b) => a !== 0 || b !== 0),
  where: (condition, yes, no) => (Number.isNaN(condition) ? NaN : condition !== 0 ? yes : no),
  erf,
  erfc,
  lgamma: logGamma,
  gamma: (x) => Math.exp(logGamma(x)) * (x > 0 ? 1 : Math.sign(Math.sin(Math.PI * x))),
};

// Returns a function from a list of inputs to the list of outputs.
function compiled({ constants, steps, outputs }) {
  const values = [];
  for (const [node, text] of constants) values[node] = Number(text);
  const plan = steps.map(([node, name, operands]) => [node, OPERATIONS[name] ?? Math[name], operands]);
  return (inputs) => {
    inputs.forEach((value, node) => (values[node] = value));
    for (const [node, operation, operands] of plan) values[node] = operation(...operands.map((each) => values[each]));
    return outputs.map((node) => values[node]);
  };
}
