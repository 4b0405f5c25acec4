"""A grid of cells, as every file format delivers it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from calib.arrays import Array
from calib.errors import Caution, InputError, listing, suggestion
from calib.files import MEGABYTE
from calib.formats.fit_file import Layout

LARGEST_FILE = 1024 * MEGABYTE  # also for what a workbook unpacks to
MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000
MOST_CELLS = 200_000_000
HEAD = 1000  # rows studied for the layout

Cell = str | float
Row = list[Cell]


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]  # all of them, or those studied if `rest` can fetch the others
    guesses: dict[str, str] = field(default_factory=dict)
    warnings: tuple[Caution, ...] = ()
    header: list[int] | None = None  # where the format itself says so
    decimal: str | None = None
    # (first row, width, decimal mark) → the columns from there on, with plain numbers parsed
    rest: Callable[[int, int, str | None], list[Array]] | None = None
    delimited: bool = False  # a stray separator would shift the cells of a row
    formats: dict[int, Array] = field(default_factory=dict)  # by column: each row's, or None
    # (first row, width, column) → that column of `rest` as it was written
    written: Callable[[int, int, int], Array] | None = None


def rows_studied(layout: Layout) -> int:
    """HEAD of them, counted from where the table is said to begin."""
    return HEAD + max([layout.first_row or 1, *(layout.header_rows or ())]) - 1


def as_columns(rows: list[Row]) -> list[Array]:
    width = max(map(len, rows), default=0)
    check_size(len(rows), width)
    return list(np.array([row + [""] * (width - len(row)) for row in rows], dtype=object).T)


def check_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"{rows:,} rows by {columns:,} columns is over the limit of {MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells. Save only the part that you need."
        )


def choose_sheet(
    names: list[str], wanted: str | int | None, has_table: Callable[[str], bool]
) -> tuple[str, tuple[Caution, ...]]:
    if not names:
        raise InputError("the file is empty. Check that it was saved.")
    if str(wanted) in names:
        return str(wanted), ()
    if isinstance(wanted, int) and wanted <= len(names):
        return names[wanted - 1], ()
    if wanted is not None:
        raise InputError(f"there is no sheet '{wanted}'. {suggestion(str(wanted), names)}")
    first, *others = [name for name in names if has_table(name)] or names[:1]
    warning = Caution(
        f"Read the sheet '{first}', not {listing(others)}.", 'To choose, give sheet = "…".'
    )
    return first, (warning,) if others else ()
