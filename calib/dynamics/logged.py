"""Solving differential equations whose inputs are logged. Each input holds until its next row."""

from math import inf
from typing import Any

from calib.arrays import Array
from calib.dynamics.compiling import compiled
from calib.dynamics.integrator import Outputs, Progress, advance, blank, write
from calib.dynamics.lanes import Lanes, Vector, anywhere, filled, where

STEPS_A_ROW, SPARE_STEPS = 200, 50_000  # a set that takes more is given up
FIRST_STEP = 1e-3  # of the run's length


@compiled
def solve_run(
    rates: Any,
    observe: Any,
    c: Any,
    first: Vector,
    floor: Vector,
    inputs: Array,
    out: Outputs,
    accuracy: Lanes,
) -> None:
    """`rates` and `observe` get the system (c, a row of `inputs`). What is not reached is NaN.

    A switch in a formula is not located. The error estimate shortens the steps around it.
    """
    times, row = out.times, 0
    step, budget = FIRST_STEP * (times[-1] - times[0]), SPARE_STEPS + STEPS_A_ROW * len(times)
    at = Progress(filled(times[0]), first, filled(step), filled(0.0), filled(budget))
    while row < len(times) and anywhere(at.time < inf):
        system, end, is_valid = (c, inputs[row]), row + 1, at.time < inf
        while end < len(times) and _are_equal(inputs[end], inputs[row]):
            end += 1
        write(out, observe(at.time, at.state, system), filled(row), is_valid)
        written = where(is_valid, row + 1, at.written)
        at = Progress(at.time, at.state, at.step, written, at.steps_left)
        until = filled(times[min(end, len(times) - 1)])
        some = Outputs(times[:end], out.places, out.values, out.first_set)
        at = advance(rates, None, observe, system, at, is_valid, until, some, floor, accuracy)[0]
        row = end
    blank(out, at.written, filled(inf))


@compiled
def _are_equal(a: Array, b: Array) -> bool:
    """A sensor's correction differs from lane to lane, but keeps the same rows equal."""
    for k in range(len(a)):
        if anywhere(abs(a[k] - b[k]) > 0.0) or not anywhere(a[k] == b[k]):
            return False
    return True
