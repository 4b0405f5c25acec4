"""Tables for people to read: one model, and a printer for each format. No label can act as code."""

from collections.abc import Callable, Sequence

from calib.present.sheets.latex import as_latex
from calib.present.sheets.sheet import Cell, Minor, Rows, Sheet, Strong
from calib.present.sheets.text import aligned, as_html, as_markdown, as_text, html_table
from calib.present.sheets.xlsx import as_xlsx

__all__ = [
    "SHEET_FORMATS",
    "Cell",
    "Minor",
    "Rows",
    "Sheet",
    "Strong",
    "aligned",
    "as_html",
    "as_text",
    "html_table",
]

SHEET_FORMATS: dict[str, Callable[[Sequence[Sheet]], bytes]] = {
    "md": as_markdown,
    "latex": as_latex,
    "xlsx": as_xlsx,
}
