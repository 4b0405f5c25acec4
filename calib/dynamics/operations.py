"""What the code made from a formula calls. Each works on numbers and on lanes."""

from math import cos, exp, log, sin, sqrt

from calib.dynamics.compiling import compiled
from calib.dynamics.lanes import Lanes, power, where

__all__ = [
    "cos",
    "exp",
    "greater",
    "lesser",
    "limited",
    "log",
    "power",
    "sin",
    "sqrt",
    "square",
    "tan",
    "where",
]


@compiled
def square(x: Lanes) -> Lanes:
    return x * x


@compiled
def tan(x: Lanes) -> Lanes:
    return sin(x) / cos(x)


@compiled
def lesser(a: Lanes, b: Lanes) -> Lanes:
    return where(b < a, b, a)


@compiled
def greater(a: Lanes, b: Lanes) -> Lanes:
    return where(b > a, b, a)


@compiled
def limited(rate: Lanes, room_below: Lanes, room_above: Lanes) -> Lanes:
    """A state's rate, which cannot take it further past a limit."""
    return where(where(rate > 0, room_above, room_below) <= 0, 0 * rate, rate)
