"""From a sheet of cells to a record."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calib.errors import InputError, listing, located
from calib.formats.fit_file import Layout
from calib.records.cells import EMPTY, MISSING, NUMBER, STAMP, Cells, as_text, read_cell
from calib.records.clock import stated_clock
from calib.records.headings import Heading, key, read_headings
from calib.records.record import Column, Record
from calib.records.sheet import Row, Sheet, as_frame
from calib.records.stamps import elapsed, split_stamps
from calib.records.structure import Structure, find_structure, rows_to_skip
from calib.records.workbook import as_cells
from calib.units import is_unit, parse_unit, si_value


def assemble(sheet: Sheet, layout: Layout) -> Record:
    stated = sheet.header if layout.header_rows is None else [k - 1 for k in layout.header_rows]
    where = find_structure(sheet.rows, stated, layout.first_row and layout.first_row - 1)
    header = [sheet.rows[k] for k in where.header]
    decimal = layout.decimal or sheet.decimal
    seen = {decimal} if decimal else _marks_in(sheet.rows[where.first :])
    body = _body(sheet, where, layout, seen)

    skipped = rows_to_skip(body, where.core, header)
    kept = np.delete(np.arange(len(body[0].raw)), list(skipped))
    if not len(kept):
        raise InputError("no rows of data were found. Check first_row, last_row and header_rows.")
    rows = where.first + 1 + kept
    cells = [column.take(kept) for column in body] if skipped else body
    headings = _distinct(read_headings(header, where.core, len(cells)))
    if sheet.delimited and header and not layout.header_rows:
        _refuse_shifted_rows(cells, headings, rows)

    columns, warnings = [], list(sheet.warnings)
    seen |= {mark for column in cells for mark in column.marks}
    for position, (heading, column) in enumerate(zip(headings, cells, strict=True), 1):
        if (column.kinds != EMPTY).any():
            name = heading.name or f"column {position}"
            with located(f"column '{name}'"):
                mark, warning = (decimal, "") if decimal else _decimal(column, seen, rows, sheet)
            warnings += [f"Column '{name}': {warning}"] if warning else []
            values = column.numbers(mark, strict=layout.decimal is not None)
            is_text = np.isnan(values) & (column.kinds > MISSING)
            columns.append(
                Column(name, heading.unit, position, values, is_text, column.raw, heading.spellings)
            )

    guesses = sheet.guesses | {
        "decimal": decimal or " and ".join(sorted(seen)) or ".",
        "header_rows": listing(k + 1 for k in where.header) or "none",
        "first_row": str(rows[0]),
        "last_row": str(rows[-1]),
    }
    record = Record(tuple(columns), rows, guesses, _skipped(sheet, where, skipped), tuple(warnings))
    record = replace(record, warnings=(*record.warnings, *_doubts(record, headings)))
    record = _filled_down(record, layout.fill_down, cells)
    record = _with_stamps(record, cells, layout.day_first)
    record = _with_clock(record, sheet.rows[: where.first], layout)
    return _with_sections(record, layout.section, body, skipped, kept)


def _marks_in(rows: list[Row]) -> set[str]:
    """The decimal marks that these rows prove, or "?" if they only raise the question."""
    numbers = [read_cell(cell) for row in rows[:200] for cell in row]
    pairs = [(point, comma) for kind, point, comma in numbers if kind == NUMBER and point != comma]
    marks = {"," if np.isnan(point) else "." if np.isnan(comma) else "?" for point, comma in pairs}
    return marks - {"?"} or marks


def _body(sheet: Sheet, where: Structure, layout: Layout, marks: set[str]) -> list[Cells]:
    width = max(map(len, sheet.rows[min([*where.header, where.first]) :]))
    if sheet.rest:
        plain = marks <= {"."} or (marks == {"?"} and sheet.guesses.get("separator") == ",")
        frame = sheet.rest(where.first, width, "." if plain else "," if marks == {","} else None)
    else:
        frame = as_frame(sheet.rows[where.first :])
    marks.discard("?")
    if layout.last_row:
        frame = frame.iloc[: max(layout.last_row - where.first, 0)]
    gaps = [np.full(len(frame), np.nan)] * (width - frame.shape[1])
    columns = [as_cells(frame.iloc[:, c]) for c in range(frame.shape[1])] + gaps
    if not len(frame):
        raise InputError("last_row is above the first row of data. Check both.")
    return [Cells.of(column, layout.missing) for column in columns]


def _distinct(headings: list[Heading]) -> list[Heading]:
    seen: Counter[tuple[str, str | None]] = Counter()
    distinct = []
    for heading in headings:
        seen[heading[:2]] += 1
        repeat = seen[heading[:2]] if heading.name else 1
        distinct.append(
            heading if repeat == 1 else Heading(f"{heading.name} #{repeat}", heading.unit, ())
        )
    return distinct


def _refuse_shifted_rows(cells: list[Cells], headings: list[Heading], rows: NDArray[Any]) -> None:
    named = max((c + 1 for c, heading in enumerate(headings) if heading.name), default=len(cells))
    if named < len(cells) and (beyond := cells[named].kinds == NUMBER).any():
        raise InputError(
            f"row {rows[beyond.argmax()]} has more cells than the {named} that have headings, so "
            "they may be out of place. Look for a stray separator or a decimal comma; "
            "if the row is right, state header_rows."
        )


def _decimal(column: Cells, seen: set[str], rows: NDArray[Any], sheet: Sheet) -> tuple[str, str]:
    """The column's decimal mark, and a warning if other columns had to decide it."""
    if column.point is column.comma or not (ambiguous := column.ambiguous).any():
        return ".", ""
    if len(column.marks) == 1:
        return min(column.marks), ""
    at = int(ambiguous.argmax())
    example = as_text(column.raw[at])
    written = {mark for cell in column.raw[ambiguous] for mark in ".," if mark in cell}
    if not column.marks and len(written) == 1:
        if seen == written:
            return min(seen), ""
        if len(seen) == 1:
            return min(seen), (
                f"'{example}' was read as thousands, since other columns have the decimal mark "
                f"'{min(seen)}'. If that is wrong, mend the column."
            )
        # 1.560 beside 480 is how some locales write thousands.
        whole = np.abs(column.point[(column.kinds == NUMBER) & ~ambiguous])
        least = {";": 0, ",": np.inf}.get(sheet.guesses.get("separator", ""), 50)
        if written == {"."} and not (whole >= least).any():
            return ".", ""
    raise InputError(
        f"row {rows[at]}: '{example}' could be {column.point[at]:g} or {column.comma[at]:g}. "
        'Say which mark is the decimal one: decimal = "." or decimal = ",".'
    )


