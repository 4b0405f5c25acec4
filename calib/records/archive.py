"""What the XML inside a workbook tells before it is opened: its size, and ods merges."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import iterparse

from calib.errors import InputError
from calib.files import MEGABYTE
from calib.records.sheet import LARGEST_FILE, check_size
from calib.records.styles import column_number

Merge = tuple[tuple[int, int], tuple[int, int]]  # first and last (row, column)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def checked_merges(content: bytes) -> dict[str, list[Merge]]:
    """Refuse an archive that would unpack beyond the limits. Gives an ods file's merged cells."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE:
            limit = LARGEST_FILE // MEGABYTE
            raise InputError(f"it unpacks to over the limit of {limit} MB. Save the table as CSV.")
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                _check_extent(archive.read(name))
        if "content.xml" not in archive.namelist():
            return {}
        with archive.open("content.xml") as xml:
            return dict(_ods_merges(xml))


def _check_extent(xml: bytes) -> None:
    """One stray cell far away makes the whole rectangle up to it take memory."""
    filled = re.findall(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>', xml)
    letters = max({column for column, _ in filled}, key=lambda c: (len(c), c), default=b"")
    check_size(max((int(row) for _, row in filled), default=0), column_number(letters))


def _ods_merges(xml: Any) -> Iterator[tuple[str, list[Merge]]]:
    merges: list[Merge] = []
    row = column = width = 0
    filled = False
    for _, element in iterparse(xml):
        if element.tag in (f"{_ODS}table-cell", f"{_ODS}covered-table-cell"):
            if (down := int(element.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                merges.append(((row, column), (row + down - 1, column)))
            column += int(element.get(f"{_ODS}number-columns-repeated", 1))
            if len(element) or any(key.endswith("value-type") for key in element.attrib):
                width, filled = max(width, column), True
        elif element.tag == f"{_ODS}table-row":
            row += int(element.get(f"{_ODS}number-rows-repeated", 1))
            if filled:
                check_size(row, width)
            column, filled = 0, False
            element.clear()
        elif element.tag == f"{_ODS}table":
            yield element.get(f"{_ODS}name", ""), merges
            merges, row, width = [], 0, 0
