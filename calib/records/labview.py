"""LabVIEW's text measurement files (.lvm)."""

from typing import Any

import numpy as np

from calib.errors import InputError
from calib.records.cells import EMPTY, NUMBER, as_text, kind_of, read_cell
from calib.records.sheet import Row, Sheet


def is_labview(first_line: str) -> bool:
    return first_line.startswith("LabVIEW Measurement")


def labview_sheet(rows: list[Row], guesses: dict[str, str]) -> Sheet:
    """Headers are blanked, so that rows keep their numbers, and the X column is filled in."""
    fields: dict[str, Row] = {}
    table: list[Row] = []
    headings: Row = []
    units: list[str] = []
    header, index, offset, last, special = 0, 0, 0.0, -np.inf, False

    def number(cell: Any) -> float:
        return float(np.fmax(*read_cell(as_text(cell).replace(",", "."))[1:]))

    for line, row in enumerate(rows):
        key = as_text(row[0])
        special = key == "***Start_Special***" or (special and key != "***End_Special***")
        if key == "X_Value" and not special:
            labels = [as_text(unit) for unit in fields.get("Y_Unit_Label", [])]
            if headings and (row, labels) != (headings, units):
                raise InputError(
                    f"row {line + 1} starts other channels or units. Save each part by itself."
                )
            header, headings, units = header or line, row, labels
        if special or not headings or kind_of(key) not in (EMPTY, NUMBER):
            fields[key] = row[1:]
            index = 0 if key == "X0" else index
            row = []
        elif not key and any(row):
            channels = zip(row[1:], fields.get("X0", []), fields.get("Delta_X", []), strict=False)
            clocks = {(number(x0), number(dx)) for cell, x0, dx in channels if cell and x0 and dx}
            if len(clocks) > 1:
                raise InputError("its channels have different times. Save each rate by itself.")
            start, step = clocks.pop() if clocks else (np.nan, np.nan)
            if index == 0:  # a segment that restarts its clock carries on from the one before
                offset = last + step - start if start <= last else 0.0
            last, index = offset + start + index * step, index + 1
            row = [last, *row[1:]]
        table.append(row)
    if not headings:
        raise InputError("this LabVIEW file has no X_Value row, so no data. Save it again.")

    is_time = as_text((fields.get("X_Dimension") or ["Time"])[0]) == "Time"
    units += [""] * len(headings)
    table[header] = [
        "time [s]" if name == "X_Value" and is_time else f"{name} [{unit}]" if unit else name
        for name, unit in zip(headings, ["", *units], strict=False)
    ]
    decimal = as_text((fields.get("Decimal_Separator") or ["."])[0])
    return Sheet(table, guesses, header=[header], decimal="," if decimal == "," else ".")
