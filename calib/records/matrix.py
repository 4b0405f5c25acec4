"""A catalogue's table, with one quantity across its top → a record with a row for each cell."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from calib.errors import Caution, InputError, located
from calib.formats.fit_file import Data, Matrix
from calib.records.assemble import assemble
from calib.records.cells import NUMBER, TEXT, as_text, kind_of, read_cell
from calib.records.headings import split_unit, unbracketed
from calib.records.number_formats import PERCENT, PLAIN
from calib.records.reader import sheet_of
from calib.records.record import Column, EmptyColumns, Record
from calib.records.sheet import Row, Sheet, rows_studied
from calib.records.shown import in_unit
from calib.records.traces import headed
from calib.units import conversion, is_unit, parse_unit

CAPTION_ROWS = 4  # above the headings, in which a title may give a unit
# As in "10", "10 psi", "0,5 (bar)" and "P2 = 10 psi".
_VALUE = re.compile(r"(?:[^=]*=)?\s*([+\-−]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?)\s*(.*)")
_PHRASE = re.compile(r"[^()\[\]]*[(\[](?:[^()\[\]]|\(\w+\))*[)\]]|[^()\[\]]+")

Texts = list[list[str]]


@dataclass(frozen=True)
class Top:
    """Where the values across the top lie. Rows and columns count from 0."""

    row: int
    span: range
    last: int  # of the header, which may go on with a row of units


def read_matrix(source: Path | pd.DataFrame, data: Data, matrix: Matrix) -> Record:
    """The columns beside the matrix are repeated for each cell, which keeps its row's number."""
    with located("the DataFrame" if isinstance(source, pd.DataFrame) else source):
        if matrix.across == matrix.cells:
            raise InputError("matrix: across and cells are the same quantity. Name two.")
        sheet = sheet_of(source, data)
        width = max(map(len, sheet.rows), default=0)
        head = sheet.rows[: rows_studied(data)]
        texts = [[*map(as_text, row), *[""] * (width - len(row))] for row in head]
        top = _top(texts, data)
        wide = _wide(sheet, texts, top, data, {})
        headings, is_percent = _as_shown(sheet, top)
        values, of_headings = _across(headings, wide)
        inside = _inside(wide, top)
        of_cells = next((column.unit for column in inside.values() if column.unit), None)
        units, warnings = _units(texts, top, matrix, of_headings, of_cells, data)
        # Cells such as 70 % or "12 L/h" are read as they would be under a heading with that unit.
        waiting = [c for c, x in inside.items() if not x.unit and (x.is_percent or x.is_text.any())]
        if waiting and (unit := units[matrix.cells]):
            wide = _wide(sheet, texts, top, data, dict.fromkeys(waiting, unit))
        long = _long(wide, top, values, is_percent, matrix, units)
        return replace(long, warnings=(*long.warnings, *warnings))


def _as_shown(sheet: Sheet, top: Top) -> tuple[list[str], bool]:
    """The headings across the top with their formats' units, and whether those are per cent."""
    headings, is_percent = [], False
    for c in top.span:
        cell = sheet.rows[top.row][c]
        form = (sheet.formats[c][top.row] if c in sheet.formats else None) or PLAIN
        if form.unit and not isinstance(cell, str):
            cell = f"{as_text(cell * form.scale)} {form.unit}"
            is_percent |= form.kind == PERCENT
        headings.append(as_text(cell))
    return headings, is_percent


def _inside(wide: Record, top: Top) -> dict[int, Column]:
    return {c.position - 1: c for c in wide.columns if c.position and c.position - 1 in top.span}


def _value(text: str) -> tuple[str, str | None] | None:
    """A heading's number, as written, and its unit."""
    if kind_of(text) == NUMBER:
        return text, None
    found = _VALUE.fullmatch(text)
    if not found or kind_of(found[1]) != NUMBER:
        return None
    unit = unbracketed(found[2])
    return (found[1], unit or None) if not unit or is_unit(unit) else None


