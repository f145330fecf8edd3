"""The right-hand side as a solver sees it, between one event and the next.

There the clock s runs from 0 to 1, so that t = origin + span × s, and the states are z = y/size. All that stands
still in such a segment is a coefficient c, which numpy works out beforehand. With σ = ∂z/∂η,

    dz/ds = F(z, s; c),   dσ/ds = (∂F/∂z) σ + (∂F/∂c) ∂c/∂η.
"""

from collections.abc import Callable, Iterable
from functools import cached_property, reduce

from caldesign.formula.derivative import derivative, jacobian
from caldesign.formula.operations import OPERATIONS
from caldesign.formula.parser import Scope, parse
from caldesign.formula.tape import Tape
from caldesign.models.ode.equations import Equations, Profile

JUMPS = {name for name, each in OPERATIONS.items() if set(each.partials) == {"0"}}
_INEQUALITIES = ("<", "<=", ">", ">=")
_PERIODIC = ("sin", "cos", "tan")
# A solver may carry a state below zero by its tolerance, where a root has no value. Up to this share of the states'
# sizes, the root is taken of a number that is zero to all purposes, but at which derivatives are finite.
_OVERSHOOT, _ALMOST_ZERO = 1e-6, 1e-100


class Rates:
    """The tape's inputs are s, z, and then the `givens`: origin, span, the states' sizes and the coefficients.

    The coefficients are the `steady` nodes of the equations, each profile's level at the origin, each ramp's slope,
    and the inflow to each of the `infused` states. `profiles` are the inputs, and then the comparisons with time.
    `varying` are the places of the coefficients that depend on a parameter.
    """

    def __init__(self, equations: Equations) -> None:
        source, count = equations.tape, len(equations.states)
        self.count = count
        self.profiles = [*equations.inputs.values(), *_switches(equations)]
        self.infused = sorted({each.state for each in equations.doses if source.constants.get(each.duration) != 0})
        planned = [each.node for each in self.profiles]
        moving = source.depending_on([equations.time, *equations.states, *planned])
        steps, leaves = _above(source, equations.rates, lambda node: node in moving and node not in planned)
        self.steady = [node for node in leaves if node not in moving and node not in source.constants]
        jumps = [node for node in steps if _jumps(source, node, moving)]
        self.jumps, self.jumps_in_time = bool(jumps), equations.time in source.needed(jumps)
        self.varying = self._varying(equations)
        ramps = [each.node for each in self.profiles if each.ramps]
        first = 2 * count + 3
        self.tape = tape = Tape(first + len(self.steady) + len(planned) + len(ramps) + len(self.infused))
        self.clock, self.states, self.givens = 0, list(range(1, count + 1)), list(range(count + 1, tape.inputs))
        self.coefficients = list(range(first, tape.inputs))
        origin, span, *sizes = self.givens[: count + 2]
        elapsed, fresh = tape.apply("*", span, self.clock), iter(self.coefficients)
        copies = {node: next(fresh) for node in (*self.steady, *planned)}
        copies |= {node: tape.apply("+", copies[node], tape.apply("*", next(fresh), elapsed)) for node in ramps}
        copies |= {y: tape.apply("*", z, size) for y, z, size in zip(equations.states, self.states, sizes, strict=True)}
        copies[equations.time] = tape.apply("+", origin, elapsed)
        copies |= {node: tape.constant(source.constants[node]) for node in leaves if node in source.constants}
        for node in steps:
            name, arguments = source.steps[node]
            copies[node] = self._apply(name, *(copies[each] for each in arguments))
        rates = [copies[node] for node in equations.rates]
        for state in self.infused:
            rates[state] = tape.apply("+", rates[state], next(fresh))
        self.rates = [tape.apply("*", f, tape.apply("/", span, size)) for f, size in zip(rates, sizes, strict=True)]

    @cached_property
    def by_state(self) -> dict[tuple[int, int], int]:
        """Return the nodes of ∂F/∂z."""
        return jacobian(self.tape, self.rates, self.states)

    @cached_property
    def by_coefficient(self) -> dict[tuple[int, int], int]:
        """Return the nodes of ∂F/∂c, for the `varying` coefficients."""
        return jacobian(self.tape, self.rates, [self.coefficients[each] for each in self.varying])

    @cached_property
    def pace(self) -> int:
        """Return a node for the system's fastest rate, to which an explicit method's number of steps is proportional.

        The squares of the eigenvalues of J = ∂F/∂z sum to Σ JᵢₖJₖᵢ, in any units. To that each forcing adds its own.
        """
        tape, entries = self.tape, self.by_state
        squares = [tape.apply("*", node, entries[k, i]) for (i, k), node in entries.items() if (k, i) in entries]
        for node in tape.needed(self.rates):
            if tape.steps.get(node, ("",))[0] in _PERIODIC:
                slopes = jacobian(tape, tape.steps[node][1], [self.clock, *self.states])
                speeds = [tape.constant(1), *self.rates]
                squares += [tape.apply("square", tape.apply("*", each, speeds[k])) for (_, k), each in slopes.items()]
        return tape.apply("sqrt", _total(tape, (tape.apply("abs", each) for each in squares)))

    def _varying(self, equations: Equations) -> list[int]:
        uncertain = equations.tape.depending_on(equations.parameters)
        groups = [[node] for node in self.steady]
        groups += [[*each.values, *each.at * each.ramps] for each in self.profiles]
        groups += [[*each.values, *each.at] for each in self.profiles if each.ramps]
        groups += [
            [node for each in equations.doses if each.state == state for node in (each.amount, each.duration)]
            for state in self.infused
        ]
        return [place for place, nodes in enumerate(groups) if not uncertain.isdisjoint(nodes)]

    def _apply(self, name: str, *arguments: int) -> int:
        tape, base = self.tape, arguments[0]
        is_root = name == "sqrt" or (name == "pow" and not tape.constants.get(arguments[1], 0.5).is_integer())
        if is_root and (slopes := jacobian(tape, [base], self.states)):
            names = {"a": base, "reach": _total(tape, (tape.apply("abs", each) for each in slopes.values()))}
            text = f"where(a < -{_OVERSHOOT}*reach, a, max(a, {_ALMOST_ZERO}))"
            base = parse(text, Scope(tape, names, {}), name)
        return tape.apply(name, base, *arguments[1:])


