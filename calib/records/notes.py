"""Values noted above a table, such as "Nozzle, mm | 60", which hold for all its rows."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from calib.records.cells import as_text
from calib.records.headings import read_headings
from calib.records.sheet import Row
from calib.units import is_unit
from calib.units.readings import share_in

_NOTE = re.compile(
    r"(?P<label>[^\W\d][^\t:=]*?)\s*[\t:=]\s*"
    r"(?P<number>[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)\s*(?P<unit>[^\s\d.,][^\t]*)?"
)
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}")


class Note(NamedTuple):
    name: str
    unit: str | None
    value: float

    def __str__(self) -> str:
        return f"{self.name} = {self.value:g} {self.unit or ''}".strip()


def notes_in(rows: Iterable[Row], decimal: str) -> Iterator[Note]:
    """The notes in rows that hold a label and one number, with one unit at most.

    `decimal` is the table's.
    """
    for row in rows:
        if not (found := _NOTE.fullmatch("\t".join(filter(None, map(as_text, row))))):
            continue
        label, after = found["label"], found["unit"]
        (heading,) = read_headings([[label]], [0], 1)
        if after and (not is_unit(after) or heading.unit not in (None, after)):
            continue
        if after and not heading.unit:
            (heading,) = read_headings([[f"{label} [{after}]"]], [0], 1)
        if all(isinstance(cell, str) for cell in row if as_text(cell)):
            grouped = _MAY_BE_THOUSANDS.fullmatch(found["number"])
            is_sure = not grouped or grouped["mark"] == decimal
        else:
            is_sure = not share_in(heading.unit)  # a workbook may hold 0.45 and show 45 %
        if is_sure:
            yield Note(heading.name, heading.unit, float(found["number"].replace(",", ".")))
