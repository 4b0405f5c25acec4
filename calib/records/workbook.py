"""Workbooks (xlsx, xls, ods)."""

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from calib.arrays import Array
from calib.errors import Caution, InputError, listing
from calib.records.archive import Merge, merges_of_ods, without_strays
from calib.records.cells import NUMBER, kind_of
from calib.records.frames import as_cell
from calib.records.number_formats import CLOCK, DURATION, MINUTES, NumberFormat, number_format
from calib.records.sheet import HEAD, Cell, Row, Sheet, choose_sheet
from calib.records.stamps import DAY, HOUR, clock_text
from calib.records.styles import styled_cells

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_DAY_NOUGHT = (datetime(1899, 12, 31), datetime(1904, 1, 1))  # of the two date systems
_LONGEST_CLOCK = 59  # days; a time beyond them has a date in it. Day 60 of 1900 never was.


def workbook_sheet(content: bytes, wanted: str | int | None) -> Sheet:
    """A hidden sheet is read only when asked for, or when no visible one has a number."""
    with _opened(content) as (book, ods_merges, strays):

        @cache
        def values_of(name: str) -> Sequence[Sequence[object]]:
            return _sheet(book, name).to_python(skip_empty_area=False)

        def counts(name: str) -> list[int]:
            head = values_of(name)[:HEAD]
            return [sum(kind_of(as_cell(x)) == NUMBER for x in row) for row in head]

        names = _visible(book)
        if wanted is not None or not any(any(counts(name)) for name in names):
            names = book.sheet_names
        name, warnings = choose_sheet(names, wanted, lambda x: sum(n > 1 for n in counts(x)) > 1)
        if wanted is None and name not in _visible(book):
            warnings += (
                Caution(f"Read the hidden sheet '{name}', since no visible one holds numbers."),
            )

        if strays:
            warnings += (
                Caution(f"Passed over the cells {listing(strays)}, which lie far from any table."),
            )
        rows = [[_cell(x) for x in row] for row in values_of(name)]
        formats = _formats(content, name, values_of(name), rows)
        merges = ods_merges.get(name)  # which calamine does not read
        if merges is None:
            merges = book.get_sheet_by_name(name, load_merged_cells=True).merged_cell_ranges
        for merge in merges:
            _fill(rows, formats, merge)
        return Sheet(rows, {"format": "workbook", "sheet": name}, warnings, formats=formats)


def workbook_sheet_names(content: bytes) -> list[str]:
    with _opened(content) as (book, *_):
        return [name for name in _visible(book) if _sheet(book, name).end is not None]


def _sheet(book: "CalamineWorkbook", name: str) -> "CalamineSheet":
    return book.get_sheet_by_name(name, load_merged_cells=False)


def _visible(book: "CalamineWorkbook") -> list[str]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    return [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]


@contextmanager
def _opened(
    content: bytes,
) -> Iterator[tuple["CalamineWorkbook", dict[str, list[Merge]], list[str]]]:
    from python_calamine import CalamineWorkbook

    try:
        ods_merges, strays = {}, list[str]()
        if content.startswith(b"PK"):
            content, strays = without_strays(content)
            ods_merges = merges_of_ods(content)
        yield CalamineWorkbook.from_filelike(io.BytesIO(content)), ods_merges, strays
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(
            f"this is not a workbook that can be read ({error}). "
            "Open it in a spreadsheet program and save it again, without a password."
        ) from None


def _cell(value: object) -> Cell:
    """A clock that has passed midnight comes as a date in the first days of the calendar."""
    if isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime(*value.timetuple()[:3])
        for nought in _DAY_NOUGHT:
            if 0 <= (moment - nought).days < _LONGEST_CLOCK:
                return clock_text((moment - nought).total_seconds())
    return as_cell(value)


def _formats(
    content: bytes, name: str, values: Sequence[Sequence[object]], rows: list[Row]
) -> dict[int, Array]:
    """Each cell's number format, by column.

    Times are put right in `rows`: a duration becomes its seconds.
    """
    styled: dict[tuple[int, int], tuple[NumberFormat, float]] = {
        (row, column): (NumberFormat(DURATION), value.total_seconds() / DAY)
        for row, line in enumerate(values)
        for column, value in enumerate(line)
        if isinstance(value, timedelta)
    }
    for row, column, code, value in styled_cells(content, name) if content[:2] == b"PK" else ():
        if row < len(rows) and column < len(rows[row]):
            styled[row, column] = number_format(code, value), value

    times: dict[int, list[tuple[str, float]]] = defaultdict(list)
    for (_, column), (form, value) in styled.items():
        if form.kind in (CLOCK, MINUTES, DURATION):
            times[column].append((form.kind, value * DAY))
    durations = {column for column, found in times.items() if _are_durations(found)}

    formats: dict[int, Array] = defaultdict(lambda: np.full(len(rows), None))
    for (row, column), (form, value) in styled.items():
        if not form.kind or form.unit:
            rows[row][column], formats[column][row] = value, form
        elif column in durations:
            rows[row][column], formats[column][row] = round(value * DAY, 6), NumberFormat(DURATION)
        elif value < _LONGEST_CLOCK:
            rows[row][column] = clock_text(round(value * DAY, 6))
    return dict(formats)


def _are_durations(times: list[tuple[str, float]]) -> bool:
    """Whether a column's times are durations, by their formats and seconds.

    A clock is never negative, and shows its hours.
    """
    kinds, seconds = zip(*times, strict=True)
    is_short = set(kinds) == {MINUTES} and max(seconds) < 2 * HOUR
    return is_short or min(seconds) < 0 or kinds.count(DURATION) > len(kinds) / 2


def _fill(rows: list[Row], formats: dict[int, Array], merge: Merge) -> None:
    """Repeat a merged cell downwards. Across, it may be a caption, so headings see to that."""
    (top, left), (bottom, _) = merge
    for k in range(top + 1, min(bottom + 1, len(rows))):
        if left < len(rows[k]):
            rows[k][left] = rows[top][left]
            if left in formats:
                formats[left][k] = formats[left][top]
