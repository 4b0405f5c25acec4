"""Where a logged input is not known, and what stands in for it between its own rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.dynamics.inputs import BetweenRows, Signal, option_of
from calib.errors import Caution, InputError, listing

# In an input's usual steps:
JITTER = 0.5  # a step may be this much longer with no value missing
LONGEST_BRIDGE = 3  # a logger's hiccup; over more, the input may have done anything
FAR_LONGER = 5  # a step this long is a pause in the log, and not just uneven sampling
SAME_TIME = 1e-6  # times this close differ only by rounding

MOST_NAMED = 3  # gaps in one message


@dataclass(frozen=True)
class Gap:
    since: float  # when a value was due
    until: float  # when the next came
    told: str
    is_long: bool


@dataclass(frozen=True)
class Log:
    """One input through one run, in the order of time, with NaN for an empty cell.

    Gaps are measured in the input's own steps, so one that is logged on every sixth row has none.
    """

    name: str
    times: Array
    values: Array
    rows: Array

    @cached_property
    def known(self) -> Array:
        return np.flatnonzero(np.isfinite(self.values))

    @property
    def first(self) -> float:
        return float(self.times[self.known[0]])

    @property
    def last(self) -> float:
        return float(self.times[self.known[-1]])

    @cached_property
    def step(self) -> float:
        """The usual one. Two values make no grid of their own, so then it is that of the rows."""
        own = np.unique(self.times[self.known])
        steps = np.diff(own if len(own) > 2 else np.unique(self.times))
        return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0

    def covers(self, times: Array) -> Array:
        """Which times lie between the input's first value and when the one after
        its last is due.
        """
        due = self.last + (1 - SAME_TIME) * self.step
        return np.asarray((times >= self.first) & (times <= due))

    def gaps(self, start: float, end: float) -> Iterator[Gap]:
        """The stretches of empty cells between two values that a run from start to end meets."""
        for before, after in self._steps_over(1 + JITTER, start, end, with_cells=True):
            times, rows = self.times[before + 1 : after], self.rows[before + 1 : after]
            told = f"at {times[0]:g} s (row {rows[0]})"
            if len(rows) > 1:
                told = f"from {times[0]:g} to {times[-1]:g} s (rows {rows[0]} to {rows[-1]})"
            since, until = self.times[before] + self.step, self.times[after]
            is_long = len(rows) > LONGEST_BRIDGE and self._is_long(until - since)
            yield Gap(since, until, f"empty {told}", is_long)

    def shortfalls(self, start: float, end: float) -> Iterator[Gap]:
        """The gaps in which a run from start to end lies beyond the input's first or last value."""
        if start < self.first - SAME_TIME * self.step:
            row = self.rows[self.known[0]]
            told = f"not logged from {start:g} s until {self.first:g} s (row {row})"
            yield Gap(start, self.first, told, self._is_long(self.first - start))
        if end > (due := self.last + self.step) + SAME_TIME * self.step:
            told = f"not logged after {self.last:g} s (row {self.rows[self.known[-1]]})"
            yield Gap(due, np.inf, f"{told}, up to {end:g} s", self._is_long(end - due))

    def pauses(self, start: float, end: float) -> Iterator[Caution]:
        """A warning of missing rows. A setting that never changes loses nothing by them."""
        spans = [
            f"from {self.times[a]:g} to {self.times[b]:g} s (after row {self.rows[a]})"
            for a, b in self._steps_over(FAR_LONGER, start, end, with_cells=False)
        ]
        if spans and np.ptp(self.values[self.known]):
            yield Caution(
                f"There is a gap in {self.name}: no rows {listing(spans, MOST_NAMED)}, where the "
                f"usual step is {self.step:g} s. The model steps across it.",
                "If the input changed there, add the rows, or fit a part with window or run.",
            )

    def _is_long(self, span: float) -> bool:
        return span > (LONGEST_BRIDGE + JITTER) * self.step

    def _steps_over(self, steps: float, start: float, end: float, with_cells: bool) -> Array:
        """The positions of the values on both sides of each such step."""
        before, after = self.known[:-1], self.known[1:]
        since, until = self.times[before], self.times[after]
        chosen = (until - since > steps * self.step) & (until > start) & (since < end)
        chosen &= (after - before > 1) == with_cells
        return np.column_stack([before[chosen], after[chosen]])


def bridged(name: str, gaps: list[Gap]) -> Iterator[Caution]:
    """A warning of short gaps. A long one is refused."""
    if long := [gap.told for gap in gaps if gap.is_long]:
        raise InputError(
            f"there is a gap in the input {name}: it is {listing(long, MOST_NAMED)}, and the model "
            "cannot run through that. Fill it (fill_down holds the last value), or fit a part "
            "with window, or part the record with run."
        )
    if gaps:
        yield Caution(
            f"There is a short gap in the input {name}: it is "
            f"{listing((gap.told for gap in gaps), MOST_NAMED)}. It was bridged with the "
            "neighbouring value, and readings within it were not compared."
        )


def within(gaps: Iterable[Gap], times: Array) -> Array:
    """Which of these sorted times lie in a gap."""
    inside = np.zeros(len(times), dtype=bool)
    for gap in gaps:
        slack = SAME_TIME * (min(gap.until, times[-1]) - gap.since)
        inside[slice(*np.searchsorted(times, [gap.since - slack, gap.until - slack]))] = True
    return inside


def filled_in(times: Array, values: Array, how: BetweenRows) -> Array:
    """An input on all rows, from the rows that have it."""
    is_known = ~np.isnan(values)
    if how == "hold" or is_known.all() or not is_known.any():
        return held(times, values)
    logged = {"time": times[is_known], "input": values[is_known], option_of("input"): how}
    return np.where(is_known, values, Signal.of(logged, "input").at(times)[0])


def held(times: Array, values: Array) -> Array:
    """An empty cell takes a value logged at its own time, or else the last one before it."""
    if not np.isnan(values).any():
        return values
    return np.asarray(pd.Series(values).groupby(times).bfill().ffill().bfill())
