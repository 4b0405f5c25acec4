"""What a cell holds: a number in either decimal convention, a time stamp, a gap or text."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from math import isfinite, isnan, nan
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib.arrays import Array
from calib.records.stamps import STAMP_PATTERN, stamps_by_form

EMPTY, MISSING, NUMBER, STAMP, TEXT = range(5)

MISSING_MARKS = frozenset(
    """- -- --- – — − na n/a n.a. n/d nan null none #n/a #na #div/0! #value! #num! #ref! #null!
    #name? н/д #н/д #дел/0! #діл/0! #знач! #число! #ссылка!""".split()  # noqa: SIM905
)
_TIDY = str.maketrans("０１２３４５６７８９．，－", "0123456789.,-") | str.maketrans(
    "−–‑\xa0\u202f\u2009\u2007’'Ddе Е", "---      eee e"
)


_PLUS_MINUS = re.compile(r"±|\+/-")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{thousands}\d{{3}})+|(?: \d{{3}})+)"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?", re.A)


_WITH_POINT, _WITH_COMMA = _grammar(r"\.", ","), _grammar(",", r"\.")


def read_cell(cell: Any) -> tuple[int, float, float]:
    """A cell's kind, then its value if the decimal mark is a point, and its value if that is a
    comma.
    """
    if isinstance(cell, str):
        return _read_text(cell)
    if isinstance(cell, bytes):
        return _read_text(cell.decode())
    if isnan(cell):
        return EMPTY, nan, nan
    return (NUMBER, cell, cell) if isfinite(cell) else (TEXT, nan, nan)


@lru_cache(maxsize=8192)
def _read_text(cell: str) -> tuple[int, float, float]:
    text = cell.strip()
    if not text:
        return EMPTY, nan, nan
    tidy = text.removeprefix('="').removesuffix('"').translate(_TIDY).strip()
    point = comma = nan
    if _WITH_POINT.fullmatch(tidy):
        point = float(tidy.replace(" ", "").replace(",", ""))
    if _WITH_COMMA.fullmatch(tidy):
        comma = float(tidy.replace(" ", "").replace(".", "").replace(",", "."))
    if isfinite(point) and isfinite(comma) and "e" in tidy.lower() and point != comma:
        # Nobody groups thousands before an exponent.
        point, comma = (point, nan) if "." in tidy else (nan, comma)
    if isfinite(point) or isfinite(comma):
        return NUMBER, point, comma
    if (pair := with_its_sd(text)) and (first := _read_text(pair[0]))[0] == NUMBER:
        return first
    if text.lower() in MISSING_MARKS:
        return MISSING, nan, nan
    return STAMP if STAMP_PATTERN.fullmatch(text) else TEXT, nan, nan


def with_its_sd(cell: object) -> tuple[str, str] | None:
    """Both numbers of a cell such as 0.787 ± 0.008."""
    parts = _PLUS_MINUS.split(cell) if isinstance(cell, str) else []
    return (parts[0], parts[1]) if len(parts) == 2 and kind_of(parts[1]) == NUMBER else None


def _read_all(cells: Array) -> Array:
    """What `read_cell` gives for each, as three rows."""
    if cells.dtype.kind == "S":
        cells = cells.astype(str).astype(object)
    written = np.fromiter((type(cell) is str for cell in cells), bool, len(cells))
    parsed = Cells.of(np.where(written, nan, cells).astype(float))
    read = np.array([parsed.kinds, parsed.point, parsed.comma])
    where, distinct = pd.factorize(cells[written])
    read[:, written] = np.reshape([_read_text(text) for text in distinct], (-1, 3))[where].T
    return read


def kind_of(cell: object) -> int:
    return read_cell(cell)[0]


def as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return " ".join(cell.split())
    if isinstance(cell, bytes):
        return as_text(cell.decode())
    return "" if isnan(cell) else f"{cell:.15g}"


def without_marks(
    values: NDArray[np.float64], missing: Collection[str | float], decimal: str
) -> NDArray[np.float64]:
    """The values with gaps for the `missing` marks, each read as its column was: 9.999 is 9999 only
    beside 1,5.
    """
    for mark in missing:
        _, point, comma = read_cell(mark)
        values = np.where(values == (point if decimal == "." else comma), nan, values)
    return values


@dataclass(frozen=True)
class Cells:
    """One column, before its decimal mark is settled."""

    raw: Array
    kinds: NDArray[np.int8]
    point: NDArray[np.float64]
    comma: NDArray[np.float64]

    @classmethod
    def of(cls, raw: Array, missing: Collection[str | float] = ()) -> "Cells":
        if raw.dtype.kind in "fiu":
            raw = point = comma = raw.astype(float, copy=False)
            kinds = np.full(len(raw), NUMBER, dtype=np.int8)
            if not (finite := np.isfinite(raw)).all():
                kinds[~finite] = np.where(np.isnan(raw[~finite]), EMPTY, TEXT)
        else:
            kinds, point = np.full(len(raw), STAMP, dtype=np.int8), np.full(len(raw), nan)
            comma, unread = point, np.ones(len(raw), bool)
            # A column of stamps need not be read one by one.
            if any(kind_of(cell) == STAMP for cell in raw[:: len(raw) // 5 + 1]):
                for _, rows in stamps_by_form(raw):
                    unread[rows] = False
            if unread.any():
                comma = point.copy()
                kinds[unread], point[unread], comma[unread] = _read_all(raw[unread])
        for mark in missing:
            kind, one, other = read_cell(mark)
            if kind == NUMBER:  # where the decimal mark matters, `without_marks` decides later
                value = nan if abs(one - other) > 0 else np.fmin(one, other)
                at = np.flatnonzero((point == value) | (comma == value))
                kinds[at[~(np.abs(point[at] - comma[at]) > 0)]] = MISSING
            else:
                worded = np.flatnonzero(kinds > NUMBER)
                kinds[[k for k in worded if as_text(raw[k]) == as_text(mark)]] = MISSING
        return cls(raw, kinds, point, comma)

    def take(self, rows: Any) -> "Cells":
        point = self.point[rows]
        if self.raw is self.point:
            return Cells(point, self.kinds[rows], point, point)
        return Cells(self.raw[rows], self.kinds[rows], point, self.comma[rows])

    @property
    def marks(self) -> set[str]:
        """The decimal marks that cells prove, by being numbers under one convention alone."""
        if self.point is self.comma:
            return set()
        point, comma = np.isfinite(self.point), np.isfinite(self.comma)
        return {m for m, proof in ((".", point & ~comma), (",", comma & ~point)) if proof.any()}

    @property
    def has_parsed_numbers(self) -> bool:
        """Whether any number came as such, and so without its spelling."""
        return self.raw is self.point or float in map(type, self.raw[self.kinds == NUMBER])

    @property
    def ambiguous(self) -> NDArray[np.bool_]:
        return np.abs(self.point - self.comma) > 0

    def numbers(self, decimal: str, strict: bool) -> NDArray[np.float64]:
        """The cells' numbers, with NaN where there is none.

        Unless `strict`, a cell may prove a decimal mark of its own.
        """
        chosen, other = (self.point, self.comma) if decimal == "." else (self.comma, self.point)
        if not strict and chosen is not other:
            chosen = np.where(np.isnan(chosen), other, chosen)
        is_number = self.kinds == NUMBER
        return chosen if is_number.all() else np.where(is_number, chosen, nan)
