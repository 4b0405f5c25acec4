"""Which sheets of a workbook hold its tables, and which hold notes."""

from pathlib import Path
from typing import NamedTuple

from calib.formats.fit_file import Layout
from calib.records.cells import NUMBER, STAMP, TEXT, as_text, kind_of
from calib.records.headings import key, split_unit
from calib.records.reader import sheet_of
from calib.records.sheet import HEAD, Sheet


class Content(NamedTuple):
    has_numbers: bool
    is_table: bool  # it has two rows of two numbers
    headings: frozenset[str]  # the words of its rows that have several


def data_sheets(path: Path, names: list[str]) -> tuple[list[str], list[str]]:
    """The sheets of readings, and the others that hold numbers, which a user should hear of.

    Sheets of readings are alike, so one that shares no heading with the rest is none of them.
    """
    contents = {name: _content(sheet_of(path, Layout(sheet=name))) for name in names}
    numbered = [name for name in names if contents[name].has_numbers]
    tables = [name for name in numbered if contents[name].is_table]

    def is_like_a_table(name: str) -> bool:
        shared = (contents[name].headings & contents[t].headings for t in tables if t != name)
        return any(len(words) >= (1 if name in tables else 2) for words in shared)

    alike = [name for name in numbered if is_like_a_table(name)]
    unheaded = [name for name in tables if not contents[name].headings]
    chosen = {*alike, *unheaded} if len({*alike} & {*tables}) > 1 else {*alike, *tables}
    taken = [name for name in numbered if name in chosen or not chosen]
    return taken, [name for name in numbered if name not in taken]


def _content(sheet: Sheet) -> Content:
    counts, headings = [], set()
    for row in sheet.rows[:HEAD]:
        kinds = [kind_of(cell) for cell in row]
        counts.append(sum(kind in (NUMBER, STAMP) for kind in kinds))
        words = [as_text(cell) for cell, kind in zip(row, kinds, strict=True) if kind == TEXT]
        if len(words) > 1 or (words and counts[-1] > 1):
            headings |= {key(split_unit(word)[0]) for word in words}
    return Content(any(counts), sum(count > 1 for count in counts) > 1, frozenset(headings))
