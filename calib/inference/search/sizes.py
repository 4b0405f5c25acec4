"""Starts of the wrong size altogether, such as 1e-12 for a pressure.

An unknown's effect is the RMS change of the prediction when it is doubled or halved, as a share
of the readings. Where that is lost in rounding, or swamps the readings, slopes lead nowhere. Such
a start is moved, a factor of ten at a time, until its effect is about as large as the readings.
"""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.inference.steps import reading_sizes
from calib.problem.problem import Problem

USABLE = (1e-7, 1e7)  # effects whose differences, over a step of 6e-6, still show in a double
WANTED = (1e-2, 1e2)
ORDINARY = 6  # orders of magnitude from 1: there, no effect at all is no sign of a wrong size
FARTHEST = 20  # orders of magnitude past 1, beyond which no quantity in SI is sought
PASSES = 3  # one start may hide another, as a factor does its exponent


def with_usable_starts(problem: Problem) -> Problem:
    """The same problem, unless a start that no range or prior vouches for is of no use."""
    is_open = ~problem.coordinates.is_narrow
    among = [
        k
        for k, u in enumerate(problem.unknowns)
        if is_open[k] and u.role == "coefficient" and u.start and not (u.size or u.instant)
    ]
    start = np.array([unknown.start for unknown in problem.unknowns])
    copies: dict[tuple[str, float], list[int]] = {}
    for k in among:
        copies.setdefault((problem.unknowns[k].quantity, start[k]), []).append(k)
    doubted = (
        each for each in copies.values() if any(_direction(problem, start, k) for k in each[:3])
    )
    if not (
        suspects := sorted(k for each in doubted for k in each if _direction(problem, start, k))
    ):
        return problem
    # Several may each be useless whatever the others do, so also begin as if they were not given.
    afresh, extreme = start.copy(), [k for k in suspects if abs(_order(start[k])) > ORDINARY]
    afresh[extreme] = np.sign(start[extreme])
    afresh = np.clip(afresh, *problem.coordinates.ranges)
    found = [_resized(problem, x, suspects) for x in ([afresh, start] if extreme else [start])]
    best = min(found, key=lambda x: _misfit(problem, x))
    unknowns = (replace(u, start=float(x)) for u, x in zip(problem.unknowns, best, strict=True))
    return replace(problem, unknowns=tuple(unknowns))


def _resized(problem: Problem, x: Array, suspects: list[int]) -> Array:
    most_extreme_first = sorted(suspects, key=lambda k: -abs(_order(float(x[k]))))
    for k in PASSES * most_extreme_first:
        if direction := _direction(problem, x, k):
            x = _walked(problem, x, k, direction)
    return x


def _direction(problem: Problem, x: Array, k: int) -> int:
    """1 if the unknown should be larger, −1 if smaller, and 0 if it is fine or nothing tells."""
    halved, doubled = _effects(problem, x, k)
    effect = np.fmax(halved, doubled)
    if USABLE[0] <= effect <= USABLE[1]:
        return 0
    if abs(_order(x[k])) > ORDINARY:
        return -int(np.sign(_order(x[k])))
    if not effect > 0:
        return 0
    return 1 if (doubled > halved) == (effect < USABLE[0]) else -1


def _walked(problem: Problem, x: Array, k: int, direction: int) -> Array:
    """`x` itself, if no size gives the wanted effect."""
    trial, (low, high) = x.copy(), problem.coordinates.ranges[:, k]
    while direction * _order(trial[k]) < FARTHEST:
        trial[k] *= 10.0**direction
        if not low <= trial[k] <= high:
            break
        if WANTED[0] <= np.fmax(*_effects(problem, trial, k)) <= WANTED[1]:
            return trial
    return x


def _effects(problem: Problem, x: Array, k: int) -> Array:
    """The effects of halving and of doubling one start; NaN where there is no solution."""
    sets = np.tile(x, (3, 1))
    sets[1:, k] *= (0.5, 2.0)
    means = _means(problem, sets)
    return np.asarray(np.sqrt(np.mean((means[1:] - means[0]) ** 2, axis=1)))


def _misfit(problem: Problem, x: Array) -> float:
    errors = _means(problem, x[None])[0] - problem.readings.value / reading_sizes(problem)
    return float(np.nan_to_num(errors @ errors, nan=np.inf))


def _means(problem: Problem, sets: Array) -> Array:
    means = problem.predict(problem.coordinates.of(sets), sensitivities=False).mean
    return np.asarray(means / reading_sizes(problem))


def _order(value: float) -> float:
    return float(np.log10(abs(value)))
