"""The times of the readings in a LabVIEW text file, segment by segment.

By NI's specification of the format, a channel's k-th reading is at X0 + k·Delta_X after its Date
and Time. Under X_Columns One the written X is that of the first longest channel alone; under Multi
each channel has its own; under No there is none.
"""

from dataclasses import dataclass, field
from datetime import datetime
from math import isclose, nan

import numpy as np
from numpy.typing import NDArray

from calib.arrays import Array
from calib.errors import Caution, InputError
from calib.records.sheet import Row
from calib.records.traces import NO_STEP, NO_YEAR, SAME_SCAN, UNTIMED, seconds_in

SINCE_EPOCH = 1e9  # seconds: an absolute X this large counts from 1904
_AGREEMENT = 0.01  # between the advance of X and that of the stamps
_JOINED = Caution(
    "A segment starts its clock again and its header gives no later time, so it was joined to the "
    "end of the one before.",
    "If there was a pause, read each with first_row and last_row.",
)


@dataclass
class Segment:
    tags: dict[str, list[str]]  # a channel's value stands in the channel's column
    lines: list[int] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    def tag(self, name: str, column: int) -> str:
        return "".join(self.tags.get(name, [])[column : column + 1]).strip()

    def number(self, name: str, column: int) -> float:
        try:
            return float(self.tag(name, column).replace(",", "."))
        except ValueError:
            return nan

    def stamp(self, column: int) -> float:
        """The channel's start in seconds since the epoch, or NaN."""
        try:
            year, month, day = map(int, self.tag("Date", column).replace("-", "/").split("/"))
            hour, minute, second = map(float, self.tag("Time", column).replace(",", ".").split(":"))
            days = (datetime(year, month, day) - datetime(NO_YEAR, 1, 1)).total_seconds()
        except ValueError:
            return nan
        return days + 3600 * hour + 60 * minute + second if year > NO_YEAR else nan

    def x_unit(self, column: int) -> str:
        is_time = self.tag("X_Dimension", column) in ("Time", "")
        return self.tag("X_Unit_Label", column) or ("s" if is_time else "")

    def is_untimed(self, column: int) -> bool:
        """Whether the channel's step is absent, as for the comments, or is LabVIEW's stand-in for
        none.
        """
        step = self.number("Delta_X", column)
        has_no_date = bool(self.tag("Date", column)) and np.isnan(self.stamp(column))
        return not step > 0 or (step == NO_STEP and has_no_date)

    def filled(self, column: int) -> NDArray[np.bool_]:
        return np.array([row[column] != "" for row in self.rows])

    def written(self, column: int) -> Array:
        return np.array([x if isinstance(x := row[column], float) else nan for row in self.rows])

    def longest(self, channels: list[int]) -> int:
        return max(channels, key=lambda column: self.filled(column).sum())


def times_of(
    segments: list[Segment], x_columns: dict[int, int], unit: str
) -> tuple[dict[int, Array], list[Caution]]:
    """Each channel's time in every row, and warnings. `x_columns` gives its X_Value's column."""
    second = 1 / size if (size := seconds_in(unit)) else 0.0
    is_absolute = segments[0].tag("Time_Pref", 1) == "Absolute"
    parts: dict[int, list[Array]] = {column: [] for column in x_columns}
    warnings, zero, last = set(), None, -np.inf
    for segment in segments:
        main = segment.longest(list(x_columns))
        times = _own_times(segment, x_columns, main, unit)
        stamps = {c: segment.stamp(c) * second for c in times if segment.filled(c).any()}
        dated = [(stamp, times[c][0]) for c, stamp in stamps.items() if stamp > 0]
        zero = zero or min(dated, default=None)
        step = np.nan_to_num(segment.number("Delta_X", main)) * _size(segment, main, unit)

        leads = {}
        for column, stamp in stamps.items():
            if zero and stamp > 0:
                lead, advance = round(stamp - zero[0], 6), times[column][0] - zero[1]
                # LabVIEW often advances X as well as the stamp, and the lead must not count twice.
                is_counted = advance > 0 and (
                    is_absolute or isclose(lead, advance, rel_tol=_AGREEMENT, abs_tol=step / 2)
                )
                leads[column] = 0.0 if is_counted else lead
        common = min(leads.values(), default=0.0)
        for column in times:
            lead = leads.get(column, leads.get(main, common))
            times[column] = times[column] + (lead if lead - common >= SAME_SCAN * step else common)

        is_written = np.isfinite(segment.written(x_columns[main])).any()
        if times[main][0] <= last and not is_written:
            shift = last + step - times[main][0]
            times = {column: x + shift for column, x in times.items()}
            warnings.add(_JOINED)
        if second and not is_written and step == NO_STEP and segment.is_untimed(main):
            warnings.add(UNTIMED)
        last = times[main][-1]
        for column, x in times.items():
            parts[column].append(x)

    joined = {column: np.concatenate(x) for column, x in parts.items()}
    earliest = np.fmin.reduce(np.concatenate(list(joined.values())))
    if is_absolute and second and earliest > SINCE_EPOCH * second:
        joined = {column: np.round(x - earliest, 6) for column, x in joined.items()}
    return joined, sorted(warnings)


def _own_times(
    segment: Segment, x_columns: dict[int, int], main: int, unit: str
) -> dict[int, Array]:
    """Each channel's times within one segment, before the stamps are looked at."""

    def stated(column: int) -> tuple[float, float]:
        size = _size(segment, column, unit)
        start = np.nan_to_num(segment.number("X0", column))
        return start * size, segment.number("Delta_X", column) * size

    count = np.arange(len(segment.rows))
    start, step = stated(main)
    written = segment.written(x_columns[main]) * _size(segment, main, unit)
    axis = np.where(np.isnan(written), start + step * count, written)
    times = {}
    for column, x_column in x_columns.items():
        filled = segment.filled(column)
        if x_column != x_columns[main] and np.isfinite(own := segment.written(x_column)).any():
            times[column] = own * _size(segment, column, unit)
        elif segment.is_untimed(column) or not filled.any():
            times[column] = axis
        elif stated(column)[1] == step:
            times[column] = axis + (stated(column)[0] - start)
        else:
            # One header may serve many packets. A shorter channel resumes where each begins.
            begins = filled & ~np.r_[False, filled[:-1]]
            samples = segment.number("Samples", main)
            if np.isfinite(written).any() and segment.number("Samples", column) == samples >= 1:
                begins |= count % samples == 0
            first = np.maximum.accumulate(np.where(begins, count, 0))
            own_start, own_step = stated(column)
            times[column] = axis[first] + (own_start - start) + own_step * (count - first)
    return times


def _size(segment: Segment, column: int, unit: str) -> float:
    """The size of the channel's unit of X, in `unit`."""
    own = segment.x_unit(column)
    if own == unit or not segment.tag("Delta_X", column):
        return 1.0
    if (size := seconds_in(own)) and (wanted := seconds_in(unit)):
        return size / wanted
    raise InputError(
        f"its channels have X in '{own}' and in '{unit}'. Save each kind in a file of its own."
    )
