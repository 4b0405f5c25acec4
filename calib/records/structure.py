"""Where in a sheet the table lies: its header, its first row, and which rows are not data."""

import re
from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.records.cells import EMPTY, NUMBER, STAMP, TEXT, Cells, as_text, kind_of
from calib.records.headings import is_units_row, says_a_unit
from calib.records.sheet import Row

_RULE = re.compile(r"[-=_*+|: ]*")
_COMMENT = re.compile(r"#(?![\w/]+[!?]|n/a|н/д)|//", re.IGNORECASE)
_TOTAL = r"(grand |sub)?totals?|sum|mean|average|avg"
_TOTAL += "|разом|[ув]сього|сума|середнє|итого|всего|сумма|среднее"
_STATISTIC = r"median|min(imum)?|max(imum)?|(standard|std?\.?) ?dev(iation)?"
_STATISTIC += "|st?d|variance|count|uncertainty"
_TOTALS, _SUMMARIES = (
    re.compile(rf"({words})( values?| знач\w+| of .+)?[.:]*", re.IGNORECASE)
    for words in (_TOTAL, f"{_TOTAL}|{_STATISTIC}")
)


@dataclass(frozen=True)
class Structure:
    header: list[int]
    first: int
    core: list[int]  # the columns that are mostly numbers


def find_structure(rows: list[Row], header: list[int] | None, first: int | None) -> Structure:
    """Indices count from 0. What is given is kept."""
    kinds = np.full((len(rows), max(map(len, rows), default=0)), EMPTY)
    for k, row in enumerate(rows):
        kinds[k, : len(row)] = [kind_of(cell) for cell in row]
    if header and max(header) >= len(rows):
        raise InputError(f"there is no row {max(header) + 1} to be a header. Check header_rows.")
    below = first if first is not None else max(header) + 1 if header else 0
    numbers = (kinds == NUMBER) | (kinds == STAMP)
    counts = numbers[below:].sum(axis=0)
    if not counts.any():
        raise InputError(
            "no rows of numbers were found. Check the separator, the sheet and first_row; "
            "`calib inspect` shows how a file is read."
        )
    core = np.flatnonzero((counts >= counts.max() / 2) | (counts >= 10)).tolist()
    values, words = numbers[:, core].sum(axis=1), (kinds[:, core] == TEXT).sum(axis=1)

    if header is None:
        worded = (kinds == TEXT).sum(axis=1)
        is_heading = (words > values) & (worded >= min(2, len(core)))
        for k in np.flatnonzero((words > 0) & (values == 0) & ~is_heading).tolist():
            is_heading[k] = k > 0 and is_heading[k - 1] and is_units_row(rows[k], core)
        for k in np.flatnonzero(is_heading).tolist():
            is_heading[k] = not _RULE.fullmatch("".join(map(as_text, rows[k])))
        top = first if first is not None else _first_data(values * (words == 0), is_heading)
        header = _header_above(rows, kinds, core, is_heading, top)
        if not header and top and words[top - 1] and (words + values)[top - 1] == len(core):
            header = [top - 1]  # headings that are themselves numbers, but for the first
        if header and first is None:
            header = _first_copy(rows, header, is_heading, values)
        first = first if first is not None or header else top
    return Structure(header, first if first is not None else max(header, default=-1) + 1, core)


def _first_data(values: Array, is_heading: Array) -> int:
    """The start of the first sizeable run of numbers. A preamble may hold a small one."""
    part = np.cumsum(is_heading)
    sizes = np.bincount(part, weights=values)
    chosen = np.argmax((sizes >= sizes.max() / 4) | (sizes >= 30))
    return int(np.argmax((part == chosen) & (values > 0)))


def _first_copy(rows: list[Row], header: list[int], is_heading: Array, values: Array) -> list[int]:
    """Under the same header, a short run of numbers above is the first section, not a preamble."""
    for start in np.flatnonzero(is_heading[: header[0]]).tolist():
        copy = [k - header[0] + start for k in header]
        is_same = all(
            _filled(rows[a]) == _filled(rows[b]) for a, b in zip(copy, header, strict=True)
        )
        if is_same and values[copy[-1] + 1 : header[0]].any():
            return copy
    return header


