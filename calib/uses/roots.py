"""Where a curve takes a wanted value: for the best set, and then on the same branch for each draw.

The best set's curve is scanned. Each change of side is narrowed by bisection, which needs no slope
and so also finds the edge of a plateau. A pole, a jump or the end of the model's domain changes the
side too, and is told from a root by the miss that remains.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.model.base import Span

Miss = Callable[[Array], Array]  # the result less the wanted value, at x of shape (any, rows)

POINTS_WITHIN, POINTS_BEYOND = 121, 60  # of the scan: over the tested span, and on each side of it
REACH = 1000.0  # how far the scan goes, in widths of the tested span
HALVINGS, HALVINGS_FOR_A_DRAW = 30, 16  # a draw's root is bracketed closely to begin with
REMAINING_MISS = 1e-2  # of the miss before bisection; more than this is no root
# A draw's walk from the best root: its first step in widths of the span, and its steps' growth.
FIRST_STEP, GROWTH = 1e-3, 1.6


class Roots(NamedTuple):
    """One entry for each root. Going `onward` from it, the miss leaves the `side` that it had."""

    row: Array
    x: Array
    side: Array  # ±1
    onward: Array  # ±1
    is_edge: Array  # of a plateau, which lies onward


def scan_points(span: Span, limits: Span) -> Array:
    """Even over the span, and ever wider apart beyond it. Zero is approached closely, too."""
    low, high = span
    beyond = (high - low) * np.geomspace(1 / POINTS_WITHIN, REACH, POINTS_BEYOND)
    near_zero = min(abs(low), abs(high)) * np.sign(low) * np.geomspace(1e-6, 1, POINTS_BEYOND)
    points = [np.linspace(low, high, POINTS_WITHIN), low - beyond, high + beyond, near_zero[:-1]]
    return np.unique(np.clip(np.concatenate([*points, [0.0]]), *limits))


def best_roots(miss_of: Callable[[Array], Miss], points: Array, rows: int) -> Roots:
    """All roots of the best set, by row and in order.

    `miss_of` takes the numbers of the rows that are meant.
    """
    misses = miss_of(np.arange(rows))(np.repeat(points[:, None], rows, axis=1))
    sides = np.sign(misses)
    padded = np.pad(sides, ((1, 1), (0, 0)), constant_values=np.nan)
    found = []
    for onward in (1, -1):
        ahead = np.roll(padded, -onward, axis=0)[1:-1]
        further = np.roll(padded, -2 * onward, axis=0)[1:-1]
        is_flat = (ahead == 0) & (further == 0)
        leaves = (np.abs(sides) == 1) & (ahead != sides)
        leaves[-1 if onward == 1 else 0] = False
        if onward == -1:  # what was met from below is not counted again
            leaves &= (ahead != -sides) & ~((ahead == 0) & (np.abs(further) == 1))
        at, row = np.nonzero(leaves)
        found.append((row, at, sides[at, row], np.full(len(at), onward), is_flat[at, row]))
    row, at, side, way, is_edge = map(np.concatenate, zip(*found, strict=True))
    if not len(row):
        return Roots(row, points[at], side, way, is_edge)
    x = _bisected(miss_of(row), side, points[at][None], points[at + way][None], HALVINGS)[0]
    order = [k for k in np.lexsort((x, row)) if np.isfinite(x[k])]
    return Roots(*(part[order] for part in (row, x, side, way, is_edge)))


def drawn_roots(miss: Miss, roots: Roots, sets: int, width: float, ends: Span) -> Array:
    """Shape (sets, roots). A draw without a root has ±inf, on the side where it was sought."""
    last = np.repeat(roots.x[None], sets, axis=0)
    is_short = roots.side * miss(last) > 0
    way = np.where(is_short, roots.onward, -roots.onward)
    ahead, is_sought, step = last, np.ones(last.shape, dtype=bool), FIRST_STEP * width
    while (walks := is_sought & (ahead != np.where(way > 0, ends[1], ends[0]))).any():
        last = np.where(walks, ahead, last)
        ahead = np.where(walks, np.clip(last + way * step, *ends), ahead)
        is_sought &= (roots.side * miss(ahead) > 0) == is_short
        step *= GROWTH
    near, far = np.where(is_short, last, ahead), np.where(is_short, ahead, last)
    x = _bisected(miss, roots.side, near, far, HALVINGS_FOR_A_DRAW)
    return np.where(is_sought | np.isnan(x), way * np.inf, x)


def _bisected(miss: Miss, side: Array, near: Array, far: Array, halvings: int) -> Array:
    """The root between `near`, where the miss is on `side`, and `far`, where it is not; NaN if
    there is none.
    """
    at_near, at_far = miss(near), miss(far)
    first = np.fmax(*(np.where(np.isfinite(x), np.abs(x), np.nan) for x in (at_near, at_far)))
    for _ in range(halvings):
        middle = (near + far) / 2
        is_near = side * (at_middle := miss(middle)) > 0
        near, at_near = np.where(is_near, middle, near), np.where(is_near, at_middle, at_near)
        far, at_far = np.where(is_near, far, middle), np.where(is_near, at_far, at_middle)
    is_root = np.fmin(np.abs(at_near), np.abs(at_far)) <= REMAINING_MISS * first
    between = np.where(at_far == 0, far, near + (far - near) * at_near / (at_near - at_far))
    return np.where(is_root, np.where(np.isnan(between), near, between), np.nan)
