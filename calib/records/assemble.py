"""From a sheet of cells to a record."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from calib.arrays import Array
from calib.errors import Caution, InputError, listing, located
from calib.formats.fit_file import Layout
from calib.records.cells import (
    EMPTY,
    MISSING,
    NUMBER,
    TEXT,
    Cells,
    as_text,
    kind_of,
    with_its_sd,
    without_marks,
)
from calib.records.clock import with_clock, with_stamps
from calib.records.decimals import decimal_of, marks_in, settled_mark
from calib.records.headings import PLAIN_MARKS, Heading, read_headings
from calib.records.notes import notes_in
from calib.records.record import Column, EmptyColumns, Record, Written
from calib.records.sheet import Row, Sheet, as_columns
from calib.records.shown import LARGEST_FRACTION, as_shown
from calib.records.structure import (
    Structure,
    caption_above,
    find_structure,
    rows_to_skip,
    without_caption,
)
from calib.units.readings import is_per_cent


def assemble(sheet: Sheet, layout: Layout) -> Record:
    stated = sheet.header if layout.header_rows is None else [k - 1 for k in layout.header_rows]
    where = find_structure(sheet.rows, stated, layout.first_row and layout.first_row - 1)
    if layout.section and stated is None and not layout.first_row:
        where = without_caption(sheet.rows, where)
    header: list[Row] = [
        [as_text(x).translate(PLAIN_MARKS) for x in sheet.rows[k]] for k in where.header
    ]
    decimal = layout.decimal or sheet.decimal
    seen = {decimal} if decimal else marks_in(sheet.rows[where.first :])
    width = max(map(len, sheet.rows[min([*where.header, where.first]) :]))
    body = _body(sheet, where, width, layout, seen)

    body = _in_the_headers_order(body, header, where.core)
    caption = caption_above(sheet.rows, where) if layout.section else ""
    skipped = rows_to_skip(body, where.core, sheet.rows[: where.first], caption)
    every = np.arange(len(body[0].raw))
    kept = np.delete(every, list(skipped)) if skipped else every
    if not len(kept):
        raise InputError("no rows of data were found. Check first_row, last_row and header_rows.")
    rows = where.first + 1 + kept
    cells = [column.take(kept) for column in body] if skipped else body
    headings = _distinct(read_headings(header, where.core, len(cells)))
    if sheet.delimited and header and not layout.header_rows:
        _refuse_shifted_rows(cells, headings, rows)

    cells, headings, of_sds = _with_sd_columns(cells, headings, layout)
    plain = [_without_unit(x, h, layout) for x, h in zip(cells, headings, strict=True)]
    typed = [pair[0] is not column for pair, column in zip(plain, cells, strict=True)]
    cells, headings = [pair[0] for pair in plain], [pair[1] for pair in plain]

    columns, warnings = [], [*sheet.warnings, *of_sds]
    seen = seen - {"?"} | {mark for column in cells for mark in column.marks}
    for position, (heading, column) in enumerate(zip(headings, cells, strict=True), 1):
        if (column.kinds != EMPTY).any():
            name = heading.name or f"column {position}"
            with located(f"column '{name}'"):
                mark, warning = (
                    (decimal, None)
                    if decimal
                    else decimal_of(column, seen, rows, sheet, layout.missing)
                )
            warnings += [warning.at(f"Column '{name}'")] if warning else []
            values = column.numbers(mark, strict=layout.decimal is not None)
            is_text = np.isnan(values) & (column.kinds > MISSING)
            values = without_marks(values, layout.missing, mark)
            made = Column(
                name, heading.unit, position, values, is_text, column.raw, heading.spellings
            )
            made = replace(made, has_typed_unit=typed[position - 1])
            if sheet.written and column.has_parsed_numbers:
                fetch = partial(sheet.written, where.first, width, position - 1)
                made = replace(made, written=Written(fetch, kept))
            if position - 1 in sheet.formats:
                made, doubts = as_shown(made, sheet.formats[position - 1][rows - 1])
                warnings += doubts
            columns.append(made)

    guesses = sheet.guesses | {
        "decimal": decimal or " and ".join(sorted(seen)) or ".",
        "header_rows": listing(k + 1 for k in where.header) or "none",
        "first_row": str(rows[0]),
        "last_row": str(rows[-1]),
    }
    record = Record(tuple(columns), rows, guesses, _skipped(sheet, where, skipped), tuple(warnings))
    above = (sheet.rows[k - 1] for k in record.skipped.get("preamble", ()))
    notes = tuple(notes_in(above, guesses["decimal"]))
    record = replace(record, warnings=(*record.warnings, *_warnings(record, headings)), notes=notes)
    record = _filled_down(record, layout.fill_down, cells)
    record = with_stamps(record, cells, layout.day_first)
    record = replace(record, columns=tuple(map(_unpacked, record.columns)))
    record = with_clock(record, sheet.rows[: where.first], layout)
    return _with_sections(record, layout.section, caption, body, skipped, kept)


def _body(
    sheet: Sheet, where: Structure, width: int, layout: Layout, marks: set[str]
) -> list[Cells]:
    if sheet.rest:
        columns = sheet.rest(where.first, width, settled_mark(marks, sheet))
    else:
        columns = as_columns(sheet.rows[where.first :])
    if layout.last_row:
        columns = [column[: max(layout.last_row - where.first, 0)] for column in columns]
    if not columns or not len(columns[0]):
        raise InputError("last_row is above the first row of data. Check both.")
    columns += [np.full(len(columns[0]), np.nan)] * (width - len(columns))
    return [Cells.of(column, layout.missing) for column in columns]


def _in_the_headers_order(body: list[Cells], header: list[Row], core: list[int]) -> list[Cells]:
    """The body's columns, put back in order where the header comes again with another order."""
    orders = {0: list(range(len(body)))}
    for k in np.flatnonzero(np.all([body[c].kinds == TEXT for c in core], axis=0)).tolist():
        again = [as_text(column.raw[k]) for column in body]
        for names in ([*row, *[""] * (len(body) - len(row))] for row in header[:1]):
            if sorted(again) == sorted(map(str, names)) and len(set(again)) == len(again):
                orders[k] = [again.index(str(name)) for name in names]
    if all(order == sorted(order) for order in orders.values()):
        return body
    ends = [*orders, len(body[0].raw)][1:]

    def gathered(c: int, part: str) -> Array:
        pieces = zip(orders.items(), ends, strict=True)
        return np.concatenate([getattr(body[o[c]], part)[k:end] for (k, o), end in pieces])

    return [Cells(*(gathered(c, part) for part in vars(body[c]))) for c in range(len(body))]


