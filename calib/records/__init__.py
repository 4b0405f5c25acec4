"""Files as people save them → tables with units. Knows no model.

bytes → a Sheet of cells (text, workbook, labview, tdms, frames) → where its table lies (structure,
headings) → a Record (assemble).
"""

from calib.records.reader import read, sheet_names
from calib.records.record import Column, Record

__all__ = ["Column", "Record", "read", "sheet_names"]
