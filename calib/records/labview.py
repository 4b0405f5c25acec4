"""LabVIEW's text measurement files (.lvm)."""

import re

import numpy as np

from calib.arrays import Array
from calib.errors import Caution, InputError
from calib.records.segments import Segment, times_of
from calib.records.sheet import Cell, Row, Sheet, check_size
from calib.records.traces import headed, on_one_axis, seconds_in

_X = "X_Value"
_ESCAPE = re.compile(r"\\([0-7][0-9A-Fa-f])")  # a separator, a line end or a backslash, in hex


def is_labview(first_line: str) -> bool:
    return first_line.startswith("LabVIEW Measurement")


def labview_sheet(
    lines: list[str], guesses: dict[str, str], warnings: tuple[Caution, ...]
) -> Sheet:
    """One table with one column of times. Headers are blanked, so that rows keep their numbers."""
    stated = (found[1] for line in lines[:30] if (found := re.match(r"Separator(\W)", line)))
    separator = next(stated, "," if lines[0].startswith("LabVIEW Measurement,") else "\t")
    header, headings, segments = _segments(lines, separator)
    x_columns = {
        column: max(k for k in range(column) if headings[k] == _X)
        for column in range(len(headings))
        if headings[column] != _X
    }
    first = segments[0]
    main = first.longest(list(x_columns))
    unit = first.x_unit(main)
    times, doubts = times_of(segments, x_columns, unit)

    is_time = seconds_in(unit) or first.tag("X_Dimension", main) in ("Time", "")
    names = [headed(headings[c], _unescaped(first.tag("Y_Unit_Label", c))) for c in x_columns]
    table: list[Row] = [[] for _ in range(header)]
    table.append([headed("time" if is_time else _X, unit), *names])
    for line, row in _rows(segments, times, main):
        table += [[] for _ in range(line - len(table))] + [row]
    # Version 1 does not state its decimal mark.
    has_comma = separator != "," and re.search(r"\d,\d", lines[first.lines[0]])
    decimal = first.tag("Decimal_Separator", 1) or ("," if has_comma else ".")
    decimal = "," if decimal == "," else "."
    return Sheet(table, guesses, (*warnings, *doubts), header=[header], decimal=decimal)


def _segments(lines: list[str], separator: str) -> tuple[int, list[str], list[Segment]]:
    """The line of the headings, the headings, and the runs of data with the tags in force."""
    tags: dict[str, list[str]] = {}
    segments: list[Segment] = []
    headings: list[str] = []
    units: list[str] = []
    header, is_special, is_new = 0, False, True
    for line, text in enumerate(lines):
        cells = text.split(separator)
        tag = cells[0].strip()
        if is_special or tag == "***Start_Special***":
            is_special = tag != "***End_Special***"
        elif tag == _X:
            names, labels = _trimmed(cells), _trimmed(tags.get("Y_Unit_Label", []))
            if headings and (names, labels) != (headings, units):
                raise InputError(
                    f"row {line + 1} starts other channels or units. Save each part by itself."
                )
            header, headings, units = header or line, names, labels
        elif not headings or (tag and isinstance(_cell(tag), str)):
            tags[tag] = cells
            is_new |= tag in ("X0", "Delta_X", "Time")
        elif any(map(str.strip, cells)):
            if is_new:
                segments.append(Segment(dict(tags)))
            is_new = False
            segments[-1].lines.append(line)
            segments[-1].rows.append([_cell(cell) for cell in cells])
    if len(headings) < 2 or not segments:
        raise InputError("this LabVIEW file has no data below an X_Value row. Save it again.")
    rows = [row for segment in segments for row in segment.rows]
    width = max(len(headings), *map(len, rows))
    check_size(len(rows), width)
    for row in rows:
        row += [""] * (width - len(row))
    return header, headings + [""] * (width - len(headings)), segments


def _rows(segments: list[Segment], times: dict[int, Array], main: int) -> list[tuple[int, Row]]:
    """The rows, each with its line number.

    Where channels differ in their times, the rows are laid out anew.
    """
    lines = [line for segment in segments for line in segment.lines]
    cells = np.array([row for segment in segments for row in segment.rows], dtype=object)
    filled = {column: cells[:, column] != "" for column in times}
    if all(np.array_equal(x[filled[c]], times[main][filled[c]], True) for c, x in times.items()):
        table = np.column_stack([times[main].astype(object), cells[:, list(times)]])
        return list(zip(lines, table.tolist(), strict=True))
    for column, x in times.items():
        if (untimed := filled[column] & np.isnan(x)).any():
            raise InputError(f"row {lines[untimed.argmax()] + 1} has a reading with no X. Mend it.")
    axis, rows = on_one_axis([x[filled[column]] for column, x in times.items()])
    table = np.full((len(axis), 1 + len(times)), "", dtype=object)
    table[:, 0] = axis
    for position, (column, at) in enumerate(zip(times, rows, strict=True), 1):
        table[at, position] = cells[filled[column], column]
    return list(enumerate(table.tolist(), lines[0]))


def _cell(text: str) -> Cell:
    """LabVIEW never groups thousands, so a comma in a number is its decimal mark."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return _unescaped(text)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text).strip()


def _trimmed(cells: list[str]) -> list[str]:
    texts = [_unescaped(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts if len(texts) > 1 else []
