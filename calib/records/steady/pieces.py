"""Cutting a log into the level and sloping pieces that describe it best.

The cuts minimise Σ (χ² of a piece + its penalty), exactly, by dynamic programming with pruning
(PELT). A ramp is then one sloping piece, and never a staircase of short level ones.
"""

from itertools import pairwise

import numpy as np

from calib.arrays import Array

SLOPE_PENALTY = 8.0  # of χ², with 2 more for each channel
BLOCKS_PER_ROOT = 20  # n rows are cut between about 20·√n blocks, which keeps long logs quick


def pieces(values: Array, weights: Array) -> list[slice]:
    """Cut a log into pieces.

    Both arrays have shape (rows, channels). A weight is 1/variance, and 0 for no value.
    """
    rows, channels = values.shape
    size = int(np.ceil(np.sqrt(rows) / BLOCKS_PER_ROOT))
    starts = np.arange(0, rows, size)
    weight = np.add.reduceat(weights, starts)
    safe = np.where(weight > 0, weight, 1.0)
    mean = np.add.reduceat(weights * np.nan_to_num(values), starts) / safe
    time = np.add.reduceat(weights * np.arange(rows)[:, None], starts) / safe
    penalty = (channels + 2) * np.log(max(len(starts), 50))
    cuts = _cuts(time, mean, weight, penalty, SLOPE_PENALTY + 2 * channels)
    return [slice(a * size, min(b * size, rows)) for a, b in pairwise(cuts)]


def _cuts(time: Array, mean: Array, weight: Array, penalty: float, for_slope: float) -> list[int]:
    count, channels = mean.shape
    best, previous = np.zeros(count + 1), np.zeros(count + 1, dtype=int)
    # For each block at which the last piece may begin: its weight, means and central moments.
    begins, moments = np.zeros(count, dtype=int), np.zeros((6, channels, count))
    live = 0
    for k in range(count):
        begins[live], moments[..., live] = k, 0.0
        live += 1
        total, t, y, tt, ty, yy = moments[..., :live]
        w = weight[k, :, None]
        dt, dy = time[k, :, None] - t, mean[k, :, None] - y
        share = w / np.maximum(total + w, np.finfo(float).tiny)
        gain = total * share  # Welford's update, which loses no digits to a large level
        total += w
        t += share * dt
        y += share * dy
        tt += gain * dt * dt
        ty += gain * dt * dy
        yy += gain * dy * dy
        explained = (ty * ty / np.maximum(tt, np.finfo(float).tiny)).sum(axis=0)
        costs = best[begins[:live]] + yy.sum(axis=0) - np.maximum(explained - for_slope, 0)
        choice = costs.argmin()
        best[k + 1], previous[k + 1] = costs[choice] + penalty, begins[choice]
        if k % 8 == 0:
            kept = np.flatnonzero(costs <= best[k + 1] + for_slope)
            live = len(kept)
            begins[:live], moments[..., :live] = begins[kept], moments[..., kept]
    cuts = [count]
    while cuts[-1]:
        cuts.append(int(previous[cuts[-1]]))
    return cuts[::-1]
