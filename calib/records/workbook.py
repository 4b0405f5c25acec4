"""Workbooks (xlsx, xls, ods), and DataFrames."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, time, timedelta
from functools import cache
from math import nan
from numbers import Real
from typing import Any
from xml.etree.ElementTree import iterparse

import pandas as pd

from calib.errors import InputError, listing, suggestion
from calib.files import MEGABYTE
from calib.records.cells import NUMBER, kind_of
from calib.records.sheet import LARGEST_FILE, Cell, Row, Sheet, check_size

Merge = tuple[tuple[int, int], tuple[int, int]]  # first and last (row, column)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def workbook_sheet(content: bytes, wanted: str | int | None) -> Sheet:
    from python_calamine import CalamineWorkbook

    try:
        ods_merges = _survey(content) if content.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))

        @cache
        def rows_of(name: str) -> list[Row]:
            sheet = book.get_sheet_by_name(name)
            rows = [[_cell(x) for x in row] for row in sheet.to_python(skip_empty_area=False)]
            for merge in sheet.merged_cell_ranges or ods_merges.get(name, []):
                _fill(rows, merge)
            return rows

        def has_table(name: str) -> bool:
            counts = (sum(kind_of(cell) == NUMBER for cell in row) for row in rows_of(name)[:1000])
            return sum(count > 1 for count in counts) > 1

        name, warnings = choose_sheet(book.sheet_names, wanted, has_table)
        return Sheet(rows_of(name), {"format": "workbook", "sheet": name}, warnings)
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(
            f"this is not a workbook that can be read ({error}). "
            "Open it in a spreadsheet program and save it again, without a password."
        ) from None


def choose_sheet(
    names: list[str], wanted: str | int | None, has_table: Callable[[str], bool]
) -> tuple[str, tuple[str, ...]]:
    if not names:
        raise InputError("the file is empty. Check that it was saved.")
    if str(wanted) in names:
        return str(wanted), ()
    if isinstance(wanted, int) and wanted <= len(names):
        return names[wanted - 1], ()
    if wanted is not None:
        raise InputError(f"there is no sheet '{wanted}'. {suggestion(str(wanted), names)}")
    first, *others = [name for name in names if has_table(name)] or names[:1]
    warning = f"Read the sheet '{first}', not {listing(others)}. To choose, give sheet = \"…\"."
    return first, (warning,) if others else ()


def frame_sheet(
    frame: pd.DataFrame, guesses: dict[str, str], warnings: tuple[str, ...] = ()
) -> Sheet:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    check_size(*frame.shape)
    levels = range(frame.columns.nlevels)
    header: list[Row] = [[str(x) for x in frame.columns.get_level_values(k)] for k in levels]
    head = [[_cell(x) for x in row] for row in frame.head(1000).itertuples(index=False)]
    return Sheet(
        header + head,
        guesses,
        warnings,
        header=list(levels),
        rest=lambda first, *_: frame.iloc[first - len(header) :],
    )


def as_cells(column: pd.Series) -> Any:
    """An array of numbers, or of numbers and text."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=nan)
    cells = column.to_numpy(dtype=object, na_value=nan, copy=True)
    if not set(map(type, cells)) <= {str, float}:
        cells[:] = [_cell(x) for x in cells]
    return cells


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:012.9f}"
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _fill(rows: list[Row], merge: Merge) -> None:
    """Repeat a merged cell downwards. Across, it may be a caption, so headings see to that."""
    (top, left), (bottom, _) = merge
    for row in rows[top + 1 : bottom + 1]:
        if left < len(row):
            row[left] = rows[top][left]


def _survey(content: bytes) -> dict[str, list[Merge]]:
    """Refuse an archive that would unpack beyond the limits. Gives an ods file's merged cells."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE:
            limit = LARGEST_FILE // MEGABYTE
            raise InputError(f"it unpacks to over the limit of {limit} MB. Save the table as CSV.")
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                _check_extent(archive.read(name))
        if "content.xml" not in archive.namelist():
            return {}
        with archive.open("content.xml") as xml:
            return dict(_ods_merges(xml))


def _check_extent(xml: bytes) -> None:
    """One stray cell far away makes the whole rectangle up to it take memory."""
    filled = re.findall(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>', xml)
    letters = max({column for column, _ in filled}, key=lambda c: (len(c), c), default=b"")
    columns = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
    check_size(max((int(row) for _, row in filled), default=0), columns)


def _ods_merges(xml: Any) -> Iterator[tuple[str, list[Merge]]]:
    merges: list[Merge] = []
    row = column = width = 0
    filled = False
    for _, element in iterparse(xml):
        if element.tag in (f"{_ODS}table-cell", f"{_ODS}covered-table-cell"):
            if (down := int(element.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                merges.append(((row, column), (row + down - 1, column)))
            column += int(element.get(f"{_ODS}number-columns-repeated", 1))
            if len(element) or any(key.endswith("value-type") for key in element.attrib):
                width, filled = max(width, column), True
        elif element.tag == f"{_ODS}table-row":
            row += int(element.get(f"{_ODS}number-rows-repeated", 1))
            if filled:
                check_size(row, width)
            column, filled = 0, False
            element.clear()
        elif element.tag == f"{_ODS}table":
            yield element.get(f"{_ODS}name", ""), merges
            merges, row, width = [], 0, 0
