"""Tells a file's format by its content, whatever its name."""

from pathlib import Path

import pandas as pd

from calib.errors import InputError, located
from calib.files import read_bytes
from calib.formats.fit_file import Layout
from calib.records.arrays import array_sheet, array_sheet_names, format_of
from calib.records.assemble import assemble
from calib.records.frames import frame_sheet
from calib.records.record import Record
from calib.records.sheet import LARGEST_FILE, Sheet
from calib.records.tdms import tdms_sheet, tdms_sheet_names
from calib.records.text import text_sheet
from calib.records.workbook import workbook_sheet, workbook_sheet_names

_WORKBOOK, _TDMS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"TDSm"  # how their bytes begin


def read(source: Path | pd.DataFrame, layout: Layout) -> Record:
    with located("the DataFrame" if isinstance(source, pd.DataFrame) else source):
        return assemble(sheet_of(source, layout), layout)


def sheet_names(path: Path) -> list[str]:
    """The visible sheets that hold anything, or a TDMS file's groups, in order. Text has none."""
    with located(path):
        content = read_bytes(path, LARGEST_FILE)
        if form := format_of(content):
            return array_sheet_names(content, form)
        if content.startswith(_WORKBOOK):
            return workbook_sheet_names(content)
        return tdms_sheet_names(content) if content.startswith(_TDMS) else []


def sheet_of(source: Path | pd.DataFrame, layout: Layout) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return frame_sheet(source, layout, {"format": "DataFrame"})
    content = read_bytes(source, LARGEST_FILE)
    if form := format_of(content):
        return array_sheet(content, form, layout)
    if content.startswith(_WORKBOOK):
        return workbook_sheet(content, layout.sheet)
    if content.startswith(_TDMS):
        return tdms_sheet(content, layout)
    if content.startswith(b"%PDF"):
        raise InputError("this is a PDF, not a table. Save the table as CSV or xlsx.")
    return text_sheet(content, layout)
