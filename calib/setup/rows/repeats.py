"""Rows that equal another: a logger's copies are dropped, and replicate readings kept."""

from typing import Literal

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import Caution, counted
from calib.setup.rows.binding import Binding


def without_copies(binding: Binding, repeats: Literal["keep", "drop"] | None) -> Binding:
    """The rows are in the order of time."""
    if repeats == "keep" or np.diff(binding.times).all():
        return binding
    instant = pd.DataFrame({"run": binding.run_numbers(), "time": binding.times})
    number = instant.groupby(["run", "time"]).ngroup().to_numpy()
    rows = pd.DataFrame({"": number} | binding.columns | binding.outputs)
    is_copy = rows.duplicated().to_numpy()
    if repeats is None:
        is_copy = is_copy & ~_is_replicated(binding, number)
    if is_copy.any():
        binding = binding.take(~is_copy).warned(
            Caution(
                f"Left out {counted(int(is_copy.sum()), 'row')} that repeat others.",
                'If they are readings of their own, give repeats = "keep".',
            )
        )
    read = number[~is_copy][binding.is_read]
    if again := len(read) - len(np.unique(read)):
        binding = binding.warned(
            Caution(
                f"{counted(again, 'row')} repeat a time stamp, and count as readings at one time.",
                "If the clock is coarser than the sampling, give time_step; if they are of "
                "several runs, give run.",
            )
        )
    return binding


def _is_replicated(binding: Binding, instant: Array) -> Array:
    """For each row: whether readings were taken more than once at its time.

    Differing readings at one time show it. If most times are repeated too, replicating was the
    plan of the test, and holds also where the readings happen to agree.
    """
    readings = pd.DataFrame(binding.outputs, index=range(len(instant)))
    differ = (readings.groupby(instant).nunique() > 1).any(axis=1).to_numpy()
    if not differ.any():
        return np.zeros(len(instant), dtype=bool)
    rows_read = np.bincount(instant[binding.is_read])
    is_the_plan = (rows_read > 1).sum() > (rows_read == 1).sum()
    return np.asarray(differ[instant] | is_the_plan)