def _skipped(sheet: Sheet, where: Structure, below: dict[int, str]) -> dict[str, list[int]]:
    above = (k for k, row in enumerate(sheet.rows[: where.first]) if any(map(as_text, row)))
    skipped = {"preamble": [k + 1 for k in above if k not in where.header]}
    for k, what in below.items():
        skipped.setdefault(what, []).append(where.first + 1 + k)
    return {what: rows for what, rows in skipped.items() if rows}


def _doubts(record: Record, headings: list[Heading]) -> Iterator[str]:
    """What was read in the likeliest way, but should be looked at."""
    if rows := record.skipped.get("summary"):
        yield f"Skipped rows {listing(rows)} as totals. If they are data, relabel them."
    if record.guesses["format"] != "workbook":
        return
    for column in record.columns:
        if column.unit == "%" and not (np.abs(column.values) > 1).any():
            yield (
                f"Column '{column.name}' is in % but never exceeds 1. If its cells are shown as "
                'percentages, they hold fractions: give it the unit "1" under units.'
            )
    present = {column.position for column in record.columns}
    if empty := [h.name for k, h in enumerate(headings, 1) if h.name and k not in present]:
        yield f"No values under {listing(empty)}. If it holds formulas, open and save the workbook."


def _filled_down(record: Record, headings: list[str | int], cells: list[Cells]) -> Record:
    def filled(column: Column) -> Column:
        written = cells[(column.position or 0) - 1].kinds != EMPTY
        return column.take(np.maximum.accumulate(np.where(written, np.arange(len(written)), 0)))

    with located("fill_down"):
        chosen = {record.column(heading).position for heading in headings}
    columns = (filled(c) if c.position in chosen else c for c in record.columns)
    return replace(record, columns=tuple(columns))


def _with_stamps(record: Record, cells: list[Cells], day_first: bool | None) -> Record:
    """Stamps become seconds. A column of dates gives the day to a column of clock times."""
    parts = {}
    for k, column in enumerate(record.columns):
        kinds = cells[(column.position or 0) - 1].kinds
        if column.is_text.any() and (kinds == STAMP).sum() > (kinds > MISSING).sum() / 2:
            in_minutes = bool(re.search(r"(?i)(?<![:\w])(mm?|min|хв|мин):(s|с)", column.heading))
            with located(f"column '{column.name}'"):
                parts[k] = split_stamps(
                    [as_text(cell) for cell in column.cells], day_first, in_minutes
                )
    dates = [days for days, seconds in parts.values() if np.isnan(seconds).all()]
    columns = list(record.columns)
    for k, (days, seconds) in parts.items():
        if np.isnan(seconds).all() and len(dates) < len(parts):
            continue
        values = elapsed(dates[0] if dates and np.isnan(days).all() else days, seconds)
        is_text = np.isnan(values) & (columns[k].is_text | np.isfinite(columns[k].values))
        columns[k] = replace(columns[k], unit="s", values=values, is_text=is_text, is_clock=True)
    return replace(record, columns=tuple(columns))


def _with_clock(record: Record, top: list[Row], layout: Layout) -> Record:
    def is_time(column: Column) -> bool:
        in_seconds = column.unit and is_unit(column.unit) and parse_unit(column.unit).powers
        return in_seconds == parse_unit("s").powers or key(column.name) == "time"

    clock = None if any(map(is_time, record.columns)) else stated_clock(top)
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


def _with_sections(
    record: Record, name: str | None, body: list[Cells], skipped: dict[int, str], kept: NDArray[Any]
) -> Record:
    if name is None:
        return record
    at = [k for k, what in skipped.items() if what == "caption"]
    captions = ["", *("".join(as_text(column.raw[k]) for column in body) for k in at)]
    labels = np.array(captions, dtype=object)[np.searchsorted(at, kept)]
    column = Column(name, None, None, np.full(len(kept), np.nan), labels != "", labels)
    return replace(record, columns=(*record.columns, column))
