"""Predictions at full precision, for programs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError
from calib.present.display import Shown
from calib.present.predictions.predicted import ENDS, Predicted

LARGEST_MATRIX = 1_000_000  # cells; scattered rows would make one that is nearly all empty


def long_frame(table: Predicted, shown: Mapping[str, Shown] | None = None) -> pd.DataFrame:
    """A row for each prediction, with units in the headings; or without `shown`, in SI under plain
    names.
    """

    def headed(name: str, end: str = "") -> str:
        return f"{name}{end} [{shown[name].unit}]" if shown and name in shown else f"{name}{end}"

    columns = {}
    for name in (name for name in table.given if name not in table.of_file):
        column = table.column(name, shown) if shown else table.given[name]
        columns[headed(name.strip("<>"), "_given" * (name in table.results))] = column
    first = pd.DataFrame(index=table.given.index) if table.as_read is None else table.as_read
    found = table.found.copy()
    for name in table.results:
        names = [name + end for end in ENDS]
        if shown:
            found[names] = table.ends(name, shown)
        # A column of the user's own keeps its name.
        own = "_model" * (headed(name) in first)
        found = found.rename(columns={name + end: headed(name, own + end) for end in ENDS})
    return pd.concat([first, pd.DataFrame(columns, index=first.index), found], axis=1)


def beside(frame: pd.DataFrame, read: Array, table: Predicted) -> pd.DataFrame:
    """The caller's own rows under their own index, with the results. `read` are the rows that
    were read: one with nothing in it is not.
    """
    answered, empty = read[list(table.origin)], np.setdiff1d(np.arange(len(frame)), read)
    rows = np.append(answered, empty)
    order = np.argsort(rows, kind="stable")
    kept = [n + end for n in table.results if n not in table.leading for end in ENDS]
    own = {name: f"{name}_given" for name in frame if name in table.found and name not in kept}
    whole = replace(
        table,
        given=table.given.reindex(order).reset_index(drop=True),
        found=table.found.reindex(order).reset_index(drop=True),
        as_read=frame.rename(columns=own).iloc[rows[order]].reset_index(drop=True),
    )
    found = long_frame(whole).fillna({"flags": "empty cell", "outside_range": False})
    return found.astype({"outside_range": bool}).set_axis(frame.index[rows[order]])


class Layout(NamedTuple):
    down: str
    across: str
    apart: list[str]  # whatever else varies: each of its values has a matrix of its own


def layout(table: Predicted) -> Layout:
    numbers = [name for name in table.varying if table.is_number(name)]
    sides = [*numbers, *(name for name in table.varying if name not in numbers)]
    sides += [name for name in table.given if name not in sides and table.is_number(name)]
    if len(table.varying) == 0 or len(sides) < 2:
        raise InputError(
            "a matrix needs one input down its side and another across its top. Give two of them "
            "several values each, with --over."
        )
    down, across = sides[:2]
    if table.given[down].nunique() * table.given[across].nunique() > LARGEST_MATRIX:
        raise InputError("these rows form no grid. Leave the matrix out, or use --over.")
    return Layout(down, across, [name for name in table.varying if name not in (down, across)])


def pivoted(down: pd.Series, across: pd.Series, cells: pd.Series, several: object) -> pd.DataFrame:
    """The cells as a matrix, in the order given. A place with different values gets `several`."""
    rows = pd.DataFrame({"down": down, "across": across, "cell": cells}).dropna(
        subset=["down", "across"]
    )
    rows = rows.drop_duplicates()
    rows["cell"] = rows.cell.mask(rows.duplicated(["down", "across"], keep=False), several)
    rows = rows.drop_duplicates(["down", "across"])
    matrix = rows.pivot(index="down", columns="across", values="cell")
    return matrix.reindex(index=rows.down.unique(), columns=rows.across.unique())


def _text(heading: str | float) -> str:
    return heading if isinstance(heading, str) else f"{heading:.14g}"


def matrix_frame(table: Predicted, shown: Mapping[str, Shown] | None = None) -> pd.DataFrame:
    """The best values. If any is extrapolated, a last column lists the headings above them."""
    if len(table.matrix) > 1:
        raise InputError(
            "this form holds one matrix. Name one result, or choose md, latex or xlsx."
        )
    (name,), (down, across, apart) = table.matrix, layout(table)
    given = {
        n: table.column(n, shown) if shown else table.given[n]
        for n in [*table.varying, down, across]
    }
    cells = pd.Series(table.ends(name, shown)[:, 0]) if shown else table.found[name]
    is_outside = table.found.outside_range & cells.notna()

    def headed(name: str) -> str:
        return f"{name} [{shown[name].unit}]" if shown and name in shown else name.strip("<>")

    parts = []
    for _, rows in table.groups(apart):
        sides = given[down][rows], given[across][rows]
        part = pivoted(*sides, cells[rows], float("nan"))
        if is_outside.any():
            marks = pivoted(*sides, is_outside[rows], True).eq(True)
            part["outside_range"] = ["; ".join(map(_text, m.index[m])) for _, m in marks.iterrows()]
        keys = [[given[n][rows[0]]] * len(part) for n in apart]
        part.index = pd.MultiIndex.from_arrays([*keys, part.index]) if keys else part.index
        parts.append(part)
    corner = f"{headed(name)}: {headed(down)} \\ {headed(across)}" if shown else headed(down)
    frame = pd.concat(parts).rename_axis([*map(headed, apart), corner])
    return frame.rename(columns=_text) if shown else frame.rename_axis(columns=headed(across))
