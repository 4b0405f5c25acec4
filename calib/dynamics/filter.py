"""A cubature Kalman filter, for WIDTH parameter sets at once.

The state has a nonlinear part y and a linear part w. From one tick to the next:

    y⁺ = the equations' own step from y, with the first entries of w added to their drive
    w⁺ = transition·w + intake·(output at the start, the middle and the end) + noise
    reading = direct·output + blend·w⁺ + noise

So w holds the disturbances, and whatever lies between an output and its reading. Each tick takes
sigma points through that step, along the first columns of the covariance's root: those of y and of
the disturbances. The other columns act linearly, and need no points.
"""

from math import sqrt
from typing import NamedTuple

from calib.arrays import Array
from calib.dynamics.compiling import compiled
from calib.dynamics.lanes import Kernel, filled, square, where
from calib.dynamics.packs import as_lanes
from calib.dynamics.stepping import step

# Added to each pivot, as a share of its variance, since a state may be known exactly.
_JITTER, _TINY = 1e-12, 1e-300


class Schedule(NamedTuple):
    """What all sets share. A run's first tick is its start, and has a step of zero."""

    steps: Array  # the different lengths of step
    kind: Array  # (ticks,): which of them leads to each tick
    first_reading: Array  # (ticks + 1,): readings are in the order of their ticks
    channel: Array  # (readings,)
    is_used: Array  # (readings,): the others are forecast, and not learnt from
    output: Array  # (channels,): which output each reads
    dof: Array  # (channels,): of its noise's Student-t; 0 for normal noise
    source: Array  # (linear states,): the channel whose output each takes in
    corners: Array  # (points, y and disturbances): with mean zero and unit covariance


class Batch(NamedTuple):
    """What differs from set to set, as packs of lanes."""

    constants: Array
    drive: Array  # (ticks, any): what is known to act
    transition: Array  # (steps, linear states, linear states)
    intake: Array  # (steps, linear states, 3)
    renewal: Array  # (steps, linear states): the variance that a step adds
    first_share: Array  # (linear states,): each starts as this share of its output
    first_variance: Array  # (linear states,)
    direct: Array  # (channels,)
    blend: Array  # (channels, linear states)
    relative: Array  # (channels,): noise in proportion to the reading
    value: Array  # (readings,)
    variance: Array  # (readings,)
    # (last ticks, linear states). Over these ticks the model runs free: the state is taken as
    # known, and these standard normal numbers are its noise.
    kicks: Array


class Scratch(NamedTuple):
    """Zeros, since compiled code allocates nothing. `size` counts y, w and the channels."""

    mean: Array  # (size,)
    covariance: Array  # (size, size), the lower triangle
    root: Array  # (size, size)
    points: Array  # (2·size, size)
    outputs: Array  # (channels, 3)


@compiled
def run_filter(
    begin: Kernel,
    rates: Kernel,
    guard: Kernel,
    observe: Kernel,
    unpack: Kernel,
    s: Schedule,
    b: Batch,
    scratch: Scratch,
    out: Array,
) -> None:
    """Write each reading's forecast to out[0], and the variance of its error to out[1].

    `begin(constants)` gives the equations' `c` and first state, `observe(y, drive, c, output)`
    one output. `unpack(point, known before, known after, w)` gives y, and the drive at the step's
    start, at its end and for its reading, as tuples. `rates` and `guard` are those of `step`.
    """
    x, P, root = as_lanes(scratch.mean), as_lanes(scratch.covariance), as_lanes(scratch.root)
    points, outputs, drives = as_lanes(scratch.points), as_lanes(scratch.outputs), as_lanes(b.drive)
    c, first = begin(as_lanes(b.constants))
    n, channels = len(first), len(s.output)
    states, d = len(x) - channels, s.corners.shape[1]
    free_from = len(s.kind) - len(b.kicks)
    moments = 3 if states > d else 1  # the outputs within a step matter only to a sensor's states

    for tick in range(len(s.kind)):
        _factor(P, root, states)
        for k in range(len(s.corners) if tick else 1):
            point = points[k]
            _place(point, x, root, s.corners[k], states)
            y, before, after, now = unpack(point, drives[max(tick - 1, 0)], drives[tick], point[n:])
            y = y if tick else first
            middle, end = step(rates, guard, c, y, s.steps[s.kind[tick]], before, after)
            # The other way round, the compiler would work out every output ahead of the inner loop.
            for j in range(channels):
                for moment in range(3 - moments, 3):
                    state = y if moment == 0 else middle if moment == 1 else end
                    outputs[j, moment] = observe(state, now, c, s.output[j])
            for i in range(n):
                point[i] = end[i]
            if not tick:
                _settle(point[n:], outputs, s, b)
            _advance_linear(point[n:], outputs, s, b, s.kind[tick], points[-1])
        if tick:
            _gather(x, P, root, points, outputs, n, d, s, b, s.kind[tick])
        else:
            _open(x, P, points[0], n, b)
        if tick < free_from:
            _renew(P, n, as_lanes(b.renewal)[s.kind[tick]], as_lanes(b.blend))
        else:
            _kick(x, P, n, as_lanes(b.renewal)[s.kind[tick]], as_lanes(b.kicks)[tick - free_from])
        for reading in range(s.first_reading[tick], s.first_reading[tick + 1]):
            _learn(x, P, states + s.channel[reading], reading, s, b, as_lanes(out), points[-1])


