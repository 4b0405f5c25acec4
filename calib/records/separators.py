"""Parting lines into cells, and guessing what parts them."""

import csv
import re
from collections.abc import Iterable

from calib.records.aligned import split_aligned
from calib.records.cells import NUMBER, STAMP, TEXT, kind_of
from calib.records.sheet import Row
from calib.units import is_unit

NO_SEPARATOR = "\x1f"


def split_lines(lines: list[str], separator: str) -> list[Row]:
    """One row a line, so that rows keep their numbers. A cell of several lines leaves blanks."""
    if separator == " ":
        return split_aligned(lines)
    rows: list[Row] = []
    while len(rows) < len(lines):
        at = len(rows)
        span = 1
        if lines[at].count('"') % 2 and re.search(rf'(^|{re.escape(separator)})"', lines[at]):
            closing = (k for k, line in enumerate(lines[at + 1 : at + 5], 2) if line.count('"') % 2)
            span = next(closing, 1)
        cells = _cells(" ".join(lines[at : at + span]), separator)
        rows += [[] for _ in range(span - 1)] + [cells]
    return rows


def _cells(line: str, separator: str) -> Row:
    if '"' in line:
        try:
            return [*next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            pass
    return [*line.split(separator)]


def guess_separator(lines: list[str]) -> str:
    """The one that leaves most of the text as numbers. The rarer in prose wins a near tie."""
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // 60 + 1]
    worded = [line for line in filled if len(re.findall(r"[^\W\d_eE]", line)) > len(line) / 4]

    def score(separator: str) -> float:
        rows = [line.split() if separator == " " else _cells(line, separator) for line in sample]
        total = sum(_worth(row) for row in rows if len(row) > 1 or separator == NO_SEPARATOR)
        # A comma that no heading has is more likely a decimal mark.
        lone_comma = separator == "," and worded and not any(map(_has_separating_comma, worded))
        return total / 4 if lone_comma else total

    scores = {separator: score(separator) for separator in ("\t", ";", "|", ",", " ", NO_SEPARATOR)}
    best = max(scores.values())
    return next((s for s, score in scores.items() if best > 0 and score >= 0.7 * best), ",")


def _has_separating_comma(line: str) -> bool:
    unit = line.partition(", ")[2].strip()
    return "," in line and not (len(unit) > 1 and is_unit(unit))


def _worth(row: Iterable[str | float]) -> int:
    """Digits that came out as numbers, less those in cells that look like several numbers."""
    total = 0
    for cell in map(str, row):
        digits, kind = sum(map(str.isdigit, cell)), kind_of(cell)
        if kind in (NUMBER, STAMP):
            total += digits
        elif kind == TEXT and re.fullmatch(r"[-+\d\s.,;|eE]+", cell):
            total -= digits
    return total
