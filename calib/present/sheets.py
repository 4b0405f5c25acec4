"""Titled tables for people to read: Markdown, LaTeX and xlsx. No label can act as code in any."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

from calib.present import latex

Cell = str | float | None

LONGEST_TAB = 31  # Excel's limit on a worksheet's name
WIDEST_COLUMN = 60  # characters
# A printed page is scaled to the table's width, so it holds rows in proportion: upright, and wide.
PAGE_ROWS_A_CHARACTER = (0.52, 0.26)


class Strong(str):
    """A cell or a note that must not be missed."""


class Minor(str):
    """The name of a row that belongs to the one above it."""


@dataclass(frozen=True)
class Sheet:
    """The first row holds the headings. None and NaN are empty cells.

    Round a number by giving it as text: in a workbook it is a number again, with those digits.
    """

    title: str
    notes: Sequence[str] = ()
    rows: Sequence[Sequence[Cell]] = ()
    continues: bool = False  # a part of the sheet before it, under a lesser heading
    keys: int = 1  # the leading columns that name a row, and recur when a wide table is split
    tab: str = ""  # the worksheet's name, if it is not the title

    def texts(self) -> list[list[str]]:
        return [[_text(cell) for cell in row] for row in self.rows]


def is_number(text: str) -> bool:
    return re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) is not None


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        line = " ".join("".join(c if c.isprintable() else " " for c in cell).split())
        return Strong(line) if isinstance(cell, Strong) else line
    return f"{cell:.6g}" if cell is not None and isfinite(cell) else ""


def as_markdown(sheets: Sequence[Sheet]) -> bytes:
    blocks = []
    for sheet in sheets:
        rows = [[*map(_markdown, row)] for row in sheet.texts()]
        if rows:
            rows.insert(1, ["---"] * len(rows[0]))
        blocks += [
            f"{'###' if sheet.continues else '##'} {_markdown(sheet.title)}" * bool(sheet.title),
            "\n".join(f"- {_markdown(note)}" for note in sheet.notes),
            "\n".join(f"| {' | '.join(row)} |" for row in rows),
        ]
    return ("\n\n".join(filter(None, blocks)) + "\n").encode()


def _markdown(cell: str) -> str:
    text = re.sub(r"[\\`*|$~]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[:]", r"\\\g<0>", _text(cell))
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return f"**{text}**" if isinstance(cell, Strong) and text else text


def as_latex(sheets: Sequence[Sheet]) -> bytes:
    """It needs no package, and compiles both by itself and through \\input."""

    def written(cell: str) -> latex.Text:
        return latex.Text(_text(cell), isinstance(cell, Strong))

    lines: list[str] = []
    for sheet in sheets:
        lines += latex.heading(_text(sheet.title), [*map(written, sheet.notes)], sheet.continues)
        lines += latex.tables([[*map(written, row)] for row in sheet.texts()], sheet.keys)
    return latex.document(lines).encode()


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
        stem = re.sub(r"[\[\]:*?/\\']", " ", _text(title))
        name = stem = " ".join(stem.split())[:LONGEST_TAB].strip() or "table"
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{stem[: LONGEST_TAB - len(str(number)) - 1]} {number}"
        taken.add(name.lower())
        yield name


def _fill(book: Any, tab: Any, parts: Sequence[Sheet]) -> None:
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
            tab.write_string(r, 0, _text(part.title), look(bold=True, font_size=size))
        for note in part.notes:
            r, style = r + 1, look(note, text_wrap=True, valign="top")
            tab.merge_range(r, 0, r, len(widths) - 1, "", style)
            tab.write_string(r, 0, _text(note), style)
            tab.set_row(r, 15 * (1 + len(note) // sum(widths.values())))
        for k, cells in enumerate(part.rows):
            r += 1
            for c, cell in enumerate(cells):
                if not (text := _text(cell)):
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
    """That which shows the text's digits. A label such as 007 is no number."""
    found = re.fullmatch(r"-?(?:0|[1-9]\d{0,14})(\.\d+)?(e[+-]?\d\d?)?", text)
    return found and "0" + re.sub(r"\d", "0", found[1] or "") + "E+00" * bool(found[2])


SHEET_FORMATS: dict[str, Callable[[Sequence[Sheet]], bytes]] = {
    "md": as_markdown,
    "latex": as_latex,
    "xlsx": as_xlsx,
}
