"""The one model of a table for people to read. The modules beside it print it in each format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite

Cell = str | float | None
Rows = list[list[str]]  # the first holds the headings


class Strong(str):
    """A cell or a note that must not be missed."""


class Minor(str):
    """The name of a row that belongs to the one above it."""


@dataclass(frozen=True)
class Sheet:
    """The first row holds the headings. None and NaN are empty cells.

    Round a number by giving it as text: in a workbook it is a number again, with those digits.
    """

    title: str = ""
    notes: Sequence[str] = ()
    rows: Sequence[Sequence[Cell]] = ()
    continues: bool = False  # a part of the sheet before it, under a lesser heading
    keys: int = 1  # the leading columns that name a row, and recur when a wide table is split
    tab: str = ""  # the worksheet's name, if it is not the title

    def texts(self) -> Rows:
        return [[one_line(cell) for cell in row] for row in self.rows]


def is_number(text: str) -> bool:
    return re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) is not None


def one_line(cell: Cell) -> str:
    if isinstance(cell, str):
        line = " ".join("".join(c if c.isprintable() else " " for c in cell).split())
        return Strong(line) if isinstance(cell, Strong) else line
    return f"{cell:.6g}" if cell is not None and isfinite(cell) else ""
