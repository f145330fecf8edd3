"""The rates as a program in DiffSL, the language that pydiffsol compiles.

It is written from the tape alone: numbered names, numbers, and the templates below. No text of the user's is in it.
"""

from collections.abc import Iterable

import numpy as np

from caldesign.models.ode.rates import Rates

BLOWN_UP = 1e30  # times a state's usual size
# An explicit method gives way once ∫ pace ds reaches this: some hundreds of steps, which an implicit one costs too.
MOST_WORK = 1000.0
# The implicit method's own time is LENGTH × s^(1/STRETCH), in which the quick start of a stiff system needs no very
# short steps. The LENGTH makes the method's first step, which is 1e-6 at least, no very short one either.
STRETCH, LENGTH = 8, 0.01
_WORK_UNIT = 1e-30  # so small that the state that sums the work has no say in the steps
_LONGEST = 400  # characters, before a part is given a name. A name costs the compiler more than a repeat does


def _finite(text: str) -> str:
    """DiffSL has no branches, so the unused side of one is multiplied by 0. Its min and max drop a NaN."""
    return f"max(min({text}, 1e300), -1e300)"


def _at_least(first: str, second: str) -> str:
    """This is 1 or 0. DiffSL's own heaviside leads its optimiser astray."""
    return f"(0.5 + copysign(0.5, {first} - {second} + 0.0))"


_EQUAL = f"({_at_least('{0}', '{1}')} * {_at_least('{1}', '{0}')})"
_ZERO = _at_least("0.0", "abs({0})")
_NEAREST = "(({0} + 6755399441055744.0) - 6755399441055744.0)"  # adding 1.5 × 2⁵² rounds to a whole number
_PLAIN = ("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tan", "sinh", "cosh")
TEMPLATES = {
    **{name: f"{name}({{0}})" for name in _PLAIN},
    **{name: f"{name}({{0}}, {{1}})" for name in ("pow", "min", "max")},
    **{name: f"({{0}} {name} {{1}})" for name in "+-*/"},
    "negative": "(-{0})",
    "square": "({0} * {0})",
    "chain": "({0} * {1})",
    "tanh": "tanh(max(min({0}, 40), -40))",  # DiffSL's overflows
    "expm1": "(exp({0}) - 1)",
    "log1p": "log({0} + 1)",
    "log2": "(log({0}) / log(2))",
    "cbrt": "copysign(pow(abs({0}), 1 / 3), {0})",
    "hypot": "sqrt({0} * {0} + {1} * {1})",
    "asinh": "copysign(arcsinh(abs({0})), {0})",
    "acosh": "arccosh({0})",
    "atanh": "(log((1 + {0}) / (1 - {0})) / 2)",
    "sign": f"({_at_least('{0}', '0.0')} - {_at_least('0.0', '{0}')})",
    "floor": f"({_NEAREST} - 1 + {_at_least('{0}', _NEAREST)})",
    "ceil": f"({_NEAREST} + 1 - {_at_least(_NEAREST, '{0}')})",
    ">=": _at_least("{0}", "{1}"),
    "<=": _at_least("{1}", "{0}"),
    "<": f"(1 - {_at_least('{0}', '{1}')})",
    ">": f"(1 - {_at_least('{1}', '{0}')})",
    "==": _EQUAL,
    "!=": f"(1 - {_EQUAL})",
    "and": f"((1 - {_ZERO}) * (1 - {_ZERO.format('{1}')}))",
    "or": f"(1 - {_ZERO} * {_ZERO.format('{1}')})",
    "where": f"((1 - {_ZERO}) * {_finite('{1}')} + {_ZERO} * {_finite('{2}')})",
}
# Derivatives of these can be infinite where the rate is not, and there the chain rule must take 0 × ∞ as 0.
_SINGULAR = ("pow", "sqrt", "cbrt", "log", "hypot", "exp", "cosh", "tanh")
_CAREFUL_CHAIN = f"({_finite('{0}')} * {_finite('{1}')})"


