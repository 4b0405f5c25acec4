"""Readings such as <1.0, which say only on which side of a limit the truth lay."""

import re
from dataclasses import replace

import numpy as np

from calib.errors import InputError
from calib.records.cells import NUMBER, as_text, read_cell
from calib.setup.reading.table import Table

_BOUND = re.compile(r"([<≤>≥])=?(.+)")


def with_limits_as_readings(table: Table, name: str) -> tuple[Table, dict[int, int]]:
    """The table with a cell such as <1.0 read as its limit; and by row number, −1 if the truth lay
    below that and 1 if above.
    """
    column, record, sides = table.require(name), table.record, dict[int, int]()
    values, is_text = column.values, column.is_text
    for k in np.flatnonzero(column.is_text):
        found = _BOUND.fullmatch(as_text(column.cells[k]))
        if found and (limit := read_cell(found[2]))[0] == NUMBER:
            if not sides:
                values, is_text = values.copy(), is_text.copy()
            first, second = limit[1:] if record.guesses["decimal"] != "," else limit[:0:-1]
            values[k], is_text[k] = second if np.isnan(first) else first, False
            sides[int(record.rows[k])] = -1 if found[1] in "<≤" else 1
    if not sides:
        return table, {}
    if table.data.average > 1 or table.data.matrix or name in table.data.convert:
        raise InputError(
            f"row {min(sides)}, column '{column.name}': a limit cannot go with average, matrix "
            "or convert. Write it as a number, and give clipped_below or clipped_above."
        )
    read = replace(column, values=values, is_text=is_text)
    columns = tuple(read if each is column else each for each in record.columns)
    return replace(table, record=replace(record, columns=columns)), sides
