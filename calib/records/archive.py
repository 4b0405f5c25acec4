"""What the XML inside a workbook tells before it is opened: its size, strays and ods merges."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import iterparse

import numpy as np

from calib.errors import InputError
from calib.files import MEGABYTE
from calib.records.sheet import LARGEST_FILE, check_size
from calib.records.styles import column_number

Merge = tuple[tuple[int, int], tuple[int, int]]  # first and last (row, column)
FAR, MOST_STRAYS = (1000, 100), 10  # empty rows or columns, beyond which so few cells are strays
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def without_strays(content: bytes) -> tuple[bytes, list[str]]:
    """An xlsx file without its few cells that lie far from all others, and their addresses.

    The library that reads it would fill the whole rectangle up to them.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE:
            limit = LARGEST_FILE // MEGABYTE
            raise InputError(f"it unpacks to over the limit of {limit} MB. Save the table as CSV.")
        changed, strays = {}, list[str]()
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            if found := _strays(xml := archive.read(name)):
                cell = rb'<((?:\w+:)?c) r="(?:%b)".*?</\1>' % "|".join(found).encode()
                changed[name] = re.sub(rb"(?s)%b|<(?:\w+:)?dimension [^>]*/>" % cell, b"", xml)
                strays += found
        if not changed:
            return content, []
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, changed.get(name) or archive.read(name))
    return packed.getvalue(), strays


def _strays(xml: bytes) -> list[str]:
    filled = re.findall(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>', xml)
    numbers = {letters: column_number(letters) for letters in {letters for letters, _ in filled}}
    places = np.array([(int(row), numbers[letters]) for letters, row in filled]).reshape(-1, 2)
    is_far = np.zeros(len(places), dtype=bool)
    for along, gap in zip(places.T, FAR, strict=True):
        taken = np.unique(along)
        for edge in taken[:-1][np.diff(taken) > gap]:
            if (beyond := along > edge).sum() <= min(MOST_STRAYS, len(places) / 4):
                is_far |= beyond
    check_size(*places[~is_far].max(axis=0, initial=0))
    return [b"".join(filled[k]).decode() for k in np.flatnonzero(is_far)]


def merges_of_ods(content: bytes) -> dict[str, list[Merge]]:
    """The merged cells of each sheet. One beyond the limits of size is refused."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" not in archive.namelist():
            return {}
        with archive.open("content.xml") as xml:
            return dict(_ods_merges(xml))


def _ods_merges(xml: IO[bytes]) -> Iterator[tuple[str, list[Merge]]]:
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
