"""LabVIEW's binary measurement files (.tdms).

A channel's k-th reading is at wf_start_time + wf_start_offset + k·wf_increment, the last two in
the unit wf_xunit_string (npTDMS, `TdmsChannel.time_track`). npTDMS applies the NI scales.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import isclose
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import Caution, InputError, listing
from calib.formats.fit_file import Layout
from calib.records.frames import frame_sheet
from calib.records.headings import key, split_unit
from calib.records.sheet import Sheet, choose_sheet
from calib.records.stamps import TIME_NAMES
from calib.records.traces import (
    NO_STEP,
    NO_YEAR,
    SAME_SCAN,
    UNTIMED,
    headed,
    on_one_axis,
    seconds_in,
)

# For any other, npTDMS hands over the raw readings.
_SCALES = "Linear Polynomial Table RTD Strain Thermistor Thermocouple Add Subtract AdvancedAPI"
_ABOUT_AS_LONG = 0.1  # channels that were written together, but for a last block
_SECOND = np.timedelta64(1, "s")


class Clock(NamedTuple):
    offset: float
    step: float
    unit: str
    name: str


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str | None
    values: Array
    clock: Clock | None
    start: np.datetime64 | None
    lead: float = 0.0  # seconds from the record's zero to `start`

    def times(self, unit: str) -> Array:
        assert self.clock
        own = self.clock.offset + self.clock.step * np.arange(len(self.values))
        if (size := seconds_in(self.clock.unit)) and (wanted := seconds_in(unit)):
            return own * (size / wanted) + self.lead / wanted
        return own


def tdms_sheet(content: bytes, layout: Layout) -> Sheet:
    """A group is a sheet. So are those of its channels that share a clock, where it has several."""
    groups, damage = _groups(content)
    parts = {name: part for group in groups for name, part in _parts(group, groups[group]).items()}
    name, warnings = str(layout.sheet), tuple[Caution, ...]()
    if name not in groups:
        name, warnings = choose_sheet(list(parts), layout.sheet, lambda name: bool(parts[name]))
    if warnings and name not in groups:
        warnings += (
            Caution(f'For all its rates in one table, give sheet = "{name.rpartition(" #")[0]}".'),
        )
    channels = (groups | parts)[name]
    warnings += (*damage, *(_warnings(channels) if layout.time_step is None else ()))
    return frame_sheet(_table(channels), layout, {"format": "TDMS", "sheet": name}, warnings)


def tdms_sheet_names(content: bytes) -> list[str]:
    return [name for name, channels in _groups(content)[0].items() if channels]


def _groups(content: bytes) -> tuple[dict[str, list[Channel]], list[Caution]]:
    """Each group's channels, and warnings of what could not be read."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError('reading TDMS needs npTDMS: pip install "hydrocalib[tdms]".') from None
    groups: dict[str, list[Channel]] = {}
    warnings = []
    try:
        file = TdmsFile.read(io.BytesIO(content))
        for group in file.groups():
            groups[group.name] = []
            for channel in filter(len, group.channels()):
                if scale := _unknown_scale(file.properties | group.properties | channel.properties):
                    warnings.append(
                        Caution(
                            f"Channel '{channel.name}' was left out, since its scale '{scale}' "
                            "cannot be applied.",
                            "Save it with the scaling done.",
                        )
                    )
                else:
                    groups[group.name].append(_channel(channel))
    except Exception as error:
        raise InputError(f"this TDMS file is damaged ({error}). Save it again.") from None
    if file.file_status.incomplete_final_segment:
        warnings.append(Caution("The file was cut short, so its last readings are missing."))
    return _with_leads({name: _with_own_time(group) for name, group in groups.items()}), warnings


def _unknown_scale(properties: dict[str, Any]) -> str | None:
    if properties.get("NI_Scaling_Status") == "scaled":
        return None
    types = (x for name, x in properties.items() if re.fullmatch(r"NI_Scale.*_Scale_Type", name))
    return next((x for x in types if x not in _SCALES.split()), None)


def _channel(channel: Any) -> Channel:
    given, values, clock = channel.properties, channel[:], None
    if step := float(given.get("wf_increment") or 0):
        unit = given.get("wf_xunit_string", "").strip()
        name = given.get("wf_xname", "").strip()
        unit = unit or ("s" if not name or "time" in name.lower() else "")
        name = "time" if seconds_in(unit) else name or "x"
        clock = Clock(float(given.get("wf_start_offset", 0)), step, unit, name)
    start = given.get("wf_start_time")
    is_dated = isinstance(start, np.datetime64) and start >= np.datetime64(str(NO_YEAR + 1))
    return Channel(
        channel.name,
        given.get("unit_string") or given.get("NI_UnitDescription"),
        values.astype(float) if values.dtype.kind == "b" else values,
        clock,
        start if is_dated and clock and clock.name == "time" else None,
    )


