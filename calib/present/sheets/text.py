"""Sheets as plain text, as Markdown and as HTML."""

import re
from collections.abc import Sequence
from html import escape

from calib.present.sheets.sheet import Cell, Sheet, Strong, one_line

LONGEST_UNBROKEN = 20  # characters; in HTML a longer cell may wrap


def as_text(sheets: Sequence[Sheet]) -> str:
    blocks = (
        block for s in sheets for block in (s.title, "\n".join(s.notes), aligned(s.rows)) if block
    )
    return "\n\n".join(blocks)


def aligned(rows: Sequence[Sequence[Cell]]) -> str:
    texts = Sheet(rows=rows).texts()
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in texts)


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
    text = re.sub(r"[\\`*|$~]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[:]", r"\\\g<0>", one_line(cell))
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return f"**{text}**" if isinstance(cell, Strong) and text else text


def as_html(sheets: Sequence[Sheet]) -> str:
    return "".join(
        f"<h4>{escape(sheet.title)}</h4>" * bool(sheet.title)
        + f"<p>{'<br>'.join(map(escape, sheet.notes))}</p>" * bool(sheet.notes)
        + html_table(sheet.rows)
        for sheet in sheets
    )


def html_table(rows: Sequence[Sequence[Cell]]) -> str:
    """An HTML table, or nothing if there are only headings.

    A cell may have the classes `doubt` and `long`.
    """
    if len(rows) < 2:
        return ""

    def cell(text: str) -> str:
        classes = ["doubt"] * isinstance(text, Strong) + ["long"] * (len(text) > LONGEST_UNBROKEN)
        return f'<td class="{" ".join(classes)}">{escape(text)}</td>'

    head, *body = Sheet(rows=rows).texts()
    headings = "".join(f"<th>{escape(text)}</th>" for text in head)
    lines = "".join(f"<tr>{''.join(map(cell, row))}</tr>\n" for row in body)
    return f"<table>\n<thead><tr>{headings}</tr></thead>\n<tbody>\n{lines}</tbody>\n</table>\n"