def missing_functions(rates: Rates) -> list[str]:
    """Return the functions in the rates that DiffSL lacks."""
    steps = rates.tape.steps
    return sorted({steps[node][0] for node in rates.tape.needed(rates.rates) if node in steps} - set(TEMPLATES))


def program(rates: Rates, width: int, explicit: bool) -> str:
    """Return the code for the states and `width` sensitivities of each.

    Its inputs are z, σ by rows, the givens, ∂c/∂η by rows, and the solver's time at which to stop. The explicit form
    has the work as a last state. It stops too when that is spent, and either form when the states blow up.
    """
    count, givens = rates.count, rates.givens
    first_given = count * (1 + width)
    first_slope = first_given + len(givens)
    last = first_slope + len(rates.varying) * width
    entries = [rates.by_state, rates.by_coefficient] if width else [{}, {}]
    outputs = [*rates.rates, *entries[0].values(), *entries[1].values(), *([rates.pace] if explicit else [])]
    names = {node: f"z{index}" for index, node in enumerate(rates.states)}
    names |= {node: f"p_i[{place}]" for place, node in enumerate(givens, first_given)}
    own = f"(t / {LENGTH})"
    names[rates.clock], speed = ("t", "") if explicit else (f"(speed * t / {STRETCH})", "speed * ")
    stretching = [] if explicit else [f"speed {{ {' * '.join([own] * (STRETCH - 1))} * {STRETCH / LENGTH} }}"]
    definitions = _define(rates, outputs, names)

    def block(first: int, index: int) -> str:
        return f"p_i[{first + index * width}:{first + (index + 1) * width}]"

    states = [f"z{index} = p_i[{index}]" for index in range(count)]
    changes = [speed + names[node] for node in rates.rates]
    for row in range(count if width else 0):
        place = f"({count + row * width}:{count + (row + 1) * width}): "
        terms = [f"{names[node]} * s{k}_i" for (i, k), node in entries[0].items() if i == row]
        terms += [f"{names[node]} * {block(first_slope, k)}" for (i, k), node in entries[1].items() if i == row]
        states.append(f"{place}s{row} = {block(count, row)}")
        changes.append(f"{place}{speed}({' + '.join(terms) or f'0 * s{row}_i'})")
    stops = [f"p_i[{last}] - t", f"{BLOWN_UP:.0e}".replace("+", "") + "".join(f" - abs(z{i})" for i in range(count))]
    if explicit:
        states.append("work = 0")
        changes.append(f"{_number(_WORK_UNIT)} * min({names[rates.pace]}, 1e20)")
        stops.append(f"{_number(MOST_WORK)} - work / {_number(_WORK_UNIT)}")
    parts = [f"in_i {{ (0:{last + 1}): p = 0 }}", _vector("u", states), *stretching, *definitions]
    return "\n".join([*parts, _vector("F", changes), _vector("stop", stops)])


def _define(rates: Rates, outputs: list[int], names: dict[int, str]) -> list[str]:
    """Put into `names` the text of every node behind `outputs`, and return the definitions that these refer to."""
    tape, definitions = rates.tape, []
    singular = tape.depending_on(node for node, (name, _) in tape.steps.items() if name in _SINGULAR)
    for node in tape.needed(outputs):
        if node in tape.constants:
            names[node] = _number(tape.constants[node])
        elif node in tape.steps:
            name, arguments = tape.steps[node]
            template = _CAREFUL_CHAIN if name == "chain" and node in singular else TEMPLATES[name]
            names[node] = template.format(*(names[each] for each in arguments))
        if len(names[node]) > _LONGEST:
            definitions.append(f"v{node} {{ {names[node]} }}")
            names[node] = f"v{node}"
    return definitions


def _vector(name: str, entries: Iterable[str]) -> str:
    return f"{name}_i {{\n  " + ",\n  ".join(entries) + "\n}"


def _number(value: float) -> str:
    if np.isnan(value):
        return "sqrt(-1.0)"
    return f"({float(np.clip(value, -1.7e308, 1.7e308))!r})".replace("e+", "e")
