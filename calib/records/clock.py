"""The time column: from stamps, or from a start and an increment that the header states."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calib.errors import InputError, listing, located
from calib.formats.fit_file import Layout
from calib.records.cells import MISSING, NUMBER, STAMP, Cells, as_text, kind_of
from calib.records.headings import key, split_unit
from calib.records.record import Column, Record
from calib.records.sheet import Row
from calib.records.stamps import HOUR, TIME_NAMES, elapsed, split_stamps
from calib.records.zero import Zero
from calib.units import is_unit, parse_unit, si_value

STEPS_BACK = "time steps back"
_DURATION = re.compile(
    r"(?i)duration|\btook\b|\btime[\s_]+(to|taken|for)(?![a-z])|dauer|тривал|длительн"
    r"|(fill(ing)?|collect(ion|ing)?|drain(ing)?|empty(ing)?)[\s_-]*time|(наповн|заполн|наполн)ен"
)
_SERIAL_NOUGHT = date(1899, 12, 30).toordinal()
_SERIALS = (20_000, 80_000)  # from 1954 to 2119
_SCATTERED = 0.2  # of the steps; a clock that restarts for each run steps back more rarely
_START = re.compile(r"start|starttime|t0|x0|xstart|timeoffset")
_STEP = re.compile(r"(x|time)?increment|dt|delta[xt]|timestep|sampl(e|ing)(interval|period|time)")
_RATE = re.compile(r"(sampl(e|ing)|scan)(rate|frequency)|частотадискретизац\w+")


def with_stamps(record: Record, cells: list[Cells], day_first: bool | None) -> Record:
    """Stamps become seconds. A column of dates gives the day to a column of clock times."""
    parts = {}
    columns, warnings = list(record.columns), list(record.warnings)
    for k, column in enumerate(record.columns):
        kinds = cells[(column.position or 0) - 1].kinds
        if column.is_text.any() and (kinds == STAMP).sum() > (kinds > MISSING).sum() / 2:
            in_minutes = bool(re.search(r"(?i)(?<![:\w])(mm?|min|хв|мин):(s|с)", column.heading))
            is_named = bool(_DURATION.search(column.name))
            with located(f"column '{column.name}'"):
                days, seconds = split_stamps(column.cells, day_first, in_minutes, not is_named)
            if np.isnan(days).all() and (is_named or _are_scattered(column.name, seconds)):
                columns[k] = _in_seconds(column, seconds)
                warnings += [] if in_minutes else _hours_or_minutes(column)
            else:
                parts[k] = days, seconds
    dates = [days for days, seconds in parts.values() if np.isnan(seconds).all()]
    has_clock = len(dates) < len(parts)
    dates += [c.values + _SERIAL_NOUGHT for c in record.columns if has_clock and _is_serial(c)]
    for k, (days, seconds) in parts.items():
        if np.isnan(seconds).all() and has_clock:
            continue
        days = dates[0] if dates and np.isnan(days).all() else days
        values = elapsed(days, seconds)
        columns[k] = replace(_in_seconds(columns[k], values), zero=Zero.of(days, seconds, values))
        if not np.isnan(seconds).all():
            warnings += _steps_back(columns[k], record.rows)
    return replace(record, columns=tuple(columns), warnings=tuple(warnings))


def _is_serial(column: Column) -> bool:
    """Dates that lost their format are a spreadsheet's count of days."""
    if key(column.name) not in ("date", "datum", "дата") or column.is_text.any():
        return False
    days = column.values[np.isfinite(column.values)]
    return bool(len(days) and ((days % 1 == 0) & (days > _SERIALS[0]) & (days < _SERIALS[1])).all())


def _in_seconds(column: Column, values: NDArray[Any]) -> Column:
    is_text = np.isnan(values) & (column.is_text | np.isfinite(column.values))
    return replace(column, unit="s", values=values, is_text=is_text, is_clock=True)


def _are_scattered(name: str, seconds: NDArray[Any]) -> bool:
    """Short times that often go either way were taken with a stopwatch, one for each row."""
    if key(name) in TIME_NAMES or not 0 < np.nanmin(seconds) <= np.nanmax(seconds) < HOUR:
        return False
    steps = np.diff(seconds[np.isfinite(seconds)])
    return bool(min((steps < 0).sum(), (steps > 0).sum()) >= max(_SCATTERED * len(steps), 1))