def _top(texts: Texts, data: Data) -> Top:
    """The first row with values side by side, and none above a column of numbers to their left."""
    stated = [k - 1 for k in data.header_rows or () if k <= len(texts)]
    for k in stated or range(len(texts)):
        has_value = [_value(text) is not None for text in texts[k]]
        if stated and has_value:
            has_value[0] = False  # whatever the corner holds
        if sum(has_value) < (1 if stated else 2):
            continue
        start = has_value.index(True)
        span = range(start, [*has_value, False].index(False, start))
        has_units = k + 1 < len(texts) and NUMBER not in map(kind_of, texts[k + 1])
        last = max(stated, default=k + has_units)
        below = next((row for row in texts[last + 1 :] if NUMBER in map(kind_of, row)), [])
        fills = len(span) > 1 and start > 0 and any(map(_value, below[:start]))
        is_preamble = texts[k][0].endswith(":") or (k > 0 and _is_data(texts[k], texts[k - 1]))
        if stated or (fills and not is_preamble):
            if any(has_value[span.stop :]) or len(set(texts[k][start : span.stop])) < len(span):
                raise InputError(
                    f"matrix: the values in row {k + 1} repeat or have a gap, as if two tables "
                    "stood side by side. Give each a sheet of its own."
                )
            return Top(k, span, last)
    raise InputError(
        "matrix: no row has numbers across the top, to the right of a column of readings. State "
        "that row, as in header_rows = [3], or remove matrix if the table has plain headings."
    )


def _is_data(row: list[str], above: list[str]) -> bool:
    """Whether every cell has a heading of its own above it, as in a plain table."""
    headings = [heading for text, heading in zip(row, above, strict=True) if text]
    return len(set(headings)) == len(headings) and all(kind_of(h) == TEXT for h in headings)


def _wide(sheet: Sheet, texts: Texts, top: Top, data: Data, units: Mapping[int, str]) -> Record:
    """The table as it stands, under one row of plain headings. `units` are by column."""
    headings = [
        f"under {text}".translate({ord(mark): " " for mark in "[]()"}) + " of the matrix"
        if c in top.span
        else _side_heading(texts, top, c)
        for c, text in enumerate(texts[top.row])
    ]
    headings = [headed(text, units.get(c)) for c, text in enumerate(headings)]
    rows: list[Row] = [*sheet.rows[: top.last], [*headings], *sheet.rows[top.last + 1 :]]
    wide = assemble(
        replace(sheet, rows=rows), data.model_copy(update={"header_rows": [top.last + 1]})
    )
    # A column without cells is no fault here: the device may not work so far.
    return replace(
        wide, warnings=tuple(w for w in wide.warnings if not isinstance(w, EmptyColumns))
    )


def _side_heading(texts: Texts, top: Top, c: int) -> str:
    """The heading of a side column.

    It may stand in the caption's row, above its unit, or share the corner with the caption.
    """
    words = [row[c] for row in texts[top.row : top.last + 1] if row[c]]
    if top.row and (not words or (len(words[0]) > 1 and is_unit(unbracketed(words[0])))):
        words = [text for text in (texts[top.row - 1][c], *words) if text]
    words = list(dict.fromkeys(text.split("\\")[0].strip() for text in words))
    if len(words) > 1 and is_unit(unbracketed(words[-1])):
        words[-1] = f"[{unbracketed(words[-1])}]"
    return " ".join(words)


def _across(headings: list[str], wide: Record) -> tuple[list[float], str | None]:
    """The values across the top, in the first unit that a heading has."""
    written = [found for found in map(_value, headings) if found]
    readings = np.array([read_cell(number)[1:] for number, _ in written])
    is_comma = wide.guesses.get("decimal") == "," or np.isnan(readings[:, 0]).any()
    chosen, other = readings.T[::-1] if is_comma else readings.T
    numbers = [float(b if np.isnan(a) else a) for a, b in zip(chosen, other, strict=True)]
    first = next((unit for _, unit in written if unit), None)
    for k, (_, unit) in enumerate(written):
        if first and unit and unit != first:
            with located(f"matrix: the heading '{headings[k]}'"):
                datum = parse_unit(first).datum
                in_si = conversion(unit, first, datum).to_si(numbers[k])
                numbers[k] = conversion(first, first, datum).from_si(in_si)
    return numbers, first


