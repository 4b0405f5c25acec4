"""The feed system in time: a batch of runs, and the filter's needs. The disturbances are ours."""

from collections.abc import Callable

import numpy as np

from calib.arrays import Array
from calib.devices.feed.equations import equations_in
from calib.devices.feed.forcing import FLOW, LOGGED, SINE, TANK, forcing_at, logged, pieces
from calib.devices.feed.generating import Generated, generated
from calib.devices.feed.guess import first_crest
from calib.devices.feed.linear import eigenvalues, with_line_modes
from calib.devices.feed.quantities import RESULTS, as_table, start_of, value_of
from calib.dynamics.inputs import segments
from calib.model.base import WANTED, Disturbance, Dynamics, Values
from calib.model.batches import batch_size

_NOTHING_LOGGED = np.zeros((1, 1, len(LOGGED), 1))


def solve(v: Values) -> dict[str, Array]:
    """Integrate a batch of runs.

    Each result has shape (sets, times), and is NaN before the start and once a set turns invalid.
    """
    from calib.dynamics.batches import solve_batch  # Numba takes a while to load

    times = np.ascontiguousarray(v["time"], dtype=float).ravel()
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times)
        columns = {n: v[n][..., order] for n in LOGGED if np.shape(v.get(n, 0))[-1:] == times.shape}
        ordered = solve({**v, **columns, "time": times[order]})
        return {name: values[:, np.argsort(order)] for name, values in ordered.items()}
    code = _code(v := with_line_modes(v))
    table = _table(code, v)
    pulses = pieces(v, len(table))
    sines = np.zeros((len(table), np.count_nonzero(pulses[0, :, 0] == SINE), 3))
    start = min(table[:, 0].min(), times[0])
    edges, inputs = np.array([[start, np.inf]]), _NOTHING_LOGGED
    if not v.keys().isdisjoint(LOGGED):
        ends, inputs = segments(logged(v), np.array([[start, times[-1] + 1]]))
        edges = np.hstack([np.full((len(ends), 1), start), ends])
    tables = table, pulses, sines, edges, inputs
    results, _ = solve_batch(code.solver.run, tables, times, RESULTS, v.get(WANTED))
    return {name: x == 1 if name == "choked" else x for name, x in results.items()}


def _code(v: Values) -> Generated:
    return generated(equations_in(v))


def _table(code: Generated, v: Values) -> Array:
    """One row for each set. A logged tank pressure counts from zero, and comes as a change."""
    own = {"start_time": start_of(v), "tank_pressure": 0.0 if "tank_pressure" in v else np.nan}
    return as_table([own[n] if n in own else value_of(v, n) for n in code.constants], batch_size(v))


def _kernel(v: Values) -> Callable[..., object]:
    return _code(v).filter.filtered  # type: ignore[no-any-return]


def _drive(v: Values, times: Array) -> Array:
    found = [forcing_at(v, times, batch_size(v), kinds) for kinds in ((FLOW, SINE), (TANK,))]
    if not v.keys().isdisjoint(LOGGED):
        found = [each + signal.at(times) for each, signal in zip(found, logged(v), strict=True)]
    return np.stack(found, axis=-1)


def _fastest_rate(v: Values) -> float:
    """Half the largest root, which sets the filter's step only on a compressible line.

    That root comes from truncating the line's continued fraction, so its step needs stability and
    not accuracy. The classical Runge–Kutta method is stable up to a step of 2.8 over the root.
    """
    return float(np.nan_to_num(np.abs(eigenvalues(v))).max()) / 2


DYNAMICS = Dynamics(
    states=lambda v: _code(v).states,
    kernel=_kernel,
    constants=lambda v: _table(_code(v), v),
    disturbances=(
        Disturbance(
            "shed_flow",
            "kg/s",
            "the flow that the cavities shed",
            lambda v: 0.002 * v["reference_flow"],
            usual_cycles=0.03,
        ),
        Disturbance(
            "tank_pressure",
            "Pa",
            "the tank pressure's wander",
            lambda v: 0.005 * v["reference_pressure"],
            usual_cycles=5.0,
        ),
    ),
    drive=_drive,
    first_state=("initial_pressure_offset", "initial_flow_offset", "initial_outlet_flow_offset"),
    fastest_rate=_fastest_rate,
    opens_at=first_crest,
)
