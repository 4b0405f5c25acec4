"""Predictions as a file of any form."""

from collections.abc import Sequence
from pathlib import Path

from calib.errors import InputError, suggestion
from calib.present.display import Units
from calib.present.predictions.frames import long_frame, matrix_frame
from calib.present.predictions.predicted import Predicted
from calib.present.predictions.printed import sheets
from calib.present.sheets import SHEET_FORMATS
from calib.present.sheets.csv_file import as_csv

PICTURES = ("svg", "png", "pdf")
FORMS = ("csv", *SHEET_FORMATS, *PICTURES)


def form_of(stated: str | None, out: Path | None, usual: str, forms: Sequence[str] = FORMS) -> str:
    """The format that was stated, or else the one that the file's name tells."""
    suffix = out.suffix.lower().replace(".tex", ".latex")[1:] if out else ""
    form = stated or (suffix if suffix in FORMS else usual)
    if suffix in FORMS and form != suffix and form in forms and out:
        raise InputError(f"--format {form} contradicts the ending of {out.name}. Change either.")
    if form not in forms:
        raise InputError(f"--format: there is no '{form}'. {suggestion(form, forms)}")
    return form


def prediction_file(table: Predicted, chosen: Units, form: str) -> bytes:
    shown = table.shown(chosen, for_print=form != "csv")
    if form in PICTURES:
        from calib.present.predictions.chart import prediction_figure
        from calib.present.report.canvas import saved

        return saved(prediction_figure(table, shown), form)
    if form != "csv":
        return SHEET_FORMATS[form](sheets(table, shown, as_numbers=form == "xlsx"))
    if table.matrix:
        return as_csv(matrix_frame(table, shown).reset_index())
    return as_csv(long_frame(table, shown))


def design_file(tables: Sequence[tuple[Predicted, Units]], form: str) -> bytes:
    """The design tables as one file.

    In CSV they are one long table, whose first column names each.
    """
    import pandas as pd

    shown = [(table, table.shown(units, for_print=True)) for table, units in tables]
    if form != "csv":
        return SHEET_FORMATS[form]([s for pair in shown for s in sheets(*pair, form == "xlsx")])
    frames = {table.title: long_frame(table, units) for table, units in shown}
    return as_csv(pd.concat(frames, names=["table"]).reset_index(level=0))
