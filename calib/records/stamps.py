"""Clock times and dates, as seconds from the first of them."""

import re
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calib.errors import InputError

DAY = 86400.0
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
STAMP_PATTERN = re.compile(
    rf"(?=\w)(?P<date>\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})?(?:(?(date)[T ,_]+)"
    r"(?P<first>\d{1,3}):(?P<second>\d\d)(?::(?P<third>\d\d))?(?:[.,](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?)?",
    re.IGNORECASE,
)


def split_stamps(texts: list[str], day_first: bool | None) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each stamp's day number and its seconds into that day; NaN for a part that it lacks."""
    parts = [STAMP_PATTERN.fullmatch(text.strip()) for text in texts]
    dates = [found["date"] if found else None for found in parts]
    days = _days({text for text in dates if text}, day_first)
    return (
        np.array([days[text] if text else np.nan for text in dates]),
        np.array([_seconds(found) if found and found["first"] else np.nan for found in parts]),
    )


def elapsed(days: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
    """Seconds from the earliest stamp."""
    if np.isnan(days).all():
        # A clock alone: falling back by over half a day is midnight.
        known = ~np.isnan(seconds)
        steps = np.diff(seconds[known], prepend=seconds[known][0])
        days = np.zeros(len(seconds))
        days[known] = np.cumsum(-np.round(steps / DAY) * (steps < 0))
    else:
        seconds = np.nan_to_num(seconds)
    total = (days - np.nanmin(days)) * DAY + seconds
    return np.asarray(np.round(total - np.nanmin(total), 9))


def _seconds(found: re.Match[str]) -> float:
    fraction = float(f"0.{found['fraction'] or 0}")
    first, second = int(found["first"]), int(found["second"])
    if found["fraction"] and not found["third"]:  # mm:ss.f, as Excel shortens it
        return 60 * first + second + fraction
    if found["half"]:
        first = first % 12 + 12 * (found["half"].lower() == "pm")
    if zone := found["zone"]:
        first, second = first - int(zone), second - int(zone[0] + (found["zone_minutes"] or "0"))
    return 3600 * first + 60 * second + int(found["third"] or 0) + fraction


def _days(dates: set[str], day_first: bool | None) -> dict[str, int]:
    orders = (True, False) if day_first is None else (day_first,)
    readings = [{text: _day(text, order) for text in dates} for order in orders]
    valid = [days for days in readings if all(days.values())]
    if not valid:
        wrong = min(text for text, day in readings[0].items() if not day)
        raise InputError(f"'{wrong}' is not a date. Mend it, or check day_first.")
    if len(dates) > 1 and valid[0] != valid[-1]:
        raise InputError(
            f"'{min(dates)}' could have the day or the month first. "
            "Say which: day_first = true or false."
        )
    return valid[0]


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool) -> int:
    """The ordinal of the date, or 0 if it is none."""
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    if named := re.search(_MONTH, text.lower()):
        (day, year), month = numbers, _MONTHS.index(named[0][:3]) + 1
    elif text[:4].isdigit():
        year, month, day = numbers
    elif day_first or "." in text:  # dots go with the day first everywhere
        day, month, year = numbers
    else:
        month, day, year = numbers
    try:
        return date(year + 2000 * (year < 100), month, day).toordinal()
    except ValueError:
        return 0
