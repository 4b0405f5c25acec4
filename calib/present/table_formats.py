"""Tables as files: CSV, Markdown, LaTeX and xlsx. No label can act as code in any of them."""

import io
import re
from collections.abc import Callable
from itertools import groupby

import pandas as pd

from calib.present.table import NUMBERS


def as_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        is_formula = (
            isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) and not _is_number(cell)
        )
        return f"'{cell}" if is_formula else cell

    safe = table.rename(columns=inert)
    for k, kind in enumerate(safe.dtypes):
        if kind.kind == "b":
            safe.isetitem(k, safe.iloc[:, k].map({True: "true", False: "false"}))
        elif kind.kind not in "fiu":
            safe.isetitem(k, safe.iloc[:, k].map(inert))
    return str(safe.to_csv(index=False, lineterminator="\n", float_format="%.15g")).encode()


def as_markdown(table: pd.DataFrame) -> bytes:
    def plain(cell: str) -> str:
        text = re.sub(
            r"[\\`*|$~]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[]", r"\\\g<0>", " ".join(cell.split())
        )
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    rows = _for_print(table, plain, "**{}**".format)
    rows.insert(1, ["---"] * len(rows[0]))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows).encode()


_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
    "·": r"\textperiodcentered{}",
    "°": r"\textdegree{}",
}


def as_latex(table: pd.DataFrame) -> bytes:
    """What coefficients share goes in a line above them, to fit a page. It needs no package."""
    escapes = str.maketrans(_LATEX)
    header, *body = _for_print(
        table, lambda x: " ".join(x.split()).translate(escapes), r"\textbf{{{}}}".format
    )
    lines = [r"\begin{tabular}{llllll}", r"\hline", " & ".join(header[2:8]) + r" \\"]
    for shared, rows in groupby(body, lambda row: (*row[:2], *row[8:])):
        note = "{}: {}. Valid for {}. Held-out error: {}. Source: {}.".format(*shared)
        lines += [
            r"\hline",
            rf"\multicolumn{{6}}{{p{{0.95\linewidth}}}}{{\raggedright\small {note}}} \\",
        ]
        # The braces keep a leading * from being read as part of the \\ before it.
        lines += [f"{{}}{' & '.join(row[2:8])} \\\\" for row in rows]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""]).encode()


def as_xlsx(table: pd.DataFrame) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet("coefficients")
        alarm = book.add_format({"bold": True, "font_color": "#9c0006", "bg_color": "#ffc7ce"})
        sheet.write_row(0, 0, table.columns, book.add_format({"bold": True, "bottom": 1}))
        for r, row in enumerate(table.itertuples(index=False), 1):
            for c, (heading, cell) in enumerate(zip(table.columns, row, strict=True)):
                if heading in NUMBERS and _is_number(cell):
                    sheet.write_number(r, c, float(cell))
                else:
                    sheet.write_string(r, c, cell, alarm if _is_mark(heading, cell) else None)
        sheet.freeze_panes(1, 3)
        sheet.autofit()
    return content.getvalue()


def _for_print(
    table: pd.DataFrame, plain: Callable[[str], str], bold: Callable[[str], str]
) -> list[list[str]]:
    table = table.assign(low=table.low + " to " + table.high).drop(columns="high")
    table = table.rename(columns={"low": "95 % interval"})
    return [[*map(plain, table.columns)]] + [
        [
            bold(plain(cell)) if _is_mark(heading, cell) else plain(cell)
            for heading, cell in row.items()
        ]
        for _, row in table.iterrows()
    ]


def _is_mark(heading: str, cell: str) -> bool:
    return (heading, cell) != ("verdict", "validated") and (
        heading == "verdict" or (heading, cell) == ("status", "unidentifiable")
    )


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) is not None


TABLE_FORMATS = {"md": as_markdown, "csv": as_csv, "xlsx": as_xlsx, "latex": as_latex}
