"""Synthetic logger files with known plateaus, and the score of a search for them."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from calib.records.steady import find_plateaus, standard_errors

KINDS = {
    "ramps": {},
    "steps": {"move": "step"},
    "slow ramps": {"move": "slow"},
    "settling": {"move": "settle"},
    "correlated, 0.8": {"phi": 0.8, "lengths": (200, 500)},
    "correlated, 0.9": {"phi": 0.9, "lengths": (300, 600)},
    "quantised": {"quantum": 2.0},
    "noise of the reading": {"relative": True},
    "short": {"lengths": (30, 60)},
    "mixed": {"move": "any", "phi": 0.5, "quantum": 1.0},
}


class Log(NamedTuple):
    columns: list  # an input and an output
    levels: np.ndarray  # (plateaus, columns)
    owner: np.ndarray  # each row's plateau, or -1 on a ramp


def synthetic_log(
    seed, move="ramp", phi=0.0, quantum=0.0, relative=False, lengths=(100, 300), count=12
):
    """With spikes and drop-outs. The noise has sd 1, and steps are 8 to 400 either way."""
    random = np.random.default_rng(seed)
    levels = [np.array([1000.0, 600.0])]
    while len(levels) < count:
        step = np.exp(random.uniform(np.log(8), np.log(400))) * random.choice([-1, 1])
        if 200 < (level := levels[-1][0] + step) < 2000:
            levels.append(np.array([level, 600 * (level / 1000) ** 1.5]))
    truth, owner = [], []
    for k, level in enumerate(levels):
        length, before = random.integers(*lengths), levels[max(k - 1, 0)]
        how = random.choice(["ramp", "step", "slow", "settle"]) if move == "any" else move
        share = {"ramp": random.uniform(0.1, 0.5), "slow": random.uniform(0.5, 2)}.get(how, 0)
        ramp = np.linspace(before, level, int(share * length) if k else 0)
        lag = length / random.uniform(12, 30)
        left = np.exp(-np.arange(length) / lag) * (how == "settle")
        truth += [ramp, level + np.outer(left, before - level)]
        owner += [-1] * len(ramp) + [k] * length
    truth = np.concatenate(truth)
    rows = len(truth)
    noise = lfilter([np.sqrt(1 - phi**2)], [1, -phi], random.normal(size=(rows + 99, 2)), axis=0)
    values = truth + noise[99:] * (truth / 1000 if relative else 1)
    spikes = random.random(values.shape) < 0.005
    values[spikes] += random.choice([-1, 1], spikes.sum()) * random.uniform(8, 200, spikes.sum())
    if quantum:
        values = quantum * np.round(values / quantum)
    for start in random.integers(0, rows, count // 2):
        which = [[0], [1], [0, 1]][random.integers(3)]
        values[start : start + random.integers(1, lengths[0] // 3), which] = random.choice(
            [0, np.nan]
        )
    return Log(list(values.T), np.array(levels), np.array(owner))


def score(log):
    """A point is invented unless 80 % of its rows are of one plateau that has no other."""
    plateaus, values = find_plateaus(log.columns)
    errors = np.transpose([standard_errors(column, plateaus) for column in values.T])
    found, tally = set(), Counter(plateaus=len(log.levels))
    for rows, error in zip(plateaus, errors, strict=True):
        ((owner, count),) = Counter(log.owner[rows]).most_common(1)
        if owner < 0 or owner in found or count < 0.8 * len(rows):
            tally["invented"] += 1
            continue
        found.add(owner)
        misses = np.abs(np.nanmean(values[rows], axis=0) - log.levels[owner])
        tally.update(found=1, means=len(misses), covered=int((misses <= 1.96 * error).sum()))
    return tally


LEVELS = np.array([10.0, 14, 19, 25, 20, 12])


def staircase(levels=LEVELS, hold=120, ramp=20):
    pairs = zip([levels[0], *levels], levels, strict=False)
    return np.concatenate([np.r_[np.linspace(a, b, ramp), np.full(hold, b)] for a, b in pairs])
