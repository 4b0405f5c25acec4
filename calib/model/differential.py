"""Differential equations in formulas, compiled for the integrator and for the filter.

For the filter, each state's rate is shaken by a disturbance of its own, named after the state.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.formulas.values import code, evaluate
from calib.model.base import Disturbance, Dynamics, Model, Quantity, Values, batch_size
from calib.model.written import INITIAL, Written
from calib.units import parse_unit, unit_with

ACCURACY = "solver_accuracy"
EXACT, ROUGH, STEP = 1e-11, 1e-7, 5e-5  # the solver's errors, and the step of a derivative
USUAL_SHAKING = 0.01  # of a state's usual rate
USUAL_CYCLES = 0.02  # the correlation time of its disturbance
FLOOR = 1e-3  # of a state's first value: below this its error counts as absolute
_SMALLEST = 1e-9  # in SI: stands for that where a state starts at zero
_NUDGE = 1e-6

_SOURCE = """
from calib.dynamics.filter import run_filter
from calib.dynamics.integrator import Outputs
from calib.dynamics.lanes import filled
from calib.dynamics.logged import solve_run
from calib.dynamics.packs import as_lanes


@compiled
def rates_of(t, y, u, c):
    one = filled(1.0)
    x = ({within})
    return ({rates})


@compiled
def outputs_of(t, y, u, c):
    one = filled(1.0)
    x = ({within})
    return ({outputs})


@compiled
def rates(t, y, system):
    return rates_of(t, y, system[1], system[0])


@compiled
def outputs(t, y, system):
    return outputs_of(t, y, system[1], system[0])


@entry_point
def solve(table, limits, inputs, *out):
    row, size = as_lanes(table), as_lanes(limits)
    c, floor, accuracy = ({constants}), ({floor}), size[{states}]
    solve_run(rates, outputs, c, c[:{states}], floor, as_lanes(inputs), Outputs(*out), accuracy)


# The filter's drive is the inputs, then the time, then the disturbances.
@compiled
def begin(row):
    c = ({constants})
    return c, c[:{states}]


@compiled
def shaken_rates(y, drive, c, is_above):
    plain = rates_of(drive[{inputs}], y, drive, c)
    return ({shaken})


@compiled
def guard(y, c):
    return filled(1.0)


@compiled
def observe(y, drive, c, output):
    return outputs_of(drive[{inputs}], y, drive, c)[output]


@compiled
def unpack(y, a, b, w):
    return ({state}), ({held}a[{inputs}], {w}), ({held}b[{inputs}], {w}), ({new}b[{inputs}], {w})


@entry_point
def filtered(schedule, batch, scratch, out):
    run_filter(begin, shaken_rates, guard, observe, unpack, schedule, batch, scratch, out)
