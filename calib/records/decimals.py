"""Which mark is the decimal one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calib.errors import InputError
from calib.records.cells import NUMBER, Cells, as_text, read_cell
from calib.records.sheet import Row, Sheet


def marks_in(rows: list[Row]) -> set[str]:
    """The decimal marks that these rows prove, or "?" if they only raise the question."""
    numbers = [read_cell(cell) for row in rows[:200] for cell in row]
    pairs = [(point, comma) for kind, point, comma in numbers if kind == NUMBER and point != comma]
    marks = {"," if np.isnan(point) else "." if np.isnan(comma) else "?" for point, comma in pairs}
    return marks - {"?"} or marks


def decimal_of(column: Cells, seen: set[str], rows: NDArray[Any], sheet: Sheet) -> tuple[str, str]:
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
