"""Text with a separator, or in aligned columns."""

import csv
import io
import re
import warnings
from collections.abc import Iterable
from functools import partial
from itertools import islice

import pandas as pd

from calib.errors import InputError
from calib.formats.fit_file import Layout
from calib.records.aligned import split_aligned
from calib.records.cells import NUMBER, STAMP, TEXT, kind_of
from calib.records.encoding import to_utf8
from calib.records.labview import is_labview, labview_sheet
from calib.records.sheet import Row, Sheet, as_frame, check_size
from calib.units import is_unit

HEAD = 1000  # lines studied for the layout
LONGEST_LINE = 1_000_000
_WORDS = {"tab": "\t", "space": " "}
_NO_SEPARATOR = "\x1f"


def text_sheet(content: bytes, layout: Layout) -> Sheet:
    content, encoding = to_utf8(content, layout.encoding)
    length = content.count(b"\n") + (not content.endswith(b"\n"))
    head = _lines(content, HEAD)
    if not any(line.strip() for line in head):
        raise InputError("the file is empty. Check that it was saved.")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', head[0], re.IGNORECASE)
    separator = _WORDS.get(layout.separator or "", layout.separator)
    separator = separator or (declared[1] if declared else _guess_separator(head))
    names = {"\t": "tab", " ": "space", _NO_SEPARATOR: "none"}
    guesses = {"encoding": encoding, "separator": names.get(separator, separator)}
    check_size(length, 1)

    if is_labview(head[0]):
        separator = "," if "Separator,Comma" in head[:10] else "\t"
        rows: list[Row] = [[*line.split(separator)] for line in _lines(content)]
        return labview_sheet(rows, {"format": "LabVIEW measurement", "encoding": encoding})
    rows = _split(head, separator)
    if declared:
        rows[0] = []
    check_size(length, max(map(len, rows)))
    rest = partial(_rest, content, length, separator) if length > HEAD else None
    return Sheet(rows, {"format": "text"} | guesses, rest=rest, delimited=True)


def _lines(content: bytes, most: int | None = None) -> list[str]:
    lines = list(islice(io.BytesIO(content), most))
    if max(map(len, lines), default=0) > LONGEST_LINE:
        raise InputError("a line is over a million characters long. Save one reading a row.")
    return [line.decode().rstrip("\r\n") for line in lines]


def _split(lines: list[str], separator: str) -> list[Row]:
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


def _guess_separator(lines: list[str]) -> str:
    """The one that leaves most of the text as numbers. The rarer in prose wins a near tie."""
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // 60 + 1]
    worded = [line for line in filled if len(re.findall(r"[^\W\d_eE]", line)) > len(line) / 4]

    def score(separator: str) -> float:
        rows = [line.split() if separator == " " else _cells(line, separator) for line in sample]
        total = sum(_worth(row) for row in rows if len(row) > 1 or separator == _NO_SEPARATOR)
        # A comma that no heading has is more likely a decimal mark.
        lone_comma = separator == "," and worded and not any(map(_has_separating_comma, worded))
        return total / 4 if lone_comma else total

    scores = {
        separator: score(separator) for separator in ("\t", ";", "|", ",", " ", _NO_SEPARATOR)
    }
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


def _rest(
    content: bytes, length: int, separator: str, first: int, width: int, decimal: str | None
) -> pd.DataFrame:
    """The rows from `first` on: by pandas where that is sure to give the same cells."""
    stream = io.BytesIO(content)
    for _ in range(first):
        stream.readline()
    if decimal not in (None, separator) and len(separator.encode()) == 1:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                warnings.simplefilter("error", pd.errors.ParserWarning)
                frame = pd.read_csv(
                    stream,
                    sep=r"\s+" if separator == " " else separator,
                    decimal=decimal,
                    names=range(width),
                    index_col=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=[""],
                )
            # Among spaces, an empty cell would shift its neighbours.
            shifted = separator == " " and not frame.count(axis=1).isin([0, width]).all()
            if len(frame) == length - first and not shifted:
                return frame
        except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError):
            pass
    return as_frame(_split(_lines(content), separator)[first:])
