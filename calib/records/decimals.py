"""Which mark is the decimal one."""

from collections.abc import Collection

import numpy as np

from calib.arrays import Array
from calib.errors import Caution, InputError
from calib.records.cells import NUMBER, Cells, as_text, read_cell, without_marks
from calib.records.sheet import Row, Sheet


def marks_in(rows: list[Row]) -> set[str]:
    """The decimal marks that these rows prove, or "?" if they only raise the question."""
    numbers = [read_cell(cell) for row in rows[:200] for cell in row]
    pairs = [(point, comma) for kind, point, comma in numbers if kind == NUMBER and point != comma]
    marks = {"," if np.isnan(point) else "." if np.isnan(comma) else "?" for point, comma in pairs}
    return marks - {"?"} or marks


def settled_mark(marks: set[str], sheet: Sheet) -> str | None:
    """The mark that the first rows allow to be taken for all, or None if each cell must speak."""
    if sheet.guesses.get("separator") == "," and marks <= {".", "?"}:
        return "."
    return min(marks) if marks in ({"."}, {","}) else None


def decimal_of(
    column: Cells,
    seen: set[str],
    rows: Array,
    sheet: Sheet,
    missing: Collection[str | float],
) -> tuple[str, Caution | None]:
    """The column's decimal mark, and a warning if other columns had to decide it."""
    if column.point is column.comma or not (ambiguous := column.ambiguous).any():
        return ".", None
    if len(column.marks) == 1 and not _thousands_stand_out(column, min(column.marks), missing):
        return min(column.marks), None
    at = int(ambiguous.argmax())
    example = as_text(column.raw[at])
    written = {mark for cell in column.raw[ambiguous] for mark in ".," if mark in cell}
    if not column.marks and len(written) == 1:
        if seen == written:
            return min(seen), None
        if len(seen) == 1:
            return min(seen), Caution(
                f"'{example}' was read as thousands, since other columns have the decimal mark "
                f"'{min(seen)}'.",
                "If that is wrong, mend the column.",
            )
        # 1.560 beside 480 is how some locales write thousands.
        whole = np.abs(column.point[(column.kinds == NUMBER) & ~ambiguous])
        least = {";": 0, ",": np.inf}.get(sheet.guesses.get("separator", ""), 50)
        if written == {"."} and not (whole >= least).any():
            return ".", None
    raise InputError(
        f"row {rows[at]}: '{example}' could be {column.point[at]:g} or {column.comma[at]:g}. "
        'Say which mark is the decimal one: decimal = "." or decimal = ",".'
    )


def _thousands_stand_out(column: Cells, decimal: str, missing: Collection[str | float]) -> bool:
    """Whether some cells stand out as 2.512 does among cells like 2,51, in a log that went on under
    another locale.
    """
    sizes = np.abs(without_marks(column.numbers(decimal, strict=True), missing, decimal))
    as_thousands = column.ambiguous & (sizes >= 1000)
    return bool(as_thousands.any() and not (sizes[~as_thousands] >= 100).any())