def _with_sd_columns(
    cells: list[Cells], headings: list[Heading], layout: Layout
) -> tuple[list[Cells], list[Heading], list[Caution]]:
    """Cells such as 0.787 ± 0.008 give a second column, NAME_sigma."""
    more, named, warnings = [], [], []
    for column, heading in zip(cells, headings, strict=True):
        distinct = set(column.raw[column.kinds == NUMBER]) if column.raw.dtype == object else ()
        if sds := {cell: pair[1] for cell in distinct if (pair := with_its_sd(cell))}:
            raw = np.array([sds.get(cell, "") for cell in column.raw], dtype=object)
            more.append(Cells.of(raw, layout.missing))
            named.append(Heading(f"{heading.name}_sigma", heading.unit, ()))
            warnings.append(
                Caution(
                    f"Column '{heading.name}': the number after each ± was read as one standard "
                    f"deviation, into the column '{named[-1].name}'."
                )
            )
    return cells + more, headings + named, warnings


def _without_unit(column: Cells, heading: Heading, layout: Layout) -> tuple[Cells, Heading]:
    """A number may repeat its heading's unit, or be a percentage under a heading with none."""
    unit, worded = heading.unit or "%", np.flatnonzero(column.kinds == TEXT)
    if not heading.unit and (column.kinds == NUMBER).any():
        return column, heading  # 0.7 beside 80% could be either
    endings = (unit, "%") if is_per_cent(unit) else (unit,)
    numbers = {
        cell: number
        for cell in set(column.raw[worded])
        for ending in endings
        if (text := as_text(cell)).endswith(ending)
        and kind_of(number := text[: -len(ending)]) == NUMBER
    }
    if not numbers:
        return column, heading
    bare = column.raw.astype(object)
    bare[worded] = [numbers.get(cell, cell) for cell in column.raw[worded]]
    return replace(Cells.of(bare, layout.missing), raw=column.raw), heading._replace(unit=unit)


