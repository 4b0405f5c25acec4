"""The root of an implicit equation in lanes, by the steps of `formulas.values.bracketed_root`."""

from math import nan
from typing import NamedTuple

from calib.dynamics.compiling import compiled
from calib.dynamics.lanes import Lanes, Mask, anywhere, filled, greater, where


class Search(NamedTuple):
    x: Lanes
    low: Lanes
    high: Lanes
    step: Lanes
    at_low: Lanes  # the residuals at the first bracket's ends
    at_high: Lanes
    left: Lanes  # the size of the latest residual
    is_going: Mask


@compiled
def opened_search(low: Lanes, high: Lanes) -> Search:
    zero = filled(0.0)
    return Search(0.5 * (low + high), low, high, high - low, zero, zero, zero, zero == zero)


@compiled
def trial_of(search: Search, turn: int) -> Lanes:
    return search.low if turn == 0 else search.high if turn == 1 else search.x


@compiled
def narrowed(search: Search, turn: int, residual: Lanes, slope: Lanes, settled: float) -> Search:
    x, low, high, step, at_low, at_high, left, is_going = search
    if turn == 0:
        return Search(x, low, high, step, residual, at_high, left, is_going)
    if turn == 1:
        x = where(((at_low < 0) & (residual > 0)) | ((at_low > 0) & (residual < 0)), x, nan)
        x = where(at_low == 0, low, where(residual == 0, high, x))
        return Search(x, low, high, step, at_low, residual, left, x == x)
    is_low = ((residual < 0) & (at_low < 0)) | ((residual > 0) & (at_low > 0))
    low, high = where(is_low, (x, high), (low, x))
    newton = where(residual == 0, 0.0, -residual / slope)
    is_sound = ((x + newton - low) * (x + newton - high) <= 0) & (2 * abs(newton) <= abs(step))
    step = where(is_sound, newton, 0.5 * (low + high) - x)
    x, left = where(is_going, (x + step, abs(residual)), (x, left))
    is_going &= abs(step) > settled * abs(x)
    return Search(x, low, high, step, at_low, at_high, left, is_going)


@compiled
def is_over(search: Search) -> bool:
    return not anywhere(search.is_going)


@compiled
def root_of(search: Search) -> Lanes:
    return where(search.left <= greater(abs(search.at_low), abs(search.at_high)), search.x, nan)
