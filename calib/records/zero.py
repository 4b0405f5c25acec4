"""The moment from which a column of stamps counts its seconds."""

from datetime import date
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.records.stamps import DAY, STAMP_PATTERN, clock_text, elapsed, split_stamps


class Zero(NamedTuple):
    """The moment that a clock counts from.

    It has two parts, since one float of seconds would blur a fast logger's steps.
    """

    day: int | None  # the date's ordinal; None where the stamps give only the time of day
    seconds: float

    @classmethod
    def of(cls, days: Array, seconds: Array, since: Array) -> "Zero | None":
        """The zero, from the parts of some stamps and the seconds `since` the earliest that they
        were made into.
        """
        if np.isnan(since).all():
            return None
        first = np.nanargmin(since)
        if np.isnan(days[first]):
            return cls(None, float(seconds[first]))
        # A time zone may have moved the stamp into another day.
        turns, rest = divmod(float(np.nan_to_num(seconds[first])), DAY)
        return cls(int(days[first] + turns), rest)

    @classmethod
    def parse(cls, text: str) -> "Zero | None":
        if not STAMP_PATTERN.fullmatch(text):
            raise InputError(f"'{text}' is not a time stamp. Write it as 2024-12-31T22:00:00.")
        parts = split_stamps(np.array([text], dtype=object), None, False)
        return cls.of(*parts, elapsed(*parts))

    def __str__(self) -> str:
        clock = clock_text(self.seconds if self.seconds >= 0 else self.seconds % DAY)
        return clock if self.day is None else f"{date.fromordinal(self.day).isoformat()}T{clock}"

    def after(self, other: "Zero") -> float:
        """The seconds by which this zero follows another.

        Where a date is lacking, both are taken to be of one day.
        """
        days = 0 if self.day is None or other.day is None else self.day - other.day
        return round(days * DAY + self.seconds - other.seconds, 9)