def _units(
    texts: Texts,
    top: Top,
    matrix: Matrix,
    of_headings: str | None,
    of_cells: str | None,
    data: Data,
) -> tuple[dict[str, str | None], list[Caution]]:
    """The matrix's units, from a caption that names the quantity, or else from the only one that
    could be meant.
    """
    start, stop = top.span.start, top.span.stop
    above = texts[max(top.row - CAPTION_ROWS, 0) : top.row]
    sides = {_side_heading(texts, top, c) for c in range(len(texts[0])) if c not in top.span}
    corner = [text.partition("\\")[2] for text in texts[top.row][:start]]
    spanning = [*corner, *(text for row in above[-2:] for text in row[start:stop])]
    beneath = [text for row in texts[top.row + 1 : top.last + 1] for text in row[start:stop]]
    titles = [text for row in above for text in row if text not in sides]
    near, captions = _phrases([*spanning, *beneath]), _phrases([*titles, *corner, *beneath])

    units: dict[str, str | None] = {matrix.across: of_headings, matrix.cells: of_cells}
    warnings = []
    for name in units:
        first_word = name.casefold().split("_")[0]
        naming = {p for p in captions if first_word in re.split(r"[\W_]+", p[0].casefold())}
        near -= naming
        if len(found := {unit for _, unit in naming}) == 1:
            named = found.pop()
            own = units[name] = units[name] or named
            if name not in data.units and not _are_alike(own, named):
                warnings.append(
                    Caution(
                        f"A caption has {name} in {named}, but its cells show {own}, and it was "
                        "read so.",
                        "Make the two agree, or state the right one under units.",
                    )
                )
    lacking = [name for name in units if not units[name] and name not in data.units]
    near = {p for p in near if p[1] not in (of_headings, of_cells, *data.units.values())}
    if len(lacking) != 1 or len({unit for _, unit in near}) != 1:
        return units, warnings
    (name,), (words, unit) = lacking, min(near)
    warning = Caution(
        f"The unit of {name} was taken from the caption '{words}'.",
        f'To settle it, give units = {{ {name} = "{unit}" }}.',
    )
    return units | {name: unit}, [*warnings, warning] if words else warnings


def _are_alike(unit: str, other: str) -> bool:
    one = in_unit(np.ones(1), unit, other)
    return one is not None and bool(np.isclose(one[0], 1))


def _phrases(texts: list[str]) -> set[tuple[str, str]]:
    """Words and their unit: "Suction (L/h) at outlet pressure (bar)" has two such."""
    pieces = [piece.strip() for text in texts for piece in _PHRASE.findall(text)]
    split = [
        ("", unbracketed(p)) if len(p) > 1 and is_unit(unbracketed(p)) else split_unit(p)
        for p in pieces
    ]
    return {(words, unit) for words, unit in split if unit}


def _long(
    wide: Record,
    top: Top,
    values: list[float],
    is_percent: bool,
    matrix: Matrix,
    units: dict[str, str | None],
) -> Record:
    inside = _inside(wide, top)
    beside = [c for c in wide.columns if not c.position or c.position - 1 not in top.span]
    if not inside:
        raise InputError(f"matrix: no cells were found below row {top.row + 1}. Check header_rows.")
    cells = np.column_stack([_cells(wide, c, units[matrix.cells]) for c in inside.values()])
    rows, at = np.nonzero(np.isfinite(cells))
    is_headed = np.zeros(len(wide), dtype=bool)
    for column in (c for c in beside if c.position):
        is_headed |= np.isfinite(column.values) | (column.is_text & column.is_label)
    for row in wide.rows[rows[~is_headed[rows]]][:1]:
        raise InputError(
            f"matrix: row {row} has cells, and no value beside them. If another table begins "
            "there, give last_row; if cells were merged, give fill_down."
        )

    def made(name: str, numbers: np.ndarray, is_percent: bool) -> Column:
        is_text = np.zeros(len(numbers), bool)
        return Column(name, units[name], None, numbers, is_text, numbers, is_percent=is_percent)

    across = np.array([values[c - top.span.start] for c in inside])
    long = replace(wide, columns=tuple(beside)).take(rows)
    added = (
        made(matrix.across, across[at], is_percent),
        made(matrix.cells, cells[rows, at], any(c.is_percent for c in inside.values())),
    )
    return replace(long, columns=(*long.columns, *added))


def _cells(wide: Record, column: Column, unit: str | None) -> np.ndarray:
    numbers = wide.numbers(column)
    converted = in_unit(numbers, column.unit, unit) if column.unit and unit else numbers
    if converted is None:
        raise InputError(
            f"matrix: the cells {column.name} are in {column.unit}, and others in {unit}. Give "
            "them one number format."
        )
    return converted
