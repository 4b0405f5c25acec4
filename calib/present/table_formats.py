"""A table as CSV, for programs."""

import re
from collections.abc import Callable

import pandas as pd

from calib.present.sheets import SHEET_FORMATS, Sheet, is_number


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
            safe.isetitem(k, safe.iloc[:, k].map(inert))
    return str(safe.to_csv(index=False, lineterminator="\n", float_format="%.15g")).encode()


def _as_one_sheet(form: str) -> Callable[[pd.DataFrame], bytes]:
    return lambda x: SHEET_FORMATS[form]([Sheet("", rows=[[*x.columns], *x.to_numpy().tolist()])])


TABLE_FORMATS = {"csv": as_csv} | {form: _as_one_sheet(form) for form in SHEET_FORMATS}
