"""Written differential equations as a model, which the integrator solves and the filter follows.

For the filter, each state's rate has process noise of its own, named after the state.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.dynamics.inputs import Signal, segments, subdivided
from calib.formulas.values import Evaluator
from calib.model.base import Disturbance, Dynamics, Model, Quantity, Values
from calib.model.batches import batch_size
from calib.model.failures import Chatter
from calib.model.generating import Generated
from calib.model.written import INITIAL, Written
from calib.units import parse_unit, unit_with

ACCURACY = "solver_accuracy"
LONGEST_STEP = "longest step"  # a key among the values, for times that are sparser than a record's
MOST_STOPS = 10_000  # that it adds to a run
EXACT, ROUGH, STEP = 1e-11, 1e-7, 5e-5  # the solver's errors, and the step of a derivative
USUAL_PROCESS_NOISE = 0.01  # of a state's usual rate
USUAL_CYCLES = 0.02  # the correlation time of its disturbance
FLOOR = 1e-3  # of a state's first value: below this its error counts as absolute
_SMALLEST = 1e-9  # in SI: stands for that where a state starts at zero


class _Attempt(NamedTuple):
    kernel: str
    budget: tuple[float, float]  # the steps to start with, and those that each row earns
    tolerance: float


def _attempts(accuracy: float, skipped: float) -> list[_Attempt]:
    """A set that runs out of steps goes on to the next.

    The implicit method estimates the error of a lower order than its own, and so overstates it.
    The explicit one first gets about as many steps as the implicit one would take. It needs some
    25 a cycle unless the equations are stiff, so this serves any record with three rows a cycle.
    Rows of the record that sparse times have `skipped` earn their steps too.
    """
    loose = accuracy**0.7
    return [
        _Attempt("solve", (25 * loose**-0.25 + 10 * skipped, 10), accuracy),
        _Attempt("solve_stiff", (20_000 + 200 * skipped, 200), loose),
        _Attempt("solve", (50_000 + 200 * skipped, 200), accuracy),
    ]


def _longest_step(v: Values, times: Array) -> float:
    return float(max(v.get(LONGEST_STEP, np.inf), np.ptp(times) / MOST_STOPS))


def with_equations(model: Model, written: Written) -> Model:
    firsts = [INITIAL + state for state in written.rates]
    others = [q.name for q in model.parameters if q.name not in firsts]
    inputs = tuple(q.name for q in model.inputs if q.name not in ("time", *firsts))
    system = _System(
        written, Generated(written.built, (*written.outputs,), (*firsts, *others), inputs)
    )
    second, units = parse_unit("s"), {name: q.unit for name, q in model.arguments().items()}
    disturbances = tuple(
        Disturbance(
            state,
            unit_with(parse_unit(units[INITIAL + state]).times(second, -1).powers),
            f"the rate of {state}",
            partial(system.usual_process_noise, k),
            USUAL_CYCLES,
        )
        for k, state in enumerate(written.rates)
    )
    accuracy = Quantity(
        ACCURACY, "1", "the solver's relative error a step", (1e-13, 1e-3), default=EXACT
    )
    dynamics = Dynamics(
        lambda _: len(firsts),
        system.kernel,
        system.constants,
        disturbances,
        system.drive,
        system.fastest_rate,
        filter_misses_switches=bool(system.generated.switches),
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
    generated: Generated

    def __call__(self, v: Values) -> dict[str, Array]:
        times = np.ascontiguousarray(v["time"], dtype=float).ravel()
        states = self._solved(v, times)
        found = self._outputs({**v, **states})
        # An output that takes no state has no value either where the run has none.
        lost = 0.0 * next(iter(states.values())) if len(self.written.outputs) > 1 else 0.0
        return {name: x + lost for name, x in zip(self.written.outputs, found, strict=True)}

    def _solved(self, v: Values, times: Array) -> dict[str, Array]:
        """Each set is tried by the explicit method, and by the implicit one if it proves stiff."""
        table, count = self.constants(v), len(self.written.rates)
        floors = np.maximum(FLOOR * np.abs(table[:, :count]), _SMALLEST)
        tables = [table, floors, *segments(self._signals(v), self._stops(v, times))]
        first, *later = _attempts(float(v[ACCURACY]), np.ptp(times) / _longest_step(v, times))
        states, report = self._run(first, tables, times)
        for attempt in later:
            if (ran_out := report[:, 0] > 0).any():
                some = [each[ran_out] if len(each) > 1 else each for each in tables]
                again, report[ran_out] = self._run(attempt, some, times)
                for name, found in again.items():
                    states[name][ran_out] = found
        if np.isfinite(report[:, 2]).all():
            raise Chatter(self._chatter(int(report[0, 1]), report[0, 2]))
        return states

    def _stops(self, v: Values, times: Array) -> Array:
        """The times that no step may pass, of shape (sets, stops).

        Error control sees only what acts at the stages of a step. So where the rates take the time,
        steps end at each row, at each of the equations' `moments`, and after the longest step.
        """
        if not self.generated.takes_time:
            return times[None, [0, -1]]
        stops = subdivided(times, _longest_step(v, times))
        with np.errstate(all="ignore"):
            moments = [np.atleast_2d(x)[:, :1] for x in self._moments(v)]
        sets = max(map(len, moments), default=1)
        every = np.hstack([np.broadcast_to(x, (sets, x.shape[1])) for x in (stops[None], *moments)])
        return np.sort(np.nan_to_num(every, nan=times[0]).clip(times[0], times[-1]))

    def _run(
        self, attempt: _Attempt, tables: list[Array], times: Array
    ) -> tuple[dict[str, Array], Array]:
        from calib.dynamics.batches import solve_batch

        kernel = partial(getattr(self._module, attempt.kernel), np.array(attempt.budget, float))
        table, floors, *spans = tables
        limits = np.column_stack([floors, np.full(len(floors), attempt.tolerance)])
        states = [*self.written.rates]
        return solve_batch(kernel, [table, limits, *spans], times, states, self._seen_states, 3)

    def _chatter(self, number: int, time: float) -> str:
        generated = self.generated
        switch = generated.switches[number]
        rates = zip(self.written.rates, generated.unkinked, strict=True)
        state = next(name for name, k in rates if switch in generated.graph.needed_for([k]))
        names = " and ".join(sorted(generated.graph.names([switch])))
        return (
            f"model.rates.{state}: the switch on {names} chatters from {time:.5g} s on, since each "
            "side of it drives the state back to the other. If the state should rest there, give "
            "it limits. Otherwise round the switch off, as with tanh."
        )

    def kernel(self, _: Values) -> Callable[..., object]:
        return self._module.filtered  # type: ignore[no-any-return]

    def constants(self, v: Values) -> Array:
        table = np.empty((batch_size(v), len(self.generated.parameters)))
        for k, name in enumerate(self.generated.parameters):
            table[:, k] = np.ravel(v[name]) if np.ndim(v[name]) == 2 else np.ravel(v[name])[0]
        return table

    def drive(self, v: Values, ticks: Array) -> Array:
        signals = self._signals(v)
        columns = [signal.at(ticks, side) for side in (1, -1) for signal in signals]
        return np.stack(np.broadcast_arrays(*columns, ticks[None]), axis=-1)

    def usual_process_noise(self, state: int, v: Values) -> float:
        """A usual size of a state's process noise: from its first rate, or its size and the run's
        length if that is more.
        """
        (rate,) = self._at_first_state([self.generated.rates[state]], v)
        drift = abs(self.constants(v)[0, state]) / (np.ptp(v["time"]) or 1.0)
        return USUAL_PROCESS_NOISE * (max(np.abs(rate).mean(), drift) or 1.0)

    def fastest_rate(self, v: Values) -> float:
        """The size of the Jacobian's largest eigenvalue at the start."""
        entries = self._at_first_state(self.generated.jacobian, v)[:, 0]
        return float(np.abs(np.linalg.eigvals(entries.reshape(len(self.written.rates), -1))).max())

    def _at_first_state(self, operations: list[int], v: Values) -> Array:
        """The operations at the first set's initial state, for every row's inputs.

        What is not finite counts as zero.
        """
        one = {name: x[0] if np.ndim(x) == 2 else x for name, x in v.items()}
        one |= dict(zip(self.written.rates, self.constants(v)[0], strict=False))
        with np.errstate(all="ignore"):
            found = Evaluator(self.generated.graph, operations)(one)
        return np.nan_to_num(np.broadcast_arrays(v["time"], *found)[1:], posinf=0, neginf=0)

    def _signals(self, v: Values) -> list[Signal]:
        names = (name for name, _ in self.generated.signals.values())
        return [Signal.of(v, *pair) for pair in zip(names, self._delays(v), strict=True)]

    @cached_property
    def _delays(self) -> Evaluator:
        none = self.generated.graph.number(0)
        delays = [none if k is None else k for _, k in self.generated.signals.values()]
        return Evaluator(self.generated.graph, delays)

    @cached_property
    def _moments(self) -> Evaluator:
        return Evaluator(self.generated.graph, self.generated.moments)

    @cached_property
    def _outputs(self) -> Evaluator:
        return Evaluator(self.generated.graph, self.generated.outputs.values())

    @cached_property
    def _seen_states(self) -> set[str]:
        seen = self.generated.graph.names(self.generated.outputs.values())
        return seen & self.written.rates.keys() or {*self.written.rates}

    @property
    def _module(self) -> ModuleType:
        from calib.dynamics.generated import module_of

        return module_of(self.generated.source)
