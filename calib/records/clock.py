"""The time column: from stamps, or from a start and an increment that the header states."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np

from calib.arrays import Array
from calib.errors import Caution, InputError, listing, located
from calib.formats.fit_file import Layout
from calib.records.cells import MISSING, STAMP, Cells, as_text, read_cell
from calib.records.headings import key, split_unit
from calib.records.record import Column, Record, SkippedHour, StepsBack
from calib.records.sheet import HEAD, Row
from calib.records.stamps import DATE_NAMES, HOUR, TIME_NAMES, elapsed, split_stamps
from calib.records.traces import seconds_in
from calib.records.zero import Zero
from calib.units import is_unit, si_value

_DURATION = re.compile(
    r"(?i)duration|\btook\b|\btime[\s_]+(to|taken|for)(?![a-z])|dauer|тривал|длительн"
    r"|(fill(ing)?|collect(ion|ing)?|drain(ing)?|empty(ing)?)[\s_-]*time|(наповн|заполн|наполн)ен"
)
_SERIAL_NOUGHT = date(1899, 12, 30).toordinal()
_SERIALS = (20_000, 80_000)  # from 1954 to 2119
_SCATTERED = 0.2  # of the steps; a clock that restarts for each run steps back more rarely
_AMOUNT = re.compile(r"([+-]?[\d.,]+(?:[ '’]\d{3}[\d.,]*)*(?:[eE][+-]?\d+)?)\s*(.*)")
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
            warnings += _skipped_hour(columns[k], record.rows, days, seconds)
    return replace(record, columns=tuple(columns), warnings=tuple(warnings))


def _is_serial(column: Column) -> bool:
    """Dates that lost their format are a spreadsheet's count of days."""
    if key(column.name) not in DATE_NAMES or column.is_text.any():
        return False
    days = column.values[np.isfinite(column.values)]
    return bool(len(days) and ((days % 1 == 0) & (days > _SERIALS[0]) & (days < _SERIALS[1])).all())


def _in_seconds(column: Column, values: Array) -> Column:
    is_text = np.isnan(values) & (column.is_text | np.isfinite(column.values))
    return replace(column, unit="s", values=values, is_text=is_text, is_clock=True)


def _are_scattered(name: str, seconds: Array) -> bool:
    """Short times that often go either way were taken with a stopwatch, one for each row."""
    if key(name) in TIME_NAMES or not 0 < np.nanmin(seconds) <= np.nanmax(seconds) < HOUR:
        return False
    steps = np.diff(seconds[np.isfinite(seconds)])
    return bool(min((steps < 0).sum(), (steps > 0).sum()) >= max(_SCATTERED * len(steps), 1))


def _hours_or_minutes(column: Column) -> Iterator[Caution]:
    written = [as_text(cell) for cell in column.cells[column.is_text]]
    if all(re.fullmatch(r"\d+:\d\d", text) for text in written) and "h:m" not in column.heading:
        yield Caution(
            f"Column '{column.name}': '{written[0]}' was read as hours and minutes.",
            "For minutes and seconds, put [mm:ss] in its heading.",
        )


def _steps_back(column: Column, rows: Array) -> Iterator[Caution]:
    known = np.isfinite(column.values)
    steps = np.diff(column.values[known])
    if (steps < 0).any() and (steps > 0).any():
        where = listing(rows[known][1:][steps < 0], 3)
        yield StepsBack(
            f"Column '{column.name}': time steps back at row {where}.",
            "If the clock was reset, changed for the season or lacks AM and PM, give time_step.",
        )


def _skipped_hour(column: Column, rows: Array, days: Array, seconds: Array) -> Iterator[Caution]:
    """Clocks go forward in the small hours, and nearly everywhere on a Sunday."""
    steps = np.diff(column.values)
    if np.isfinite(steps).sum() > 2 and 0 < (usual := np.nanmedian(steps)) <= 3 * HOUR:
        is_then = (np.isnan(days) | (days % 7 == 0)) & (seconds >= HOUR) & (seconds <= 5 * HOUR)
        for row in rows[1:][(np.abs(steps - usual - HOUR) <= 0.1 * usual) & is_then[1:]][:1]:
            yield SkippedHour(
                f"Column '{column.name}': one step is an hour too long at row {row}.",
                f'If the clock went forward for the season, give time_step = "{usual:g} s", or '
                "write the zone in the stamps.",
            )


def with_clock(record: Record, top: list[Row], layout: Layout) -> Record:
    has_time = any(seconds_in(c.unit) or key(c.name) == "time" for c in record.columns)
    clock, doubts = (None, []) if has_time else _stated_clock(top, record)
    if layout.time_step is None:
        if not clock and layout.time_start is not None:
            doubts.append(
                Caution(
                    "time_start was not used, as it only starts a time column that is made from a "
                    "step.",
                    "Give time_step too, or shift the file's own times under convert.",
                )
            )
        record = replace(record, warnings=(*record.warnings, *doubts))
        if not clock:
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
    warnings = tuple(w for w in record.warnings if not isinstance(w, SkippedHour))
    record = replace(record, columns=(time, *others), guesses=guesses, warnings=warnings)
    if counter or len(times) + np.ptp(gaps) == np.ptp(record.rows) + 1:
        return record
    warning = Caution(
        "Rows within the data were skipped, and the time column counts no step for them."
    )
    return replace(record, warnings=(*record.warnings, warning))


def _stated_clock(
    rows: list[Row], record: Record
) -> tuple[tuple[float, float] | None, list[Caution]]:
    """The start and the step in seconds, and warnings."""
    start, step, doubts = 0.0, None, []
    for label, value in _pairs(rows):
        name, unit = split_unit(label.strip("#:= "))
        if not any(pattern.fullmatch(key(name)) for pattern in (_START, _STEP, _RATE)):
            continue
        written, after = _AMOUNT.fullmatch(value).groups()  # type: ignore[union-attr]
        number, doubt = _number(written, record, bool(_RATE.fullmatch(key(name))))
        doubts += [doubt.at(label)] if doubt else []
        if number is None:
            return None, doubts[-1:]
        amount = f"{number!r} {after or unit or ''}"
        try:
            if _START.fullmatch(key(name)):
                start = si_value(amount, "s")
            elif _STEP.fullmatch(key(name)):
                step = si_value(amount, "s")
            else:
                step = 1 / si_value(_as_hertz(amount), "1/s")
        except (InputError, ZeroDivisionError):
            continue
    return ((start, step), doubts) if step and step > 0 else (None, [])


def _number(written: str, record: Record, is_rate: bool) -> tuple[float | None, Caution | None]:
    """A header's number, and any warning.

    1,000 is read by the table's decimal mark, and is None if that shows none.
    """
    _, point, comma = read_cell(written)
    if not abs(point - comma) > 0:
        return float(np.fmin(point, comma)), None
    decimal = record.guesses["decimal"]
    number = point if decimal == "." else comma
    is_shown = any((column.values[:HEAD] % 1 > 0).any() for column in record.columns)
    if decimal in written and (is_shown or not is_rate):  # a rate often runs to thousands
        return number, None
    if is_shown and decimal in (".", ",") and record.guesses["format"] == "text":
        return number, Caution(
            f"'{written}' was read as thousands, since the table has the decimal mark '{decimal}'.",
            "If that is wrong, give time_step.",
        )
    return None, Caution(
        f"'{written}' could be {point:g} or {comma:g}, so no time column was made.",
        "Give time_step.",
    )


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