def _hours_or_minutes(column: Column) -> Iterator[str]:
    written = [as_text(cell) for cell in column.cells[column.is_text]]
    if all(re.fullmatch(r"\d+:\d\d", text) for text in written) and "h:m" not in column.heading:
        yield (
            f"Column '{column.name}': '{written[0]}' was read as hours and minutes. "
            "For minutes and seconds, put [mm:ss] in its heading."
        )


def _steps_back(column: Column, rows: NDArray[Any]) -> Iterator[str]:
    known = np.isfinite(column.values)
    steps = np.diff(column.values[known])
    if (steps < 0).any() and (steps > 0).any():
        where = listing(rows[known][1:][steps < 0], 3)
        yield (
            f"Column '{column.name}': {STEPS_BACK} at row {where}. "
            "If the clock was reset, changed for the season or lacks AM and PM, give time_step."
        )


def with_clock(record: Record, top: list[Row], layout: Layout) -> Record:
    def is_time(column: Column) -> bool:
        in_seconds = column.unit and is_unit(column.unit) and parse_unit(column.unit).powers
        return in_seconds == parse_unit("s").powers or key(column.name) == "time"

    clock = None if any(map(is_time, record.columns)) else _stated_clock(top)
    if not clock and layout.time_step is None:
        return record
    start, step = clock or (0.0, 0.0)
    with located("time_start and time_step"):
        start = start if layout.time_start is None else si_value(layout.time_start, "s")
        step = step if layout.time_step is None else si_value(layout.time_step, "s")
        if step <= 0:
            raise InputError("the step must be positive.")
    counter = next((c for c in record.columns if c.unit == "Sequence"), None)
    # A row whose cells are all empty still took its step.
    gaps = np.searchsorted(record.skipped.get("blank", []), record.rows) * (
        len(record.columns) == 1
    )
    times = start + step * (counter.values if counter else np.arange(len(record)) + gaps)
    time = Column("time", "s", None, times, np.zeros(len(times), bool), times, is_clock=True)
    others = (c for c in record.columns if c is not counter and key(c.name) != "time")
    guesses = record.guesses | {"time_start": f"{start:g} s", "time_step": f"{step:g} s"}
    record = replace(record, columns=(time, *others), guesses=guesses)
    if counter or len(times) + np.ptp(gaps) == np.ptp(record.rows) + 1:
        return record
    warning = "Rows within the data were skipped, and the time column counts no step for them."
    return replace(record, warnings=(*record.warnings, warning))


def _stated_clock(rows: list[Row]) -> tuple[float, float] | None:
    """The start and the step, in seconds."""
    start, step = 0.0, None
    for label, value in _pairs(rows):
        name, unit = split_unit(label.strip("#:= "))
        amount = value.replace(",", ".")
        amount += f" {unit}" if unit and kind_of(value) == NUMBER else ""
        try:
            if _START.fullmatch(key(name)):
                start = si_value(amount, "s")
            elif _STEP.fullmatch(key(name)):
                step = si_value(amount, "s")
            elif _RATE.fullmatch(key(name)) and not re.match(r"\d+[,.]\d{3}(?!\d)", value):
                step = 1 / si_value(_as_hertz(amount), "1/s")
        except (InputError, ZeroDivisionError):
            continue
    return (start, step) if step and step > 0 else None


def _as_hertz(text: str) -> str:
    return re.sub(r"Sa?/s", "Hz", text)


def _pairs(rows: list[Row]) -> Iterator[tuple[str, str]]:
    """Each label with its value: after a colon, in the next cell, or in the cell below."""
    texts = [[as_text(cell) for cell in row] for row in rows]
    for row, below in zip(texts, [*texts[1:], []], strict=False):
        for c, text in enumerate(row):
            label, *inline = re.split(r"\s*[:=]\s*", text, maxsplit=1)
            after, unit = [*row[c + 1 : c + 3], "", ""][:2]
            if unit[:1].isalpha() and is_unit(_as_hertz(unit)):
                after = f"{after} {unit}"
            for value in (*inline, after, *below[c : c + 1]):
                if re.match(r"[+-]?\.?\d", value):
                    yield label, value
                    break
