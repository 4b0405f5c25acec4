"""Channels that each have times of their own, as LabVIEW and TDMS files hold them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import Caution
from calib.units import is_unit, parse_unit

# One converter reads its channels in turn. A lag below this share of a step is of the same scan.
SAME_SCAN = 0.1
SAME_MOMENT = 1e-3  # of a step: what rounding leaves between two ways to reckon one time
# What LabVIEW writes for readings that were given no times: a step of 1, from its epoch.
NO_STEP, NO_YEAR = 1.0, 1904
UNTIMED = Caution(
    "The file gives a step of 1 s and no start, as LabVIEW does where it was told no rate.",
    "If the times matter, check them, or give time_step.",
)


def seconds_in(unit: str | None) -> float | None:
    """The seconds in one of this unit; None if it is no unit of time."""
    if unit and is_unit(unit) and parse_unit(unit).powers == parse_unit("s").powers:
        return parse_unit(unit).factor
    return None


def headed(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit else name


def on_one_axis(times: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Every time at which a channel was read, in order, and each channel's rows among them.

    Nothing is interpolated: a channel has a gap wherever only others were read.
    """
    steps = [np.median(np.abs(np.diff(x))) for x in times if len(x) > 1]
    every = np.sort(np.concatenate(times))
    is_new = np.diff(every, prepend=-np.inf) > SAME_MOMENT * min(steps, default=0.0)
    moments = [np.searchsorted(every[is_new], x, side="right") - 1 for x in times]
    # A time that stands twice in one channel needs two rows.
    repeats = [pd.Series(x).groupby(x).cumcount().to_numpy() for x in moments]
    depth = np.ones(is_new.sum(), int)
    for moment, repeat in zip(moments, repeats, strict=True):
        np.maximum.at(depth, moment, repeat + 1)
    firsts = np.cumsum(depth) - depth
    rows = [firsts[moment] + repeat for moment, repeat in zip(moments, repeats, strict=True)]
    return np.repeat(every[is_new], depth), rows