def _unpacked(column: Column) -> Column:
    """The stamps of a long file have been bytes so far."""
    if column.cells.dtype.kind != "S":
        return column
    codes = np.ascontiguousarray(column.cells).view(np.uint8).astype(np.uint32)  # they are ASCII
    return replace(column, cells=codes.view(f"U{column.cells.itemsize}"))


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


def _refuse_shifted_rows(cells: list[Cells], headings: list[Heading], rows: Array) -> None:
    named = max((c + 1 for c, heading in enumerate(headings) if heading.name), default=len(cells))
    if named < len(cells) and (beyond := cells[named].kinds == NUMBER).any():
        raise InputError(
            f"row {rows[beyond.argmax()]} has more cells than the {named} that have headings, so "
            "they may be out of place. Look for a stray separator or a decimal comma; "
            "if the row is right, state header_rows."
        )


def _skipped(sheet: Sheet, where: Structure, below: dict[int, str]) -> dict[str, list[int]]:
    above = (k for k, row in enumerate(sheet.rows[: where.first]) if any(map(as_text, row)))
    skipped = {"preamble": [k + 1 for k in above if k not in where.header]}
    for k, what in below.items():
        skipped.setdefault(what, []).append(where.first + 1 + k)
    return {what: rows for what, rows in skipped.items() if rows}


def _warnings(record: Record, headings: list[Heading]) -> Iterator[Caution]:
    """What was read in the likeliest way, but should be looked at."""
    if rows := record.skipped.get("summary"):
        yield Caution(f"Skipped rows {listing(rows)} as totals.", "If they are data, relabel them.")
    if record.guesses["format"] != "workbook":
        return
    for column in record.columns:
        is_small = np.fmax.reduce(np.abs(column.values)) <= LARGEST_FRACTION
        is_sure = column.is_percent or column.has_typed_unit
        if is_per_cent(column.unit) and is_small and not is_sure:
            yield Caution(
                f"Column '{column.name}' is in % but never exceeds {LARGEST_FRACTION:g}.",
                'If its cells hold fractions, give it the unit "1" under units.',
            )
    present = {column.position for column in record.columns}
    if empty := [h.name for k, h in enumerate(headings, 1) if h.name and k not in present]:
        yield EmptyColumns(
            f"No values under {listing(empty)}.",
            "If it holds formulas, open and save the workbook.",
        )


def _filled_down(record: Record, headings: list[str | int], cells: list[Cells]) -> Record:
    def filled(column: Column) -> Column:
        written = cells[(column.position or 0) - 1].kinds != EMPTY
        return column.take(np.maximum.accumulate(np.where(written, np.arange(len(written)), 0)))

    with located("fill_down"):
        chosen = {record.column(heading).position for heading in headings}
    columns = (filled(c) if c.position in chosen else c for c in record.columns)
    return replace(record, columns=tuple(columns))


def _with_sections(
    record: Record,
    name: str | None,
    first: str,
    body: list[Cells],
    skipped: dict[int, str],
    kept: Array,
) -> Record:
    if name is None:
        return record
    at = [k for k, what in skipped.items() if what == "caption"]
    captions = [first, *("".join(as_text(column.raw[k]) for column in body) for k in at)]
    labels = np.array(captions, dtype=object)[np.searchsorted(at, kept)]
    column = Column(name, None, None, np.full(len(kept), np.nan), labels != "", labels)
    return replace(record, columns=(*record.columns, column))
