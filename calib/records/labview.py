"""LabVIEW's measurement files: .lvm (text) and .tdms (binary)."""

import io
from typing import Any

import numpy as np
import pandas as pd

from calib.errors import InputError
from calib.records.cells import EMPTY, NUMBER, as_text, kind_of, read_cell
from calib.records.frames import frame_sheet
from calib.records.sheet import Row, Sheet, choose_sheet


def is_labview(first_line: str) -> bool:
    return first_line.startswith("LabVIEW Measurement")


def labview_sheet(rows: list[Row], guesses: dict[str, str]) -> Sheet:
    """Headers are blanked, so that rows keep their numbers, and the X column is filled in."""
    fields: dict[str, Row] = {}
    table: list[Row] = []
    headings: Row = []
    header, index, offset, last, special = 0, 0, 0.0, -np.inf, False

    def number(cell: Any) -> float:
        return float(np.fmax(*read_cell(as_text(cell).replace(",", "."))[1:]))

    for line, row in enumerate(rows):
        key = as_text(row[0])
        special = key == "***Start_Special***" or (special and key != "***End_Special***")
        if key == "X_Value" and not special:
            if headings and row != headings:
                raise InputError(f"row {line + 1} starts other channels. Save each part by itself.")
            header, headings = header or line, row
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
    units = [as_text(unit) for unit in fields.get("Y_Unit_Label", [])]
    units += [""] * len(headings)
    table[header] = [
        "time [s]" if name == "X_Value" and is_time else f"{name} [{unit}]" if unit else name
        for name, unit in zip(headings, ["", *units], strict=False)
    ]
    decimal = as_text((fields.get("Decimal_Separator") or ["."])[0])
    return Sheet(table, guesses, header=[header], decimal="," if decimal == "," else ".")


def tdms_sheet(content: bytes, wanted: str | int | None) -> Sheet:
    """A group of channels counts as a sheet."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError('reading TDMS needs npTDMS: pip install "hydrocalib[tdms]".') from None
    try:
        groups = {
            group.name: [(channel, channel[:]) for channel in group.channels() if len(channel)]
            for group in TdmsFile.read(io.BytesIO(content)).groups()
        }
    except Exception as error:
        raise InputError(f"this TDMS file is damaged ({error}). Save it again.") from None
    name, warnings = choose_sheet(list(groups), wanted, lambda name: bool(groups[name]))

    columns, clocks = {}, set()
    for channel, values in groups[name]:
        unit, step = (channel.properties.get(key) for key in ("unit_string", "wf_increment"))
        columns[f"{channel.name} [{unit}]" if unit else channel.name] = pd.Series(values)
        if step:
            clocks.add((channel.properties.get("wf_start_offset", 0.0), step))
    if len(clocks) > 1:
        raise InputError(
            f"the channels of '{name}' have different times. Save each rate by itself."
        )
    frame = pd.DataFrame(columns)
    for start, step in clocks:
        frame.insert(0, "time [s]", start + step * np.arange(len(frame)), allow_duplicates=True)
    return frame_sheet(frame, {"format": "TDMS", "sheet": name}, warnings)
