"""One run of written equations: from span to span of its inputs, and from switch to switch.

Between two switches each comparison keeps its value, so the rates are smooth. The integrator stops
where the first of them would change, and the run goes on from there.
"""

from math import inf, nan
from typing import Any

from calib.arrays import Array
from calib.dynamics.compiling import compiled
from calib.dynamics.integrator import Outputs, Progress, advance, blank, is_finite, write
from calib.dynamics.lanes import Kernel, Lanes, Vector, anywhere, filled, lesser, where
from calib.dynamics.packs import take

FIRST_STEP = 1e-3  # of the run's length
# A switch chatters if it is met so many times in a row, each within this share of the run's length.
CHATTER, AT_ONCE = 20, 1e-7


@compiled
def solve_run(
    rates: Kernel,
    implicit: Kernel | None,
    guard: Kernel,
    switches: Kernel,
    inputs: Kernel,
    c: Any,
    first: Vector,
    floor: Vector,
    accuracy: Lanes,
    budget: Array,
    ends: Array,
    pieces: Array,
    out: Outputs,
) -> Vector:
    """Write the states to `out`, with NaN for what is not reached.

    The `budget` holds the steps that a set starts with, and those that each row earns it.
    `ends` and `pieces` are those of `inputs.segments`, and `inputs` loads one span's pieces.
    The system of `advance` is (c, those pieces, the span's start, the switches' values).

    Returns whether the steps ran out, and the number and the time of a switch that chatters.
    """
    times, start = out.times, filled(out.times[0])
    length, written = times[-1] - times[0], filled(0.0)
    while anywhere(take(times, written) == start):
        write(out, first, written, start == start)
        written += 1.0
    at = Progress(start, first, filled(FIRST_STEP * length), written, filled(budget[0]))
    repeats, culprit, moment = filled(0.0), filled(nan), filled(nan)
    for span in range(len(ends)):
        u, until = inputs(pieces[span]), ends[span]
        before = switches(at.time, at.state, (c, u, start))
        while anywhere(at.time < until):
            system, since = (c, u, start, before), at.time
            at, switched, _ = advance(
                rates, implicit, guard, _states, system, at, since < until, until, out, floor,
                accuracy, budget[1],
            )  # fmt: skip
            if not anywhere(switched):
                break
            after = switches(at.time, at.state, (c, u, start))
            repeats = where(
                switched, where(at.time - since < AT_ONCE * length, repeats + 1, 0), repeats
            )
            chatters = switched & (repeats > CHATTER)
            for k in range(len(after)):
                culprit = where(switched & (abs(after[k] - before[k]) > 0.0), k, culprit)
            moment, time = where(chatters, (at.time, nan), (moment, at.time))
            at, before = Progress(time, at.state, at.step, at.written, at.steps_left), after
        start = until
    blank(out, at.written, filled(inf))
    return where(at.steps_left < 0.0, 1.0, 0.0), culprit, moment


@compiled
def _states(t: Lanes, y: Vector, system: Any) -> Vector:
    return y


@compiled
def piece(pieces: Array) -> Vector:
    """An input's four coefficients, of which the table may hold fewer."""
    zero, terms = filled(0.0), len(pieces)
    is_cubic = terms > 2
    slope = pieces[1] if terms > 1 else zero
    return pieces[0], slope, pieces[2] if is_cubic else zero, pieces[3] if is_cubic else zero


@compiled
def along(p: Vector, since: Lanes) -> Lanes:
    return p[0] + since * (p[1] + since * (p[2] + since * p[3]))


@compiled
def rate_along(p: Vector, since: Lanes) -> Lanes:
    return p[1] + since * (2.0 * p[2] + since * 3.0 * p[3])


@compiled
def least(margins: Vector) -> Lanes:
    """The least of the margins that have a value."""
    found = filled(inf)
    for k in range(len(margins)):
        found = lesser(found, margins[k])
    return found


@compiled
def continued(rates: Kernel, switches: Kernel, t: Lanes, y: Vector, system: Any) -> Vector:
    """The rates with the switches held, or left free where a held one leaves them no value.

    That is so just beyond the switch in where(h > 0, sqrt(h), 0), which could else not be crossed.
    """
    found, held = y, system[3]
    for attempt in range(2):
        tried = rates(t, y, (system[0], system[1], system[2], held))
        found = where(is_finite(found), found, tried) if attempt else tried
        if not anywhere(~is_finite(found)):
            break
        held = switches(t, y, (system[0], system[1], system[2]))
    return found
