"""DataFrames, and the values that libraries give for cells."""

from datetime import date, time, timedelta
from math import nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from calib.errors import Caution
from calib.formats.fit_file import Layout
from calib.records.number_formats import DURATION, NumberFormat
from calib.records.sheet import Cell, Row, Sheet, check_size, rows_studied


def frame_sheet(
    frame: pd.DataFrame, layout: Layout, guesses: dict[str, str], warnings: tuple[Caution, ...] = ()
) -> Sheet:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    check_size(*frame.shape)
    levels = range(frame.columns.nlevels)
    header: list[Row] = [[str(x) for x in frame.columns.get_level_values(k)] for k in levels]
    studied = frame.head(rows_studied(layout))
    head = [[as_cell(x) for x in row] for row in studied.itertuples(index=False)]
    formats = {}
    for column, (_, values) in enumerate(frame.items()):
        if values.dtype.kind in "mO" and infer_dtype(values).startswith("timedelta"):
            formats[column] = np.empty(len(header) + len(frame), object)
            formats[column].fill(NumberFormat(DURATION))
    return Sheet(
        header + head,
        guesses,
        warnings,
        header=list(levels),
        formats=formats,
        rest=lambda first, *_: [as_cells(x) for _, x in frame.iloc[first - len(header) :].items()],
    )


def as_cells(column: pd.Series) -> Any:
    """An array of numbers, or of numbers and text."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=nan)
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.na_value is not pd.NA:
        return np.asarray(column, dtype=object)
    cells = column.to_numpy(dtype=object, na_value=nan, copy=True)
    if not set(map(type, cells)) <= {str, float}:
        cells[:] = [as_cell(x) for x in cells]
    return cells


def as_cell(value: object) -> Cell:
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value.isoformat() if isinstance(value, date | time) else str(value)
