"""One column of a log: which of its readings are true ones, and how noisy they are.

Noise is measured on second differences, x[i−1] − 2·x[i] + x[i+1], which are blind to ramps, and by
quantiles, which are blind to steps and spikes.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib.arrays import Array

NEIGHBOURHOOD = 61  # readings that give the local noise, which may grow with the level
UPPER, UPPER_OF_NORMAL = 0.7, 1.036  # a quantile of |z|, and its value for a normal z
MEDIAN_OF_NORMAL = 0.6745
FINEST = 1e-5  # of a channel's range: the noise that one without any is given
SPIKE_WINDOW, SPIKE = 11, 5.0  # a spike is so many sds from the median of so many readings
EDGE, JUMP = 5, 5.0  # a channel moves where so many readings on either side differ by so many sds
LEAST_BATCHES = 30
FIRST_BATCH, STRONG = 8, 1.8  # up to this size, a memory with this growth still gathers pace
SETTLED = 1.25  # the growth of the long-run variance, for a doubled batch, at which it is taken
MANY_HOLDS = 60  # more runs of equal readings than a schedule of set-points has


@dataclass(frozen=True)
class Channel:
    values: Array  # NaN where there is no true reading
    noise: Array  # the sd from one reading to the next, about each row
    is_faulty: Array  # a spike or a drop-out, as against a reading that was never taken
    resolution: float  # the step of a quantised reading, or 0


def channels_of(columns: list[Array]) -> list[Channel]:
    raw = [_channel(_without_holds(values)) for values in columns]
    return [
        _without_spikes(_without(channel, _drop_outs(channel, raw[:k] + raw[k + 1 :])))
        for k, channel in enumerate(raw)
    ]


def resolution_of(values: Array) -> float:
    """A schedule of exact set-points also moves in steps, but it neither dithers nor creeps."""
    steps = np.diff(values[np.isfinite(values)])
    if not steps.any():
        return 0.0
    least = np.abs(steps[steps != 0]).min()
    is_least = np.abs(np.abs(steps) - least) < least / 2
    in_a_row = (is_least[1:] & (steps[:-1] != 0)).sum()
    is_fine = least < (np.nanmax(values) - np.nanmin(values)) / 50
    return float(least) if in_a_row >= 3 or (is_fine and is_least.sum() >= 5) else 0.0


def batch_variance(z: Array, size: int) -> float:
    """size × the variance of a mean of `size` readings. It grows to the long-run variance."""
    sums = np.concatenate([[0.0], np.cumsum(z)])
    batches = sums[size:] - sums[:-size]
    bends = batches[2 * size :] - 2 * batches[size:-size] + batches[: -2 * size]
    return float((np.median(np.abs(bends)) / MEDIAN_OF_NORMAL) ** 2 / (6 * size))


def first_autocorrelation_time(channel: Channel) -> float:
    """The long-run variance over the noise's square, before the steps are known.

    Batches are doubled until it stops growing, or grows faster again, as it does on meeting steps.
    """
    is_read = np.isfinite(channel.values)
    values, noise = channel.values[is_read], channel.noise[is_read]
    z = np.cumsum(np.diff(values) / noise[1:])
    size, variance, growth = 1, 1.0, np.inf
    while 2 * size * LEAST_BATCHES <= len(z):
        size *= 2
        longer = batch_variance(z, size)
        is_early = size <= FIRST_BATCH and growth > STRONG
        if not is_early and longer > variance * growth * SETTLED:
            break
        growth, variance = longer / variance, max(longer, variance)
        if growth < SETTLED:
            break
    return variance


def _channel(values: Array) -> Channel:
    resolution, rows = resolution_of(values), np.flatnonzero(np.isfinite(values))
    noise = np.zeros(len(values))
    if len(rows) > 2:
        bends = pd.Series(np.abs(np.diff(values[rows], 2)) / np.sqrt(6))
        local = bends.rolling(NEIGHBOURHOOD, 1, center=True).quantile(UPPER) / UPPER_OF_NORMAL
        noise = np.interp(np.arange(len(values)), rows[1:-1], local)
    span = float(np.ptp(values[rows])) if len(rows) else 0.0
    floor = max(resolution / 2, FINEST * span) or 1.0
    return Channel(values, np.maximum(noise, floor), np.zeros(len(values), bool), resolution)


def _without(channel: Channel, faults: Array) -> Channel:
    if not faults.any():
        return channel
    kept = _channel(np.where(faults, np.nan, channel.values))
    return replace(kept, is_faulty=channel.is_faulty | faults)


def _without_holds(values: Array) -> Array:
    """A slow sensor's reading is logged several times over, and counts once."""
    is_new = np.diff(values, prepend=np.nan) != 0
    lengths = np.diff(np.flatnonzero(is_new))
    if len(lengths) < MANY_HOLDS or (hold := np.median(lengths)) < 2:
        return values
    is_held = (lengths < hold - 1).mean() < 0.05 and (lengths == 1).mean() < 0.05
    moves = np.sign(np.diff(values[is_new]))
    wavers = (moves[1:] != moves[:-1]).mean() > 0.25
    since = np.arange(len(values)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    return np.where(since % int(hold + 1) == 0, values, np.nan) if is_held and wavers else values


def _drop_outs(channel: Channel, others: list[Channel]) -> Array:
    """Runs of exact zeros, unless at each end the channel creeps to zero or another one steps.

    So a flow that has shut off is a reading. A row of nothing but zeros never is.
    """
    is_zero = channel.values == 0
    if others:
        dropped = is_zero & np.all([np.nan_to_num(o.values) == 0 for o in others], axis=0)
    else:
        dropped = np.zeros(len(is_zero), dtype=bool)
    rows = np.flatnonzero(np.isfinite(channel.values) & ~dropped)
    values = channel.values[rows]
    runs = np.flatnonzero(np.diff(values == 0, prepend=False, append=False)).reshape(-1, 2)

    def is_natural(outside: Array, row: int) -> bool:
        """`outside` leads away from the zeros."""
        if not len(outside):
            return True
        near = channel.values[outside]
        pace = np.median(np.abs(np.diff(near))) if len(near) > 1 else 0.0
        reach = max(JUMP * pace, 1.5 * channel.resolution, JUMP * channel.noise[outside].min())
        return abs(near[0]) <= reach or any(_moves(other, row) for other in others)

    for start, stop in runs:
        before, after = rows[max(start - EDGE, 0) : start][::-1], rows[stop : stop + EDGE]
        if not (is_natural(before, rows[start]) and is_natural(after, rows[stop - 1] + 1)):
            dropped[rows[start:stop]] = True
    return np.asarray(dropped)


def _moves(channel: Channel, row: int) -> bool:
    sides = channel.values[max(row - EDGE, 0) : row], channel.values[row : row + EDGE]
    if not all(np.isfinite(side).any() for side in sides):
        return False
    before, after = map(np.nanmedian, sides)
    # On a ramp it moves at every row, which says nothing of this one.
    pace = min(np.ptp(side[np.isfinite(side)]) for side in sides)
    reach = JUMP * channel.noise[row] + 2 * pace
    is_exact = not any(np.ptp(side) for side in sides)
    may_drop_out_too = not ((before and after) or is_exact)
    return bool(abs(after - before) > reach) and not may_drop_out_too


def _without_spikes(channel: Channel) -> Channel:
    """Hampel's filter. A running median keeps the edges of steps."""
    rows = np.flatnonzero(np.isfinite(channel.values))
    if len(rows) < SPIKE_WINDOW:
        return channel
    values = pd.Series(channel.values[rows])
    median = values.rolling(SPIKE_WINDOW, 1, center=True).median()
    away = np.abs(values - median).to_numpy() / channel.noise[rows]
    usual = max(float(np.quantile(away, UPPER)) / UPPER_OF_NORMAL, 1.0)  # more, if it has memory
    spikes = np.zeros(len(channel.values), dtype=bool)
    spikes[rows[away > SPIKE * usual]] = True
    return _without(channel, spikes)
