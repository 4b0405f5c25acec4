"""Written differential equations as compiled code, for the integrator and for the filter.

Every function here is generated from the one graph: the rates, their Jacobian, the switches and
their guard, and the outputs.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from calib.formulas import code
from calib.formulas.code import entries
from calib.formulas.equations import Built
from calib.formulas.graph import Graph

_ORDERINGS = ("<", "<=", ">", ">=")
# A kink in time, as in abs(time − 411) < 1, hides two switches within one comparison.
_KINKS = {"abs": "where(a < 0, -a, a)", "min": "where(b < a, b, a)", "max": "where(b > a, b, a)"}

_SOURCE = """
from calib.dynamics.filter import run_filter
from calib.dynamics.integrator import Outputs
from calib.dynamics.logged import along, continued, least, piece, rate_along, solve_run
from calib.dynamics.packs import as_lanes, on_the_stack
from calib.dynamics.rosenbrock import rosenbrock_step

{functions}

@compiled
def continued_rates(t, y, system):
    return continued(held_rates, switches, t, y, system)


@compiled
def guard(t, y, system):
    return least(margins(t, y, system))


@compiled
def inputs(pieces):
    return {pieces}


@compiled
def implicit(t, y, h, system, dense):
    return rosenbrock_step({rates}, jacobian, on_the_stack({entries}, t), system, t, y, h, dense)

{solvers}

# The filter's drive is the inputs after a tick, those before it, the time, and the disturbances.
@compiled
def begin(row):
    c = {constants}
    return c, c[:{states}]


@compiled
def no_guard(y, c):
    return filled(1.0)


@compiled
def observe(y, drive, c, output):
    return outputs(y, drive, c)[output]


@compiled
def unpack(y, a, b, w):
    return {state}, {before}, {after}, {now}


@entry_point
def filtered(schedule, batch, scratch, out):
    run_filter(begin, disturbed_rates, no_guard, observe, unpack, schedule, batch, scratch, out)
"""
_SOLVER = """
@entry_point
def {name}(budget, table, limits, ends, pieces, report, *out):
    row, size = as_lanes(table), as_lanes(limits)
    c, floor, accuracy = {constants}, {floor}, size[{states}]
    found = solve_run(
        {rates}, {method}, {guard}, switches, inputs, c, c[:{states}], floor, accuracy, budget,
        as_lanes(ends), as_lanes(pieces), Outputs(*out),
    )
    for k in range(len(found)):
        as_lanes(report)[k] = found[k]
