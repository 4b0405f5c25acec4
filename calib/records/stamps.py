"""Clock times and dates, as seconds from the first of them."""

import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib.arrays import Array
from calib.errors import InputError

HOUR, DAY = 3600.0, 86400.0
TIME_NAMES = frozenset({"time", "t", "timestamp", "datetime", "clock", "час", "время", "zeit"})
DATE_NAMES = frozenset({"date", "datum", "дата"})
# Hours ahead of UTC. CST is taken for America's; a shift that a whole file shares changes no step.
_ZONES = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1,
    "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11,
    "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6,
    "PST": -8, "PDT": -7,
}  # fmt: skip
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
STAMP_PATTERN = re.compile(
    rf"(?=\w)(?P<date>\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})?(?:(?(date)[T ,_]+)"
    r"(?P<first>\d{1,5}):(?P<second>\d\d)(?::(?P<third>\d\d))?"
    r"(?:(?:[.,]|:(?=\d{3}\b))(?P<fraction>\d{1,30}))?"
    r"(?u:\s*)(?P<half>[ap]m)?(?u:\s*)"
    rf"(?:(?P<zone_name>{'|'.join(_ZONES)})"
    r"|(?:UTC|GMT)?(?P<sign>[+-])(?P<zone>\d\d?):?(?P<zone_minutes>\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
_BLOCK = 256  # rows that NumPy takes as one
_CACHED = 16_384  # rows that stay in the processor's cache while their digits are read
_NOUGHTS = bytes.maketrans(b"123456789", b"0" * 9)


def stamps_by_form(cells: Array) -> Iterator[tuple[re.Match[str], Any]]:
    """Each form of stamp, such as 00:00:00, and where it stands. A long log has only a few."""
    if cells.dtype.kind == "S":
        which, forms = _forms_of_bytes(cells)
    else:
        blanked = [str(cell).encode(errors="replace").translate(_NOUGHTS) for cell in cells]
        which, forms = pd.factorize(np.array(blanked, object))
    for number, form in enumerate(map(bytes.decode, forms)):
        if found := STAMP_PATTERN.fullmatch(
            form, len(form) - len(form.lstrip()), len(form.rstrip())
        ):
            yield found, np.flatnonzero(which == number) if len(forms) > 1 else slice(None)


def _forms_of_bytes(cells: NDArray[np.bytes_]) -> tuple[Array, list[bytes]]:
    """A place that holds a digit in every cell, or always one character, tells no forms apart."""
    characters = _characters(cells)
    low, high = _by_place(np.minimum, characters), _by_place(np.maximum, characters)
    which = np.zeros(len(cells), np.int64)
    places = np.flatnonzero((low != high) & ((low < ord("0")) | (high > ord("9"))))
    for start in range(0, len(places), 4):  # four bytes and a row's number fit into 64 bits
        for place in places[start : start + 4]:
            which = which << 8 | np.frombuffer(_NOUGHTS, np.uint8)[characters[:, place]]
        which = pd.factorize(which)[0]
    firsts = pd.Series(which).drop_duplicates().index if len(places) else [0]
    return which, [cells[k].translate(_NOUGHTS) for k in firsts]


def _by_place(extreme: np.ufunc, characters: NDArray[np.uint8]) -> Any:
    """Rows are taken a block at a time, since NumPy is slow over many short ones."""
    blocks, rest = np.split(characters, [len(characters) // _BLOCK * _BLOCK])
    if len(blocks):
        rest = np.vstack([rest, extreme.reduce(blocks.reshape(-1, _BLOCK, rest.shape[1]))])
    return extreme.reduce(rest)


def clock_text(seconds: float) -> str:
    minutes, seconds = divmod(seconds, 60)
    text = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:012.9f}"
    return text.rstrip("0").removesuffix(".")


def split_stamps(
    cells: Array, day_first: bool | None, in_minutes: bool, wraps: bool = True
) -> tuple[Array, Array]:
    """Each stamp's day number and its seconds into that day; NaN for a part that it lacks.

    `a:b` is hours and minutes, unless `in_minutes` or a fraction in the column says otherwise.
    Minutes start again each hour on a clock, which `wraps`, but not in durations.
    """
    forms = [(form, rows, _characters(cells[rows])) for form, rows in stamps_by_form(cells)]
    in_minutes |= any(form["fraction"] and not form["third"] for form, *_ in forms)
    which = np.full(len(cells), -1)  # of the dates written; −1 where there is none
    written: list[str] = []
    for form, rows, characters in forms:
        if form["date"]:
            start, end = form.span("date")
            dates = characters[:, start:end].view(f"S{end - start}")[:, 0]
            firsts = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1]])
            numbers = len(written) + np.arange(len(firsts))
            which[rows] = np.repeat(numbers, np.diff(firsts, append=len(dates)))
            written += dates[firsts].astype(str).tolist()
    days = _days(set(written), day_first)

    def clock(in_minutes: bool) -> Array:
        seconds = np.full(len(cells), np.nan)
        for form, rows, characters in forms:
            if form["first"]:
                pieces = np.array_split(characters, len(characters) // _CACHED + 1)
                seconds[rows] = np.concatenate([_seconds(form, x, in_minutes) for x in pieces])
        return _unwrapped(seconds, HOUR) if in_minutes and wraps and not days else seconds

    def travel(seconds: Array) -> float:
        return float(np.abs(np.diff(_unwrapped(seconds, DAY)[~np.isnan(seconds)])).sum())

    seconds = clock(in_minutes)
    # A stopwatch goes from 59:59 to 1:00:00, and a clock may drop the seconds of 12:30:00.
    if not days and len({bool(form["third"]) for form, *_ in forms}) > 1 and not in_minutes:
        seconds = min(seconds, clock(in_minutes=True), key=travel)
    return np.array([*(days[text] for text in written), np.nan])[which], seconds


def _unwrapped(seconds: Array, turn: float) -> Array:
    """A clock that falls back by over half a turn has come round. The newest may stand first."""
    known, carried = ~np.isnan(seconds), seconds.copy()
    steps = np.diff(seconds[known], prepend=seconds[known][0])
    is_reversed = (steps < 0).sum() > max((steps > 0).sum(), 1)
    carried[known] -= turn * np.cumsum(np.round(steps / turn) * ((steps < 0) != is_reversed))
    return carried


def elapsed(days: Array, seconds: Array) -> Array:
    """Seconds from the earliest stamp."""
    if np.isnan(days).all():
        total = _unwrapped(seconds, DAY)
    else:
        total = (days - np.nanmin(days)) * DAY + np.nan_to_num(seconds)
    return np.asarray(np.round(total - np.nanmin(total), 9))


def _characters(stamps: Array) -> NDArray[np.uint8]:
    """A row for each of the stamps, which are bytes or of one form."""
    if stamps.dtype.kind == "S":
        return np.ascontiguousarray(stamps).view(np.uint8).reshape(len(stamps), -1)
    text = "".join(stamps.tolist()).encode("ascii", "replace")
    return np.frombuffer(text, np.uint8).reshape(len(stamps), -1)


def _seconds(form: re.Match[str], characters: NDArray[np.uint8], in_minutes: bool) -> Any:
    def number(part: str) -> Array:
        """One part of each stamp as a number, or zero for a part that the form lacks."""
        start, end = form.span(part)
        total = np.zeros(
            len(characters) if end > start else 1, np.int32 if end - start < 6 else float
        )
        for place in range(start, end):
            total *= 10
            total += characters[:, place] - ord("0")
        return total

    first, second = number("first"), number("second")
    fraction = number("fraction") / 10.0 ** len(form["fraction"] or "")
    if in_minutes and not form["third"]:
        return 60 * first + second + fraction
    if form["half"]:
        first = first % 12 + 12 * (form["half"].lower() == "pm")
    zone = (3600 * number("zone") + 60 * number("zone_minutes")) * (
        -1 if form["sign"] == "-" else 1
    )
    zone = zone + 3600 * _ZONES[(form["zone_name"] or "Z").upper()]
    return 3600 * first + 60 * second + number("third") - zone + fraction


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
