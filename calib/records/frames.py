"""DataFrames, and the values that libraries give for cells."""

from datetime import date, time, timedelta
from math import nan
from numbers import Real
from typing import Any

import pandas as pd

from calib.records.sheet import HEAD, Cell, Row, Sheet, check_size


def frame_sheet(
    frame: pd.DataFrame, guesses: dict[str, str], warnings: tuple[str, ...] = ()
) -> Sheet:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    check_size(*frame.shape)
    levels = range(frame.columns.nlevels)
    header: list[Row] = [[str(x) for x in frame.columns.get_level_values(k)] for k in levels]
    head = [[as_cell(x) for x in row] for row in frame.head(HEAD).itertuples(index=False)]
    return Sheet(
        header + head,
        guesses,
        warnings,
        header=list(levels),
        rest=lambda first, *_: frame.iloc[first - len(header) :],
    )


def as_cells(column: pd.Series) -> Any:
    """An array of numbers, or of numbers and text."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=nan)
    cells = column.to_numpy(dtype=object, na_value=nan, copy=True)
    if not set(map(type, cells)) <= {str, float}:
        cells[:] = [as_cell(x) for x in cells]
    return cells


def as_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:012.9f}"
    return value.isoformat() if isinstance(value, date | time) else str(value)
