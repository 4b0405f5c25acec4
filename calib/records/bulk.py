"""The body of a long text file, parsed by pandas in pieces, on several cores."""

import io
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from calib.files import MEGABYTE

PIECE = 4 * MEGABYTE
MOST_THREADS = 4
_NO_MARK = "\x01"  # leaves every number with a fraction as text


def count_lines(content: bytes) -> int:
    """Several times faster than `bytes.count`."""
    pieces = np.array_split(np.frombuffer(content, np.uint8), len(content) // MEGABYTE + 1)
    ends = sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)
    return ends + (not content.endswith(b"\n"))


def parse_in_bulk(
    content: bytes, first: int, width: int, separator: str, decimal: str | None
) -> pd.DataFrame | None:
    """The lines from `first` on, or None if pandas cannot be trusted with them."""

    def parse(start: int, end: int) -> pd.DataFrame:
        piece = content[start:end]
        return pd.read_csv(
            io.BytesIO(piece),
            sep=r"\s+" if separator == " " else separator,
            decimal=decimal if decimal and decimal != separator else _NO_MARK,
            names=range(width),
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=b" " in piece,  # it costs a fifth of the time
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )

    edges = _edges(content, first)
    threads = min(MOST_THREADS, os.cpu_count() or 1)
    try:
        with warnings.catch_warnings(), ThreadPoolExecutor(threads) as pool:
            warnings.simplefilter("error", pd.errors.ParserWarning)
            pieces = list(pool.map(parse, edges, edges[1:]))
    except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError):
        return None
    frame = pd.concat(pieces, ignore_index=True)
    # Among spaces, an empty cell would shift its neighbours.
    shifted = separator == " " and not frame.count(axis=1).isin([0, width]).all()
    return None if shifted else frame


def _edges(content: bytes, first: int) -> list[int]:
    """Where line `first` starts, some later line starts at even distances, and the end."""
    start = 0
    for _ in range(first):
        start = content.find(b"\n", start) + 1 or len(content)
    marks = np.linspace(start, len(content), (len(content) - start) // PIECE + 2, dtype=int)
    inner = {content.find(b"\n", mark) + 1 for mark in marks[1:-1]} - {0, len(content)}
    return [start, *sorted(inner), len(content)]