@compiled
def _factor(P: Array, root: Array, states: int) -> None:
    """Cholesky's, of a covariance that may be singular."""
    for j in range(states):
        pivot = P[j, j]
        for k in range(j):
            pivot -= root[j, k] * root[j, k]
            root[k, j] = filled(0.0)
        root[j, j] = sqrt(where(pivot < 0, 0.0, pivot) + _JITTER * abs(P[j, j]) + _TINY)
        inverse = 1 / root[j, j]
        for i in range(j + 1, states):
            entry = P[i, j]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            root[i, j] = entry * inverse


@compiled
def _place(point: Array, x: Array, root: Array, corner: Array, states: int) -> None:
    for i in range(states):
        total = x[i]
        for j in range(min(i + 1, len(corner))):
            total += corner[j] * root[i, j]
        point[i] = total


@compiled
def _settle(w: Array, outputs: Array, s: Schedule, b: Batch) -> None:
    share = as_lanes(b.first_share)
    for i in range(len(share)):
        w[i] = share[i] * outputs[s.source[i], 2]


@compiled
def _advance_linear(w: Array, outputs: Array, s: Schedule, b: Batch, kind: int, new: Array) -> None:
    """Step the linear states at the head of `w`, and put the readings behind them."""
    transition, intake = as_lanes(b.transition)[kind], as_lanes(b.intake)[kind]
    direct, blend, count = as_lanes(b.direct), as_lanes(b.blend), len(s.source)
    for i in range(count):
        taken = outputs[s.source[i]]
        total = intake[i, 0] * taken[0] + intake[i, 1] * taken[1] + intake[i, 2] * taken[2]
        for j in range(count):
            total += transition[i, j] * w[j]
        new[i] = total
    for i in range(count):
        w[i] = new[i]
    for j in range(len(direct)):
        total = direct[j] * outputs[j, 2]
        for i in range(count):
            total += blend[j, i] * new[i]
        w[count + j] = total


@compiled
def _open(x: Array, P: Array, point: Array, n: int, b: Batch) -> None:
    for i in range(len(x)):
        x[i] = point[i]
    _forget(P)
    _renew(P, n, as_lanes(b.first_variance), as_lanes(b.blend))


@compiled
def _gather(
    x: Array,
    P: Array,
    root: Array,
    points: Array,
    outputs: Array,
    n: int,
    d: int,
    s: Schedule,
    b: Batch,
    kind: int,
) -> None:
    """The mean and the covariance of the sigma points, and of the columns that act linearly."""
    states, count = n + len(s.source), len(s.corners)
    for i in range(len(x)):
        total = points[0, i]
        for k in range(1, count):
            total += points[k, i]
        x[i] = total * (1 / count)
        for k in range(count):
            points[k, i] = (points[k, i] - x[i]) * sqrt(1 / count)

    for j in range(len(outputs)):
        outputs[j, 0] = outputs[j, 1] = outputs[j, 2] = filled(0.0)
    for column in range(d, states):
        for i in range(states):
            points[count + column - d, i] = root[i, column]
        _advance_linear(points[count + column - d, n:], outputs, s, b, kind, points[-1])

    for i in range(len(x)):
        for j in range(i + 1):
            total = points[0, i] * points[0, j]
            for k in range(1, count + states - d):
                total += points[k, i] * points[k, j]
            P[i, j] = total


@compiled
def _renew(P: Array, n: int, variance: Array, blend: Array) -> None:
    """Add independent noise to the linear states, and so to the readings that blend them."""
    readings = n + len(variance)
    for i in range(len(variance)):
        P[n + i, n + i] += variance[i]
        for j in range(len(blend)):
            shared = blend[j, i] * variance[i]
            P[readings + j, n + i] += shared
            for k in range(j + 1):
                P[readings + j, readings + k] += shared * blend[k, i]


@compiled
def _kick(x: Array, P: Array, n: int, variance: Array, kicks: Array) -> None:
    _forget(P)
    for i in range(len(variance)):
        x[n + i] += sqrt(variance[i]) * kicks[i]


@compiled
def _forget(P: Array) -> None:
    for i in range(len(P)):
        for j in range(i + 1):
            P[i, j] = filled(0.0)


@compiled
def _learn(
    x: Array, P: Array, at: int, reading: int, s: Schedule, b: Batch, out: Array, shared: Array
) -> None:
    """Kalman's update by one reading, whose forecast is x[at]."""
    channel = s.channel[reading]
    dof = s.dof[channel]
    noise = as_lanes(b.variance)[reading] + square(as_lanes(b.relative)[channel] * x[at])
    variance, error = P[at, at] + noise, as_lanes(b.value)[reading] - x[at]
    out[0, reading], out[1, reading] = x[at], variance
    if not s.is_used[reading]:
        return
    if dof > 0:  # a wild reading is taken for a noisy one
        surprise = (dof + error * error / variance) / (dof + 1)
        variance *= where(surprise < 1, 1.0, surprise)
    inverse = 1 / variance
    for i in range(len(x)):
        shared[i] = P[max(i, at), min(i, at)]
    for i in range(len(x)):
        gain = shared[i] * inverse
        x[i] += gain * error
        for j in range(i + 1):
            P[i, j] -= gain * shared[j]
