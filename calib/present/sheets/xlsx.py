"""Sheets as a workbook, with one number a cell."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from calib.present.sheets.sheet import Cell, Minor, Sheet, Strong, one_line

if TYPE_CHECKING:
    import xlsxwriter

LONGEST_TAB = 31  # Excel's limit on a worksheet's name
WIDEST_COLUMN = 60  # characters
# A printed page is scaled to the table's width, so it holds rows in proportion: upright, and wide.
PAGE_ROWS_A_CHARACTER = (0.52, 0.26)


def as_xlsx(sheets: Sequence[Sheet]) -> bytes:
    import xlsxwriter

    tabs: list[list[Sheet]] = []
    for sheet in sheets:
        if sheet.continues and tabs:
            tabs[-1].append(sheet)
        else:
            tabs.append([sheet])
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for name, parts in zip(
            _tab_names([tab[0].tab or tab[0].title for tab in tabs]), tabs, strict=True
        ):
            _fill(book, book.add_worksheet(name), parts)
    return content.getvalue()


def _tab_names(titles: Sequence[str]) -> Iterator[str]:
    taken = {"history"}  # Excel keeps that for itself
    for title in titles:
        stem = re.sub(r"[\[\]:*?/\\']", " ", one_line(title))
        name = stem = " ".join(stem.split())[:LONGEST_TAB].strip() or "table"
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{stem[: LONGEST_TAB - len(str(number)) - 1]} {number}"
        taken.add(name.lower())
        yield name


def _fill(
    book: "xlsxwriter.Workbook", tab: "xlsxwriter.worksheet.Worksheet", parts: Sequence[Sheet]
) -> None:
    formats: dict[str, Any] = {}

    def look(cell: Cell = None, **style: Any) -> Any:
        if isinstance(cell, Strong):
            style |= {"bold": True, "font_color": "#9c0006"}
        if isinstance(cell, Minor):
            style |= {"indent": 2, "italic": True, "font_color": "#666666"}
        if str(style) not in formats:
            formats[str(style)] = book.add_format(style)
        return formats[str(style)]

    widths: dict[int, int] = {}
    for row in (row for part in parts for row in part.texts()):
        for c, text in enumerate(row):
            widths[c] = max(widths.get(c, 8), min(len(text) + 2, WIDEST_COLUMN))
    # Notes wrap across the table, and across empty columns if it is narrow.
    while sum(widths.values()) < 1.5 * WIDEST_COLUMN or len(widths) < 2:
        widths[len(widths)] = 10
    for c, width in widths.items():
        tab.set_column(c, c, width)

    is_wide = sum(widths.values()) > 2 * WIDEST_COLUMN
    a_page = int(PAGE_ROWS_A_CHARACTER[is_wide] * sum(widths.values()))
    r, page_starts = -1, [0]
    for part in parts:
        if part.rows and r - page_starts[-1] + len(part.notes) + len(part.rows) > a_page:
            page_starts += [r + 1] * (r - page_starts[-1] > a_page / 2)
        if part.title:
            r, size = r + 1, 11 if part.continues else 14
            tab.write_string(r, 0, one_line(part.title), look(bold=True, font_size=size))
        for note in part.notes:
            r, style = r + 1, look(note, text_wrap=True, valign="top")
            tab.merge_range(r, 0, r, len(widths) - 1, "", style)
            tab.write_string(r, 0, one_line(note), style)
            tab.set_row(r, 15 * (1 + len(note) // sum(widths.values())))
        for k, cells in enumerate(part.rows):
            r += 1
            for c, cell in enumerate(cells):
                if not (text := one_line(cell)):
                    continue
                if not isinstance(cell, str):
                    tab.write_number(r, c, cell, None if k else look(bold=True, bottom=1))
                elif k and (digits := _number_format(text)):
                    tab.write_number(r, c, float(text), look(cell, num_format=digits))
                else:
                    style = look(
                        cell, align="right" if c else "left", bold=not k, bottom=int(not k)
                    )
                    tab.write_string(r, c, text, style)
        r += 1
    tab.fit_to_pages(1, 0)
    tab.set_h_pagebreaks(page_starts[1:])
    if is_wide:
        tab.set_landscape()


def _number_format(text: str) -> str | None:
    """The Excel number format that shows the text's digits. A label such as 007 is no number."""
    found = re.fullmatch(r"-?(?:0|[1-9]\d{0,14})(\.\d+)?(e[+-]?\d\d?)?", text)
    return found and "0" + re.sub(r"\d", "0", found[1] or "") + "E+00" * bool(found[2])
