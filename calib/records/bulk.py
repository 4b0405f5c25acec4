"""The body of a long text file, parsed by pandas in pieces, on several cores."""

import io
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype

from calib.arrays import Array
from calib.files import MEGABYTE
from calib.records.frames import as_cells

PIECE = 4 * MEGABYTE
MOST_THREADS = 4
_GLANCE = 4096  # bytes; padding that begins later is stripped from the cells, only more slowly
_NO_MARK = "\x01"  # leaves every number with a fraction as text


def count_lines(content: bytes) -> int:
    """Several times faster than `bytes.count`."""
    pieces = np.array_split(np.frombuffer(content, np.uint8), len(content) // MEGABYTE + 1)
    ends = sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)
    return ends + (not content.endswith(b"\n"))


def parse_in_bulk(
    content: bytes,
    first: int,
    width: int,
    separator: str,
    decimal: str | None,
    types: dict[int, str],
) -> list[Array] | None:
    """The columns from line `first` on, or None if pandas cannot be trusted with them.

    `types` may keep a column as it is written: "O" as text, or "S32" as that many bytes a cell,
    which is far quicker where they suffice.
    """

    def parse(start: int, end: int) -> list[Array]:
        piece = content[start:end]
        is_padded = f"{separator} ".encode() in piece[:_GLANCE]
        read = partial(
            pd.read_csv,
            sep=r"\s+" if separator == " " else separator,
            decimal=decimal if decimal and decimal != separator else _NO_MARK,
            names=range(width),
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=is_padded or b'"' in piece,  # it costs a fifth of the time
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )
        frame = read(io.BytesIO(piece), dtype=types)
        if worded := [column for column in frame if _has_lost_words(frame[column])]:
            frame = read(io.BytesIO(piece), dtype=types | dict.fromkeys(worded, "O"))
        if separator == " " and not frame.count(axis=1).isin([0, width]).all():
            raise pd.errors.ParserError("among spaces, an empty cell shifts its neighbours")
        return [
            np.asarray(frame[c], types[c]) if c in packed else as_cells(frame[c]) for c in frame
        ]

    packed = [column for column, kind in types.items() if kind != "O"]
    edges = _edges(content, first)
    threads = min(MOST_THREADS, os.cpu_count() or 1)
    try:
        with warnings.catch_warnings(), ThreadPoolExecutor(threads) as pool:
            warnings.simplefilter("error", pd.errors.ParserWarning)
            pieces = list(pool.map(parse, edges, edges[1:]))
    except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError):
        return None
    columns = [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
    if unfit := [column for column in packed if not _is_whole_ascii(columns[column])]:
        types = types | dict.fromkeys(unfit, "O")
        return parse_in_bulk(content, first, width, separator, decimal, types)
    return columns


def _is_whole_ascii(cells: NDArray[np.bytes_]) -> bool:
    """A cell that reaches the last byte may have been cut off."""
    codes = cells.view(np.uint8)
    return codes.max(initial=0) < 128 and not codes[cells.itemsize - 1 :: cells.itemsize].any()


def _has_lost_words(column: pd.Series) -> bool:
    """pandas makes values of TRUE and of Inf, however they were spelt."""
    if column.dtype.kind == "f":
        return bool(np.isinf(column.to_numpy()).any())
    return column.dtype in (bool, object) and infer_dtype(column) == "boolean"


def _edges(content: bytes, first: int) -> list[int]:
    """The offsets at which line `first` starts, some later lines start at even distances, and the
    file ends.
    """
    start = 0
    for _ in range(first):
        start = content.find(b"\n", start) + 1 or len(content)
    marks = np.linspace(start, len(content), (len(content) - start) // PIECE + 2, dtype=int)
    inner = {content.find(b"\n", mark) + 1 for mark in marks[1:-1]} - {0, len(content)}
    return [start, *sorted(inner), len(content)]
