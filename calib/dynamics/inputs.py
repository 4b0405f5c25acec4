"""Logged inputs between their rows: held, on straight lines, or on a cubic spline."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from math import comb
from typing import Any, Literal, NamedTuple

import numpy as np

from calib.arrays import Array, Numeric
from calib.dynamics.modes import SAME_TIME

BetweenRows = Literal["hold", "linear", "smooth"]
ROUNDING = 1e-12  # of a run's times, by which a delayed row may miss the row that it falls on


def option_of(name: str) -> str:
    """The name of the option that says how an input moves between its rows."""
    return f"{name}.between_rows"


class Signal(NamedTuple):
    """An input, one polynomial a row. It holds its first value before them and its last after."""

    times: Array
    pieces: Array  # (sets, rows, terms): the coefficients of the time since the row
    delay: Array  # (sets, 1)

    @classmethod
    def of(cls, values: Mapping[str, Any], name: str, delay: Numeric = 0.0) -> "Signal":
        times = np.ravel(values["time"]).astype(float)
        readings = np.atleast_2d(values[name] + np.zeros(len(times)))
        how = values.get(option_of(name), "hold")
        pieces = _pieces(times.tobytes(), readings.tobytes(), how)
        return cls(times, pieces, np.atleast_2d(delay)[:, :1])

    @property
    def breaks(self) -> Array:
        """The times at which it takes another course, of shape (sets, breaks)."""
        differs = np.diff(self.pieces, axis=1, prepend=self.pieces[:, :1]).any(axis=(0, 2))
        return np.asarray(self.times[differs | self.pieces[..., 1:].any(axis=(0, 2))] + self.delay)

    def expanded(self, about: Array, within: Array) -> Array:
        """Taylor's coefficients `about` each time, of the piece that holds at the time `within`.

        Both have the shape (sets, moments), and the result a last axis for the terms.
        """
        rows = np.searchsorted(self.times, within - self.delay, "right") - 1
        is_early, rows = rows < 0, rows.clip(0)
        pieces = self.pieces[np.arange(len(self.pieces))[:, None], rows]
        pieces[..., 1:] *= ~is_early[..., None]
        since, terms = about - self.delay - self.times[rows], range(pieces.shape[-1])
        shifted = [
            sum(comb(j, k) * pieces[..., j] * since ** (j - k) for j in terms[k:]) for k in terms
        ]
        return np.stack(shifted, axis=-1)

    def at(self, moments: Array, side: int = 1) -> Array:
        """Just after these moments, or with a `side` of −1 just before."""
        nudge = side * ROUNDING * np.abs(self.times).max()
        return self.expanded(moments[None], moments[None] + nudge)[..., 0]


def delayed(values: Mapping[str, Any], name: str, delay: Numeric) -> Array:
    """An input as it was so long before each row."""
    signal = Signal.of(values, name, delay)
    found = signal.at(signal.times)
    return found if np.ndim(delay) == 2 or np.ndim(values[name]) == 2 else found[0]


def subdivided(times: Array, longest: float) -> Array:
    """These rising times, with each gap cut into equal parts that are no longer than `longest`."""
    parts = np.ceil(np.diff(times) / longest - SAME_TIME).clip(1)
    counted = np.append(0, np.cumsum(parts))
    return np.asarray(np.interp(np.arange(counted[-1] + 1), counted, times))


def segments(signals: Sequence[Signal], marks: Array) -> tuple[Array, Array]:
    """The spans in which no input takes another course, and which pass none of the `marks`.

    The marks have the shape (sets, marks), and the first and the last bound the run. Returns each
    span's end, of shape (sets, spans), and the inputs' coefficients about its start, of shape
    (sets, spans, inputs, terms).
    """
    breaks = [marks, *(signal.breaks for signal in signals)]
    sets = max(map(len, breaks))
    edges = np.hstack([np.broadcast_to(each, (sets, each.shape[1])) for each in breaks])
    edges = np.sort(edges.clip(marks[0, 0], marks[0, -1]), axis=1)
    edges = edges[:, np.append(True, np.diff(edges).any(axis=0))]
    starts, ends = edges[:, :-1], edges[:, 1:]
    parts = [signal.expanded(starts, (starts + ends) / 2) for signal in signals]
    terms = max((part.shape[-1] for part in parts), default=1)
    table = np.zeros((max(map(len, parts), default=1), ends.shape[1], len(parts), terms))
    for k, part in enumerate(parts):
        table[:, :, k, : part.shape[-1]] = part
    return ends, table


@lru_cache(maxsize=16)  # a fit asks for the same inputs at every point that it tries
def _pieces(packed_times: bytes, packed_readings: bytes, how: BetweenRows) -> Array:
    """Two rows of one time are a jump, across which no curve is drawn."""
    times = np.frombuffer(packed_times)
    readings = np.frombuffer(packed_readings).reshape(-1, len(times))
    pieces = np.zeros((*readings.shape, {"hold": 1, "linear": 2, "smooth": 4}[how]))
    pieces[..., 0] = readings
    jumps = [0, *np.flatnonzero(np.diff(times) == 0) + 1, len(times)]
    for first, end in pairwise(jumps if how != "hold" else ()):
        t, y = times[first:end], readings[:, first:end]
        if how == "smooth" and len(t) > 2 and np.isfinite(y).all():
            from scipy.interpolate import CubicSpline

            pieces[:, first : end - 1] = CubicSpline(t, y, axis=1).c[::-1].T
        else:
            pieces[:, first : end - 1, 1] = np.diff(y) / np.diff(t)
    return pieces
