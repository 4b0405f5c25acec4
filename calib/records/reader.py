"""Tells a file's format by its content, whatever its name."""

from pathlib import Path

import pandas as pd

from calib.errors import InputError, located
from calib.files import read_bytes
from calib.formats.fit_file import Layout
from calib.records.assemble import assemble
from calib.records.frames import frame_sheet
from calib.records.record import Record
from calib.records.sheet import LARGEST_FILE, Sheet
from calib.records.tdms import tdms_sheet
from calib.records.text import text_sheet
from calib.records.workbook import workbook_sheet


def read(source: Path | pd.DataFrame, layout: Layout) -> Record:
    if isinstance(source, pd.DataFrame):
        with located("the DataFrame"):
            return assemble(frame_sheet(source, {"format": "DataFrame"}), layout)
    with located(source):
        return assemble(_sheet(read_bytes(source, LARGEST_FILE), layout), layout)


def _sheet(content: bytes, layout: Layout) -> Sheet:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook_sheet(content, layout.sheet)
    if content.startswith(b"TDSm"):
        return tdms_sheet(content, layout.sheet)
    if content.startswith(b"%PDF"):
        raise InputError("this is a PDF, not a table. Save the table as CSV or xlsx.")
    return text_sheet(content, layout)
