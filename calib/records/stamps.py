"""Clock times and dates, as seconds from the first of them."""

import re
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calib.errors import InputError

HOUR, DAY = 3600.0, 86400.0
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
STAMP_PATTERN = re.compile(
    rf"(?=\w)(?P<date>\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})?(?:(?(date)[T ,_]+)"
    r"(?P<first>\d{1,3}):(?P<second>\d\d)(?::(?P<third>\d\d))?(?:[.,](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?)?",
    re.IGNORECASE,
)


def split_stamps(
    texts: list[str], day_first: bool | None, in_minutes: bool
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each stamp's day number and its seconds into that day; NaN for a part that it lacks.

    `a:b` is hours and minutes, unless `in_minutes` or a fraction in the column says otherwise.
    """
    parts = [STAMP_PATTERN.fullmatch(text.strip()) for text in texts]
    dates = [found["date"] if found else None for found in parts]
    days = _days({text for text in dates if text}, day_first)
    in_minutes |= any(found["fraction"] and not found["third"] for found in parts if found)
    seconds = np.array([_seconds(f, in_minutes) if f and f["first"] else np.nan for f in parts])
    if in_minutes and not days:
        seconds = _unwrapped(seconds, HOUR)
    return np.array([days[text] if text else np.nan for text in dates]), seconds


def _unwrapped(seconds: NDArray[Any], turn: float) -> NDArray[Any]:
    """A clock that falls back by over half a turn has come round."""
    known, carried = ~np.isnan(seconds), seconds.copy()
    steps = np.diff(seconds[known], prepend=seconds[known][0])
    carried[known] += turn * np.cumsum(-np.round(steps / turn) * (steps < 0))
    return carried


def elapsed(days: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
    """Seconds from the earliest stamp."""
    if np.isnan(days).all():
        total = _unwrapped(seconds, DAY)
    else:
        total = (days - np.nanmin(days)) * DAY + np.nan_to_num(seconds)
    return np.asarray(np.round(total - np.nanmin(total), 9))


def _seconds(found: re.Match[str], in_minutes: bool) -> float:
    fraction = float(f"0.{found['fraction'] or 0}")
    first, second = int(found["first"]), int(found["second"])
    if in_minutes and not found["third"]:
        return 60 * first + second + fraction
    if found["half"]:
        first = first % 12 + 12 * (found["half"].lower() == "pm")
    if zone := found["zone"]:
        first, second = first - int(zone), second - int(zone[0] + (found["zone_minutes"] or "0"))
    return 3600 * first + 60 * second + int(found["third"] or 0) + fraction


def _days(dates: set[str], day_first: bool | None) -> dict[str, int]:
    orders = {True: ["dmy"], False: ["mdy", "ymd"], None: ["dmy", "mdy", "ymd"]}[day_first]
    readings = [{text: _day(text, order) for text in dates} for order in orders]
    valid = [days for days in readings if all(days.values())]
    if not valid:
        wrong = min(text for text, day in readings[0].items() if not day)
        raise InputError(f"'{wrong}' is not a date. Mend it, or check day_first.")
    if len(dates) > 1 and any(days != valid[0] for days in valid):
        raise InputError(
            f"'{min(dates)}' could have the day, the month or the year first. "
            "Give day_first = true or false, or write dates as 2024-12-31."
        )
    return valid[0]


@lru_cache(maxsize=4096)
def _day(text: str, order: str) -> int:
    """The ordinal of the date, or 0 if it is none."""
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    if named := re.search(_MONTH, text.lower()):
        (day, year), month = numbers, _MONTHS.index(named[0][:3]) + 1
    elif text[:4].isdigit() or (order == "ymd" and re.fullmatch(r"\d\d-\d\d-\d\d", text)):
        year, month, day = numbers
    elif order == "dmy" or "." in text:  # dots go with the day first everywhere
        day, month, year = numbers
    else:
        month, day, year = numbers
    try:
        return date(year + 2000 * (year < 100), month, day).toordinal()
    except ValueError:
        return 0
