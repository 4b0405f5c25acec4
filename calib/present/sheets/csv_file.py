"""A table as CSV, for programs."""

import re
from functools import cache

import pandas as pd

from calib.present.sheets.sheet import is_number


def as_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) and not is_number(cell)
        return f"'{cell}" if is_formula else cell

    safe = table.rename(columns=inert)
    for k, kind in enumerate(safe.dtypes):
        if kind.kind == "b":
            safe.isetitem(k, safe.iloc[:, k].map({True: "true", False: "false"}))
        elif kind.kind not in "fiu":
            safe.isetitem(k, safe.iloc[:, k].map(cache(inert)))
    return str(safe.to_csv(index=False, lineterminator="\n", float_format="%.15g")).encode()