def _header_above(
    rows: list[Row], kinds: Array, core: list[int], is_heading: Array, top: int
) -> list[int]:
    candidates = np.flatnonzero(is_heading[:top]).tolist()
    if not candidates:
        return []
    header = [candidates[-1]]
    # A caption of a cell or two may stand between the true header and the data.
    for k in reversed(candidates[-3:-1]):
        sparse = (kinds[header[0]] != EMPTY).sum() <= len(core) / 2
        if sparse and not is_units_row(rows[header[0]], core) and (kinds[k, core] == TEXT).all():
            header = [k]
    while header[0] > 0 and len(header) < 4:
        above = header[0] - 1
        named = [k for k in header if not is_units_row(rows[k], core)]
        names = ["".join(as_text(rows[k][c]) for k in named if c < len(rows[k])) for c in core]
        worded = kinds[above] == TEXT
        if not named:
            belongs = worded[core].sum() > len(core) / 2 or worded.sum() > 1
            if not belongs and not worded.any() and above and is_heading[above - 1]:
                above, belongs = above - 1, True
        elif len(set(names) - {""}) < len(core):
            belongs = worded[1:].any() and not as_text(rows[above][0]).endswith(":")
        else:
            # Headings that span columns tell themselves from a preamble by their units.
            spans = worded[1:].any() and not (kinds[above] == NUMBER).any()
            belongs = len(core) > 2 and worded[core].all()
            belongs |= spans and any(says_a_unit(as_text(cell)) for cell in rows[above])
        if not belongs:
            break
        header.insert(0, above)
    return header


def without_caption(rows: list[Row], where: Structure) -> Structure:
    """The structure without a caption: where captions are expected, a lone "A" below the headings
    is one, and not amperes.
    """
    if len(where.header) < 2 or len(cells := _filled(rows[where.header[-1]])) != 1:
        return where
    if len(cells[0]) > 1 and not says_a_unit(_filled(rows[where.header[-2]])[0]):
        return where
    return Structure(where.header[:-1], where.header[-1], where.core)


def caption_above(rows: list[Row], where: Structure) -> str:
    """The lone text that stands last before the header, or before the data if there is none."""
    above = (
        cells
        for row in reversed(rows[: min([*where.header, where.first])])
        if (cells := _filled(row))
    )
    cells = next((cells for cells in above if not _RULE.fullmatch("".join(cells))), ())
    return cells[0] if len(cells) == 1 and kind_of(cells[0]) == TEXT else ""


def rows_to_skip(
    columns: list[Cells], core: list[int], top: list[Row], caption: str
) -> dict[int, str]:
    """The rows below the header that are not data, each with what it is.

    Any other text among the numbers is kept, to be reported as the error that it probably is.
    """
    kinds = np.array([columns[c].kinds for c in core])
    values, words = ((kinds == NUMBER) | (kinds == STAMP)).any(axis=0), (kinds == TEXT).any(axis=0)
    doubtful = ~values | words
    remarks = _remarks(
        [column for c, column in enumerate(columns[: max(core)]) if c not in core], values
    )
    doubtful[list(remarks)] = True
    last = len(doubtful) - 1 - int(np.argmax(~doubtful[::-1]))
    # A logger that restarts writes these again. The first caption may also come again, as one.
    headings = {_filled(row) for row in top} - {(caption,)}

    skipped: dict[int, str] = {}
    for k in np.flatnonzero(doubtful).tolist():
        cells = _filled([column.raw[k] for column in columns])
        has_values, has_words = values[k], words[k]
        if k in remarks:
            skipped[k] = remarks[k]
        elif not cells or (_RULE.fullmatch("".join(cells)) and max(map(len, cells)) > 2):
            skipped[k] = "blank"
        elif cells in headings:
            skipped[k] = "repeated header"
        elif _COMMENT.match(cells[0]):
            skipped[k] = "comment"
        elif _SUMMARIES.fullmatch(cells[0]):
            skipped[k] = "summary"
        elif k > last and (
            not has_values
            or k - 1 in skipped
            or (len(cells) <= 2 < len(core))
            or cells[0][-1] == ":"
        ):
            if has_words or len(cells) == 1 or k - 1 in skipped:
                skipped[k] = "footer"
        elif len(cells) == 1 and len(columns) > 1 and kind_of(cells[0]) == TEXT:
            skipped[k] = "caption"
    return skipped


def _remarks(label_columns: list[Cells], has_values: Array) -> dict[int, str]:
    """Rows that their label marks as totals or comments. "Max" or "SD" does so only at the end."""
    remarks: dict[int, str] = {}
    for column in label_columns:
        labelled = np.flatnonzero((column.kinds == TEXT) & has_values)
        texts = {cell: as_text(cell) for cell in set(column.raw[labelled])}
        totals = {cell for cell, text in texts.items() if _TOTALS.fullmatch(text)}
        comments = {cell for cell, text in texts.items() if re.match(r"(#|//)\s*[^\W\d]{2}", text)}
        found = {
            int(k): "summary" if column.raw[k] in totals else "comment"
            for k in (labelled if totals or comments else ())
            if column.raw[k] in totals | comments
        }
        for k in labelled[::-1]:
            if not _SUMMARIES.fullmatch(texts[column.raw[k]]):
                break
            found[int(k)] = "summary"
        if len(found) < has_values.sum() * 0.75:  # or else they are just the labels
            remarks |= found
    return remarks


def _filled(row: Row) -> tuple[str, ...]:
    return tuple(text for cell in row if (text := as_text(cell)))