"""


def with_equations(model: Model, written: Written) -> Model:
    firsts = [INITIAL + state for state in written.rates]
    others = [q.name for q in model.parameters if q.name not in firsts]
    inputs = tuple(q.name for q in model.inputs if q.name not in ("time", *firsts))
    system = _System(written, (*firsts, *others), inputs)
    second, units = parse_unit("s"), {name: q.unit for name, q in model.arguments().items()}
    disturbances = tuple(
        Disturbance(
            state,
            unit_with(parse_unit(units[INITIAL + state]).times(second, -1).powers),
            f"the rate of {state}",
            partial(system.usual_shaking, k),
            USUAL_CYCLES,
        )
        for k, state in enumerate(written.rates)
    )
    accuracy = Quantity(
        ACCURACY, "1", "the solver's relative error a step", (1e-13, 1e-3), default=EXACT
    )
    dynamics = Dynamics(
        len(firsts),
        system.kernel,
        system.constants,
        disturbances,
        system.drive,
        system.fastest_rate,
    )
    return replace(
        model,
        parameters=(*model.parameters, accuracy),
        evaluate=system,
        step=STEP,
        rough={ACCURACY: ROUGH},
        dynamics=dynamics,
    )


@dataclass(frozen=True)
class _System:
    written: Written
    parameters: tuple[str, ...]  # the states' first values lead
    inputs: tuple[str, ...]

    def __call__(self, v: Values) -> dict[str, Array]:
        from calib.dynamics.batches import solve_batch

        times, table = np.ascontiguousarray(v["time"], dtype=float).ravel(), self.constants(v)
        # Each state's floor, and then the accuracy.
        limits = np.full((len(table), len(self.written.rates) + 1), float(v[ACCURACY]))
        limits[:, :-1] = np.maximum(FLOOR * np.abs(table[:, : len(self.written.rates)]), _SMALLEST)
        tables = table, limits, self._inputs(v, len(times))
        return solve_batch(self._module.solve, tables, times, [*self.written.outputs])

    def kernel(self, _: Values) -> Callable[..., object]:
        return self._module.filtered  # type: ignore[no-any-return]

    def constants(self, v: Values) -> Array:
        table = np.empty((batch_size(v), len(self.parameters)))
        for k, name in enumerate(self.parameters):
            table[:, k] = np.ravel(v[name]) if np.ndim(v[name]) == 2 else np.ravel(v[name])[0]
        return table

    def drive(self, v: Values, ticks: Array) -> Array:
        rows = (np.searchsorted(v["time"], ticks, "right") - 1).clip(0)
        inputs = self._inputs(v, len(v["time"]))[:, rows]
        return np.concatenate([inputs, np.tile(ticks[:, None], (len(inputs), 1, 1))], axis=2)

    def usual_shaking(self, state: int, v: Values) -> float:
        """From its rate at the start, or from its size and the run's length if that is more."""
        first = self._first(v)
        drift = abs(first[[*self.written.rates][state]]) / (np.ptp(v["time"]) or 1.0)
        return USUAL_SHAKING * (max(np.abs(self._rates(first)[state]).mean(), drift) or 1.0)

    def fastest_rate(self, v: Values) -> float:
        """The largest eigenvalue at the start, but for a state that starts at zero."""
        first, slopes = self._first(v), []
        for state in self.written.rates:
            step = _NUDGE * first[state]
            change = self._rates(first | {state: first[state] + step}) - self._rates(first)
            slopes.append(change[:, 0] / (step or 1.0))
        return float(np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max())

    def _first(self, v: Values) -> dict[str, Any]:
        one = {name: np.atleast_2d(v[name])[0] for name in ("time", *self.inputs, *self.parameters)}
        return one | {state: float(one[INITIAL + state][0]) for state in self.written.rates}

    def _rates(self, v: Values) -> Array:
        with np.errstate(all="ignore"):
            rates = [evaluate(formula.root, v) for formula in self.written.rates.values()]
        return np.nan_to_num(np.broadcast_arrays(v["time"], *rates)[1:])

    def _inputs(self, v: Values, rows: int) -> Array:
        """Shape (sets, rows, inputs), with one set unless a fitted sensor corrects an input."""
        table = np.empty(
            (batch_size({name: v[name] for name in self.inputs}), rows, len(self.inputs))
        )
        for k, name in enumerate(self.inputs):
            table[..., k] = v[name]
        return table

    @property
    def _module(self) -> Any:
        from calib.dynamics.generated import module_of

        return module_of(self._source)

    @cached_property
    def _source(self) -> str:
        written, count = self.written, len(self.inputs)
        variables = {"time": "t"} | {name: f"c[{k}]" for k, name in enumerate(self.parameters)}
        variables |= {name: f"u[{k}]" for k, name in enumerate(self.inputs)}
        raw = variables | {state: f"y[{k}]" for k, state in enumerate(written.rates)}
        variables |= {state: f"x[{k}]" for k, state in enumerate(written.rates)}
        within, rates = [], []
        for k, (state, rate) in enumerate(written.rates.items()):
            low, high = (
                end and code(end.root, raw) for end in written.limits.get(state, (None,) * 2)
            )
            held = f"greater(y[{k}], {low})" if low else f"y[{k}]"
            within.append(f"lesser({held}, {high})" if high else held)
            rooms = f"y[{k}] - {low}" if low else "one", f"{high} - y[{k}]" if high else "one"
            free = code(rate.root, variables)
            rates.append(f"limited({free}, {', '.join(rooms)})" if low or high else free)
        states = range(len(rates))
        return _SOURCE.format(
            within=_entries(within),
            rates=_entries(rates),
            outputs=_entries(code(formula.root, variables) for formula in written.outputs.values()),
            constants=_entries(f"row[{k}]" for k in range(len(self.parameters))),
            floor=_entries(f"size[{k}]" for k in states),
            shaken=_entries(f"plain[{k}] + drive[{count + 1 + k}]" for k in states),
            state=_entries(f"y[{k}]" for k in states),
            w=_entries(f"w[{k}]" for k in states),
            held=_entries(f"a[{k}]" for k in range(count)),
            new=_entries(f"b[{k}]" for k in range(count)),
            states=len(states),
            inputs=count,
        )


def _entries(expressions: Iterable[str]) -> str:
    return "".join(f"{expression}, " for expression in expressions)
