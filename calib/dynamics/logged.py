"""Solving differential equations whose inputs are logged. Each input holds until its next row."""

from typing import Any

import numpy as np

from calib.arrays import Array
from calib.dynamics.compiling import compiled, inlined
from calib.dynamics.integrator import FAILED, Progress, advance

STEPS_A_ROW, SPARE_STEPS = 200, 50_000  # a set that takes more is given up
FIRST_STEP = 1e-3  # of the run's length


@compiled
def never(t: float, y: Any, system: Any) -> float:
    """A switch in a formula is not located. The error estimate shortens the steps around it."""
    return 1.0


@inlined
def solve_run(
    rates: Any,
    write: Any,
    c: Any,
    first: Any,
    floor: Any,
    times: Array,
    inputs: Array,
    out: Array,
    accuracy: float,
    work: Array,
) -> None:
    """`rates` and `write` get the system (c, a row of `inputs`). What is not reached is NaN."""
    length, row = times[-1] - times[0], 0
    at = Progress(times[0], first, FIRST_STEP * length, 0, SPARE_STEPS + STEPS_A_ROW * len(times))
    outcome = 0
    while row < len(times) and outcome != FAILED:
        system, end = (c, inputs[row]), row + 1
        while end < len(times) and _are_equal(inputs[end], inputs[row]):
            end += 1
        write(times[row], at.state, system, out, row)
        at = Progress(at.time, at.state, at.step, row + 1, at.steps_left)
        until = times[min(end, len(times) - 1)]
        outcome, at, _ = advance(
            rates, never, write, system, at, until, times[:end], out, floor, accuracy, work
        )
        row = end
    if outcome == FAILED:
        out[:, at.written :] = np.nan


@compiled
def _are_equal(a: Array, b: Array) -> bool:
    differing = 0
    for k in range(len(a)):
        differing += a[k] != b[k]
    return differing == 0
