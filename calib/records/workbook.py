"""Workbooks (xlsx, xls, ods)."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from calib.errors import InputError
from calib.records.archive import Merge, survey
from calib.records.cells import NUMBER, kind_of
from calib.records.frames import as_cell
from calib.records.sheet import HEAD, Row, Sheet, choose_sheet


def workbook_sheet(content: bytes, wanted: str | int | None) -> Sheet:
    with _opened(content) as (book, ods_merges):

        @cache
        def rows_of(name: str) -> list[Row]:
            sheet = book.get_sheet_by_name(name)
            rows = [[as_cell(x) for x in row] for row in sheet.to_python(skip_empty_area=False)]
            for merge in sheet.merged_cell_ranges or ods_merges.get(name, []):
                _fill(rows, merge)
            return rows

        def has_table(name: str) -> bool:
            counts = (sum(kind_of(cell) == NUMBER for cell in row) for row in rows_of(name)[:HEAD])
            return sum(count > 1 for count in counts) > 1

        name, warnings = choose_sheet(book.sheet_names, wanted, has_table)
        return Sheet(rows_of(name), {"format": "workbook", "sheet": name}, warnings)


def workbook_sheet_names(content: bytes) -> list[str]:
    with _opened(content) as (book, _):
        return [name for name in _visible(book) if book.get_sheet_by_name(name).end is not None]


def _visible(book: Any) -> list[str]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    return [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]


@contextmanager
def _opened(content: bytes) -> Iterator[tuple[Any, dict[str, list[Merge]]]]:
    from python_calamine import CalamineWorkbook

    try:
        ods_merges = survey(content) if content.startswith(b"PK") else {}
        yield CalamineWorkbook.from_filelike(io.BytesIO(content)), ods_merges
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(
            f"this is not a workbook that can be read ({error}). "
            "Open it in a spreadsheet program and save it again, without a password."
        ) from None


def _fill(rows: list[Row], merge: Merge) -> None:
    """Repeat a merged cell downwards. Across, it may be a caption, so headings see to that."""
    (top, left), (bottom, _) = merge
    for row in rows[top + 1 : bottom + 1]:
        if left < len(row):
            row[left] = rows[top][left]