"""


@dataclass(frozen=True)
class Generated:
    built: Built
    results: tuple[str, ...]
    parameters: tuple[str, ...]  # the states' first values lead
    inputs: tuple[str, ...]

    @property
    def graph(self) -> Graph:
        return self.built.graph

    @cached_property
    def states(self) -> list[int]:
        return [*map(self.graph.name, self.built.equations.rates)]

    @cached_property
    def outputs(self) -> dict[str, int]:
        return {name: self.built.result(name) for name in self.results}

    @cached_property
    def rates(self) -> list[int]:
        return [*map(self.built.of, self.built.equations.rates.values())]

    @cached_property
    def jacobian(self) -> list[int]:
        """The derivatives of the rates in the states, row by row."""
        return self._jacobian(self.rates)

    @cached_property
    def signals(self) -> dict[int, tuple[str, int | None]]:
        """The operations that are logged inputs: each one's name, and its delay if it has one."""
        graph, found = self.graph, dict[int, tuple[str, int | None]]()
        delays = [k for k, each in enumerate(graph.operations) if each.kind == "delayed"]
        for k in graph.needed_for([*self.rates, *self.outputs.values()], delays):
            kind, parts, label = graph.operations[k]
            if kind == "delayed":
                found[k] = str(graph.operations[parts[0]].label), parts[1]
            elif kind == "name" and label in self.inputs:
                found[k] = str(label), None
        return found

    @cached_property
    def switches(self) -> list[int]:
        """The operations in the rates whose value jumps as the time, a state or an input moves."""
        graph, found = self.graph, []
        for k in graph.needed_for(self.unkinked, self.signals):
            is_jump = graph.operations[k].kind in (*_ORDERINGS, "floor")
            if is_jump and not graph.is_tentative[k] and self._takes(k, self._moving):
                found.append(k)
        return found

    @cached_property
    def takes_time(self) -> bool:
        return "time" in self.graph.names(self.rates)

    @cached_property
    def moments(self) -> list[int]:
        """The times at which a sum in the rates that is linear in time, as time − t0, is zero.

        A smooth pulse or ramp is centred on one. A step that ends there cannot overlook it.
        """
        graph, time, found = self.graph, self.graph.name("time"), []
        for k in graph.needed_for(self.rates, self.signals):
            is_timed = self._takes(k, {time}) and not self._takes(k, self._moving - {time})
            if graph.operations[k].kind in ("+", "-") and is_timed and not graph.is_tentative[k]:
                (slope,) = graph.simplified(graph.derivatives([k], time))
                if slope != graph.number(0) and not self._takes(slope, {time}):
                    (offset,) = graph.substituted([k], {time: graph.number(0)})
                    found.append(graph.written("-a / b", a=offset, b=slope))
        return [*dict.fromkeys(graph.simplified(found))]

    @cached_property
    def source(self) -> str:
        graph, count, states = self.graph, len(self.signals), range(len(self.states))
        common = {graph.name(name): f"c[{k}]" for k, name in enumerate(self.parameters)}
        common |= {state: f"y[{k}]" for k, state in enumerate(self.states)}
        fields = {
            "rates": "continued_rates" if self.switches else "held_rates",
            "guard": "guard" if self.switches else "None",
            "constants": entries(f"row[{k}]" for k in range(len(self.parameters))),
            "floor": entries(f"size[{k}]" for k in states),
            "states": len(states),
        }
        methods = {"solve": "None", "solve_stiff": "implicit"}

        def drive(tick: str, first: int) -> str:
            inputs = (f"{tick}[{first + k}]" for k in range(count))
            return entries([*inputs, f"{tick}[{2 * count}]", *(f"w[{k}]" for k in states)])

        return _SOURCE.format(
            functions="\n".join([*self._for_solver(common), *self._for_filter(common)]),
            solvers="\n".join(
                _SOLVER.format(name=name, method=method, **fields)
                for name, method in methods.items()
            ),
            pieces=entries([*(f"piece(pieces[{k}])" for k in range(count))] or ["0.0"]),
            entries=len(states) ** 2,
            state=entries(f"y[{k}]" for k in states),
            before=drive("a", 0),
            after=drive("b", count),
            now=drive("b", 0),
            **fields,
        )

    def _for_solver(self, common: dict[int, str]) -> Iterable[str]:
        """The solver's source.

        In `held_rates`, `guard` and `jacobian`, each switch keeps the value that it is given.
        """
        graph, time = self.graph, self.graph.name("time")
        variables = {k: text.replace("c[", "system[0][") for k, text in common.items()} | {
            time: "t"
        }
        drift = graph.derivatives(self.unkinked, time)
        for j, k in enumerate(self.signals):
            variables[k] = f"along(system[1][{j}], t - system[2])"
            variables[rate := graph.name(f"rate of {j}")] = f"rate_{variables[k]}"
            slopes = zip(drift, graph.derivatives(self.unkinked, k), strict=True)
            drift = [graph.written("a + where(b, b * c, 0)", a=a, b=rate, c=c) for a, c in slopes]
        held = variables | {k: f"system[3][{j}]" for j, k in enumerate(self.switches)}
        jacobian = [*self._jacobian(self.unkinked), *drift]
        yield code.function("held_rates(t, y, system)", graph, self.unkinked, held)
        yield code.function(
            "margins(t, y, system)", graph, [*map(self._margin, self.switches)], held
        )
        yield code.function("jacobian(t, y, system)", graph, jacobian, held)
        targets = self.switches or [graph.number(0)]
        yield code.function("switches(t, y, system)", graph, targets, variables)

    def _for_filter(self, common: dict[int, str]) -> Iterable[str]:
        """The filter's source. Each state's rate has process noise of its own."""
        graph = self.graph
        kicks = [graph.name(f"kick {k}") for k in range(len(self.states))]
        driving = [*self.signals, graph.name("time"), *kicks]
        variables = common | {k: f"drive[{j}]" for j, k in enumerate(driving)}
        disturbed = [graph.add("+", *pair) for pair in zip(self.rates, kicks, strict=True)]
        yield code.function("disturbed_rates(y, drive, c, is_above)", graph, disturbed, variables)
        yield code.function("outputs(y, drive, c)", graph, [*self.outputs.values()], variables)

    def _margin(self, switch: int) -> int:
        """A switch's margin, which is positive for as long as its held value is right."""
        kind, parts, _ = self.graph.operations[switch]
        if kind == "floor":
            return self.graph.written("min(a - y, y + 1 - a)", a=parts[0], y=switch)
        lower, upper = parts if "<" in kind else parts[::-1]
        return self.graph.written("(b - a) * (2 * y - 1)", a=lower, b=upper, y=switch)

    def _jacobian(self, rates: list[int]) -> list[int]:
        columns = [self.graph.derivatives(rates, state) for state in self.states]
        return [entry for row in zip(*columns, strict=True) for entry in row]

    @cached_property
    def unkinked(self) -> list[int]:
        """The rates, with each kink in time as a switch."""
        graph, time = self.graph, self.graph.name("time")

        def as_switch(k: int, parts: tuple[int, ...]) -> int | None:
            form = _KINKS.get(graph.operations[k].kind)
            if form and self._takes(k, {time}) and not self._takes(k, {*self.states}):
                return graph.written(form, **dict(zip("ab", parts, strict=False)))
            return None

        return graph.rewritten(self.rates, as_switch)

    @property
    def _moving(self) -> set[int]:
        return {self.graph.name("time"), *self.states, *self.signals}

    def _takes(self, operation: int, any_of: set[int]) -> bool:
        return not any_of.isdisjoint(self.graph.needed_for([operation]))