def _is_time(channel: Channel) -> bool:
    name, unit = split_unit(channel.name)
    if channel.values.dtype.kind == "M" or key(name) in TIME_NAMES - {"t"}:
        return True
    if not seconds_in(channel.unit or unit) or channel.values.dtype.kind not in "fiu":
        return False
    # Under another name it may be a reading, such as a fill time, so it must do better than a rate.
    has_rate = channel.clock and channel.clock.step != NO_STEP and key(name) != "t"
    return not has_rate and bool((np.diff(channel.values.astype(float)) > 0).all())


def _with_own_time(group: list[Channel]) -> list[Channel]:
    """A channel of times overrules the increments of those that were written along with it."""
    own = next((c for c in group if len(c.values) > 1 and _is_time(c)), None)
    if own is None:
        return group

    def following(channel: Channel) -> Channel:
        as_long = isclose(len(channel.values), len(own.values), rel_tol=_ABOUT_AS_LONG)
        if as_long or channel.clock == own.clock:
            return replace(channel, clock=None, start=None)
        return channel

    unit = own.unit
    if not (unit or split_unit(own.name)[1]) and own.values.dtype.kind == "f":
        step = np.median(np.diff(own.values))  # an increment that agrees tells the unit
        unit = next(
            (c.clock.unit for c in group if c.clock and isclose(c.clock.step, step, rel_tol=0.01)),
            None,
        )
    return [following(replace(c, unit=unit) if c is own else c) for c in group]


def _with_leads(groups: dict[str, list[Channel]]) -> dict[str, list[Channel]]:
    """A group counts from its earliest start, or from that of the groups that it overlaps."""
    dated = {name: [c for c in group if c.start is not None] for name, group in groups.items()}
    firsts = {name: np.min([c.start for c in group]) for name, group in dated.items() if group}
    led, zero, length = dict(groups), None, 0.0
    for name, first in sorted(firsts.items(), key=lambda pair: pair[1]):
        if zero is None or (first - zero) / _SECOND >= length:
            zero, length = first, 0.0
        led[name] = []
        for channel in groups[name]:
            if channel.clock:
                lag = 0.0 if channel.start is None else (channel.start - first) / _SECOND
                step = channel.clock.step * (seconds_in(channel.clock.unit) or 0.0)
                lead = (first - zero) / _SECOND + (lag if lag >= SAME_SCAN * step else 0.0)
                length = max(length, lead + step * (len(channel.values) - 1))
                channel = replace(channel, lead=lead)
            led[name].append(channel)
    return led


def _parts(name: str, group: list[Channel]) -> dict[str, list[Channel]]:
    clocks = list(dict.fromkeys(channel.clock for channel in group))
    has_own_time = any(c.clock is None and _is_time(c) for c in group)
    if len([clock for clock in clocks if clock or has_own_time]) < 2:
        return {name: group}
    return {
        f"{name} #{number}": [channel for channel in group if channel.clock == clock]
        for number, clock in enumerate(clocks, 1)
    }


def _table(channels: list[Channel]) -> pd.DataFrame:
    """Channels with no clock go row by row with the first that has one."""
    timed = [channel for channel in channels if channel.clock]
    headings = [headed(channel.name, channel.unit) for channel in channels]
    if not (clock := timed[0].clock if timed else None):
        return pd.DataFrame(
            dict(zip(headings, (pd.Series(c.values) for c in channels), strict=True))
        )
    if len({c.clock.name for c in timed if c.clock}) > 1 or any(
        c.clock is None and _is_time(c) for c in channels
    ):
        raise InputError('its channels have no axis in common. Choose some, as in sheet = "… #1".')
    axis, rows = on_one_axis(
        [(c if c.clock else replace(timed[0], values=c.values)).times(clock.unit) for c in channels]
    )
    columns = (pd.Series(c.values, at) for c, at in zip(channels, rows, strict=True))
    table = pd.DataFrame(dict(zip(headings, columns, strict=True)), index=range(len(axis)))
    table.insert(0, headed(clock.name, clock.unit), axis, allow_duplicates=True)
    return table


def _warnings(channels: list[Channel]) -> Iterator[Caution]:
    if any(c.clock and c.clock[1:3] == (NO_STEP, "s") and c.start is None for c in channels):
        yield UNTIMED
    longest = max((len(channel.values) for channel in channels), default=0)
    if short := [c.name for c in channels if not c.clock and len(c.values) < longest]:
        yield Caution(
            f"There are fewer readings of {listing(short)} than of other channels, and no rate is "
            "given.",
            "They were put in the first rows: check that they belong there.",
        )
