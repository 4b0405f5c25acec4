"""Text with a separator, or in aligned columns."""

import io
import re
from functools import partial
from itertools import islice

import pandas as pd

from calib.errors import InputError
from calib.formats.fit_file import Layout
from calib.records.bulk import count_lines, parse_in_bulk
from calib.records.cells import NUMBER, kind_of
from calib.records.encoding import to_utf8
from calib.records.labview import is_labview, labview_sheet
from calib.records.separators import NO_SEPARATOR, guess_separator, split_lines
from calib.records.sheet import HEAD, Row, Sheet, as_frame, check_size

LONGEST_LINE = 1_000_000
_WORDS = {"tab": "\t", "space": " "}


def text_sheet(content: bytes, layout: Layout) -> Sheet:
    content, encoding = to_utf8(content, layout.encoding)
    length = count_lines(content)
    head = _lines(content, HEAD)
    if not any(line.strip() for line in head):
        raise InputError("the file is empty. Check that it was saved.")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', head[0], re.IGNORECASE)
    separator = _WORDS.get(layout.separator or "", layout.separator)
    separator = separator or (declared[1] if declared else guess_separator(head))
    names = {"\t": "tab", " ": "space", NO_SEPARATOR: "none"}
    guesses = {"encoding": encoding, "separator": names.get(separator, separator)}
    check_size(length, 1)

    if is_labview(head[0]):
        separator = "," if "Separator,Comma" in head[:10] else "\t"
        rows: list[Row] = [[*line.split(separator)] for line in _lines(content)]
        return labview_sheet(rows, {"format": "LabVIEW measurement", "encoding": encoding})
    rows = split_lines(head, separator)
    if declared:
        rows[0] = []
    check_size(length, max(map(len, rows)))
    rest = partial(_rest, content, length, separator) if length > HEAD else None
    warning = f"The file ends within row {length}, whose last number looks cut short. Check it."
    warnings = (warning,) * _is_cut_short(content, separator)
    return Sheet(rows, {"format": "text"} | guesses, warnings, rest=rest, delimited=True)


def _is_cut_short(content: bytes, separator: str) -> bool:
    """As when a logger loses power: no line end, and a cell shorter than those above it."""
    lines = content[-4096:].decode(errors="replace").split("\n")[1:][-20:]
    *above, last = [line.rstrip().rpartition(separator)[2].strip() for line in lines] or [""]
    lengths = [len(cell) for cell in above if kind_of(cell) == NUMBER]
    return kind_of(last) == NUMBER and len(lengths) > 1 and len(last) < min(lengths)


def _lines(content: bytes, most: int | None = None) -> list[str]:
    lines = list(islice(io.BytesIO(content), most))
    if max(map(len, lines), default=0) > LONGEST_LINE:
        raise InputError("a line is over a million characters long. Save one reading a row.")
    return [line.decode().rstrip("\r\n") for line in lines]


def _rest(
    content: bytes, length: int, separator: str, first: int, width: int, decimal: str | None
) -> pd.DataFrame:
    """The rows from `first` on: by pandas where that is sure to give the same cells."""
    if len(separator.encode()) == 1:
        frame = parse_in_bulk(content, first, width, separator, decimal)
        if frame is not None and len(frame) == length - first:
            return frame
    return as_frame(split_lines(_lines(content), separator)[first:])
