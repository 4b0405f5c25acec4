"""Text with a separator, or in aligned columns."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from calib.arrays import Array
from calib.errors import Caution, InputError
from calib.formats.fit_file import Layout
from calib.records.bulk import count_lines, parse_in_bulk
from calib.records.cells import NUMBER, STAMP, as_text, kind_of
from calib.records.encoding import to_utf8
from calib.records.labview import is_labview, labview_sheet
from calib.records.separators import NO_SEPARATOR, guess_separator, split_lines
from calib.records.sheet import HEAD, Row, Sheet, as_columns, check_size, rows_studied

LONGEST_LINE = 1_000_000
_SPARE_BYTES = 8  # a later stamp may have a fraction that the first ones lack
_WORDS = {"tab": "\t", "space": " "}


def text_sheet(content: bytes, layout: Layout) -> Sheet:
    content, encoding, warnings = to_utf8(content, layout.encoding)
    length = count_lines(content)
    head = _lines(content, studied := rows_studied(layout))
    if not any(line.strip() for line in head):
        raise InputError("the file is empty. Check that it was saved.")
    check_size(length, 1)
    if is_labview(head[0]):
        guesses = {"format": "LabVIEW measurement", "encoding": encoding}
        return labview_sheet(_lines(content), guesses, warnings)

    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', head[0], re.IGNORECASE)
    separator = _WORDS.get(layout.separator or "", layout.separator)
    begins = studied - HEAD
    table = head[begins:] if HEAD <= begins < len(head) else head  # a long preamble would mislead
    separator = separator or (declared[1] if declared else guess_separator(table))
    names = {"\t": "tab", " ": "space", NO_SEPARATOR: "none"}
    guesses = {"encoding": encoding, "separator": names.get(separator, separator)}
    rows = split_lines(head, separator)
    if declared:
        rows[0] = []
    check_size(length, max(map(len, rows)))
    warning = Caution(
        f"The file ends within row {length}, whose last number looks cut short.", "Check it."
    )
    warnings += (warning,) * _is_cut_short(content, separator)
    sheet = Sheet(rows, {"format": "text"} | guesses, warnings, delimited=True)
    if length <= studied:
        return sheet
    body = partial(_body, content, length, separator)
    return replace(
        sheet, rest=partial(body, _packed(rows, separator)), written=partial(_written, body)
    )


def _packed(head: list[Row], separator: str) -> dict[int, str]:
    """The columns of stamps, each with a type that holds its cells as bytes."""
    sizes = {
        column: len(as_text(cell))
        for row in head[-10:]
        for column, cell in enumerate(row)
        if kind_of(cell) == STAMP and separator != " "
    }
    return {column: f"S{size + _SPARE_BYTES}" for column, size in sizes.items()}


def _is_cut_short(content: bytes, separator: str) -> bool:
    """Whether the last line was cut, as when a logger loses power: no line end, and a cell shorter
    than those above it.
    """
    lines = content[-4096:].decode(errors="replace").split("\n")[1:][-20:]
    *above, last = [line.rstrip().rpartition(separator)[2].strip() for line in lines] or [""]
    lengths = [len(cell) for cell in above if kind_of(cell) == NUMBER]
    return kind_of(last) == NUMBER and len(lengths) > 1 and len(last) < min(lengths)


def _lines(content: bytes, most: int | None = None) -> list[str]:
    lines = list(islice(io.BytesIO(content), most))
    if max(map(len, lines), default=0) > LONGEST_LINE:
        raise InputError("a line is over a million characters long. Save one reading a row.")
    return [line.decode().rstrip("\r\n") for line in lines]


def _body(
    content: bytes,
    length: int,
    separator: str,
    types: dict[int, str],
    first: int,
    width: int,
    decimal: str | None,
) -> list[Array]:
    """The columns from row `first` on: by pandas where that is sure to give the same cells."""
    if len(separator.encode()) == 1:
        columns = parse_in_bulk(content, first, width, separator, decimal, types)
        if columns and len(columns[0]) == length - first:
            return columns
    return as_columns(split_lines(_lines(content), separator)[first:])


def _written(body: Callable[..., Any], first: int, width: int, column: int) -> Any:
    return body({column: "O"}, first, width, ".")[column]