def _total(tape: Tape, nodes: Iterable[int]) -> int:
    return reduce(lambda first, second: tape.apply("+", first, second), list(nodes) or [tape.constant(0)])


def _above(tape: Tape, outputs: list[int], opened: Callable[[int], bool]) -> tuple[list[int], list[int]]:
    """Go down from `outputs` through the `opened` steps. Return those steps, and the nodes at which it stopped."""
    reached, steps = set(outputs), []
    for node in sorted(tape.steps, reverse=True):
        if node in reached and opened(node):
            steps.append(node)
            reached.update(tape.steps[node][1])
    return steps[::-1], sorted(reached.difference(steps))


def _jumps(tape: Tape, node: int, moving: set[int]) -> bool:
    """Return whether a step can jump at a moment that is not known beforehand."""
    name, arguments = tape.steps[node]
    if name not in JUMPS or name in ("and", "or"):
        return False
    # `not` is a comparison with 0, and like `and` and `or` it jumps only where its argument does.
    return any(each in moving and tape.steps.get(each, ("",))[0] not in JUMPS for each in arguments)


def _switches(equations: Equations) -> list[Profile]:
    """Return as steps each comparison that is linear in time, such as t > lag, so that the solver stops there."""
    tape, time = equations.tape, equations.time
    others = [*equations.states, *(each.node for each in equations.inputs.values())]
    switches = []
    for node in tape.needed(equations.rates):
        name, arguments = tape.steps.get(node, ("", ()))
        if name not in _INEQUALITIES:
            continue
        gap = tape.apply("-", *arguments)
        timed = [each for each in tape.needed([gap]) if time in tape.needed([each])]
        if not timed or gap in tape.depending_on(others):
            continue
        slope = derivative(tape, gap, time)
        if time in tape.needed([slope]) or any(tape.steps.get(each, ("",))[0] in JUMPS for each in timed):
            continue
        start = tape.constant(equations.axis.start)
        at_start = {time: start}
        for each in timed[1:]:
            at_start[each] = tape.apply(tape.steps[each][0], *(at_start.get(a, a) for a in tape.steps[each][1]))
        scope = Scope(tape, {"gap": at_start[gap], "slope": slope, "start": start}, {})
        moment, before, after = (
            parse(text, scope, name)
            for text in (
                "where(slope == 0, start, max(start - gap/slope, start))",
                f"-slope {name} 0",
                f"where(slope == 0, gap, slope) {name} 0",
            )
        )
        switches.append(Profile(node, (start, moment), (before, after)))
    return switches
