"""LabVIEW's binary measurement files (.tdms)."""

import io
from typing import Any

import numpy as np
import pandas as pd

from calib.errors import InputError
from calib.records.frames import frame_sheet
from calib.records.sheet import Sheet, choose_sheet

Clock = tuple[float, float] | None  # the start and the step


def tdms_sheet(content: bytes, wanted: str | int | None) -> Sheet:
    """The channels of a group that share a clock count as a sheet."""
    file, tables = _opened(content)
    name, warnings = choose_sheet(list(tables), wanted, lambda name: not tables[name].empty)
    if file.file_status.incomplete_final_segment:
        warnings += ("The file was cut short, so its last readings are missing.",)
    return frame_sheet(tables[name], {"format": "TDMS", "sheet": name}, warnings)


def tdms_sheet_names(content: bytes) -> list[str]:
    return [name for name, table in _opened(content)[1].items() if not table.empty]


def _opened(content: bytes) -> tuple[Any, dict[str, pd.DataFrame]]:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError('reading TDMS needs npTDMS: pip install "hydrocalib[tdms]".') from None
    try:
        file = TdmsFile.read(io.BytesIO(content))
        tables = {name: table for group in file.groups() for name, table in _tables(group).items()}
    except Exception as error:
        raise InputError(f"this TDMS file is damaged ({error}). Save it again.") from None
    return file, tables


def _tables(group: Any) -> dict[str, pd.DataFrame]:
    channels = [channel for channel in group.channels() if len(channel)]
    clocks = list(dict.fromkeys(filter(None, map(_clock, channels))))
    if len(clocks) < 2:
        return {group.name: _table(channels, clocks[0] if clocks else None)}
    return {
        f"{group.name} #{number}": _table([c for c in channels if _clock(c) == clock], clock)
        for number, clock in enumerate(dict.fromkeys(map(_clock, channels)), 1)
    }


def _clock(channel: Any) -> Clock:
    step = channel.properties.get("wf_increment")
    return (channel.properties.get("wf_start_offset", 0.0), step) if step else None


def _table(channels: list[Any], clock: Clock) -> pd.DataFrame:
    def heading(channel: Any) -> str:
        unit = channel.properties.get("unit_string")
        return f"{channel.name} [{unit}]" if unit else str(channel.name)

    table = pd.DataFrame({heading(channel): pd.Series(channel[:]) for channel in channels})
    if clock:
        times = clock[0] + clock[1] * np.arange(len(table))
        table.insert(0, "time [s]", times, allow_duplicates=True)
    return table
