"""One fixed step of differential equations that have a switch, in lanes.

The result is continuous in the state that the step starts from, since the switch is located.
A filter needs that: a step that jumps makes its likelihood rough.
"""

from typing import Any

from calib.dynamics.compiling import compiled
from calib.dynamics.lanes import Kernel, Lanes, Vector, anywhere, filled, plus, where

# The classical Runge–Kutta method of order 4.
_NODES, _WEIGHTS = (0.0, 0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


@compiled
def _between(a: Vector, share: Lanes, b: Vector) -> Vector:
    return plus(a, share, plus(b, -1.0, a))


@compiled
def step(
    rates: Kernel, guard: Kernel, c: Any, y: Vector, h: float, drive: Vector, next_drive: Vector
) -> tuple[Vector, Vector]:
    """The state in the middle of the step, and at its end. The drive changes linearly.

    `rates(y, drive, c, is_above)` holds on one side of the switch, and must carry on smoothly a
    little beyond it. `guard(y, c)` is positive on the side above. The step is first taken whole;
    where that ends on the other side, it is taken again in two legs that meet at the switch.
    """
    before = guard(y, c)
    above, start, sag, end = before > 0, y, y, y
    crossed, since, until = above ^ above, filled(0.0), filled(1.0)
    for leg in range(3):
        span, trial, arrival, bend = (until - since) * h, start, start, start
        for stage in range(4):
            now = _between(drive, since + _NODES[stage] * (until - since), next_drive)
            slope = _on_each_side(rates, trial, now, c, above)
            trial = plus(start, _NODES[stage + 1] * span, slope)
            arrival = plus(arrival, _WEIGHTS[stage] * span, slope)
            bend = slope if stage == 0 else plus(bend, -1.0, slope) if stage == 3 else bend
        if leg == 0:
            end, sag, after = arrival, bend, guard(arrival, c)
            crossed = above ^ (after > 0)
            if not anywhere(crossed):
                break
            until = where(crossed, before / (before - after), 0.0)
        elif leg == 1:
            start, above, since, until = arrival, ~above, until, filled(1.0)
            sag = where(crossed, bend, sag)
        else:
            end = where(crossed, arrival, end)
            sag = where(crossed, _between(bend, since, sag), sag)
    return plus(_between(y, 0.5, end), h / 8, sag), end  # the middle, by Hermite's cubic


@compiled
def _on_each_side(rates: Kernel, y: Vector, drive: Vector, c: Any, above: Any) -> Vector:
    slope = y
    if anywhere(above):
        slope = rates(y, drive, c, True)
    if anywhere(~above):
        slope = where(above, slope, rates(y, drive, c, False))
    return slope
