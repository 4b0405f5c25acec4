"""One coefficient table over many parameter sets."""

import io
import re
from collections.abc import Callable, Mapping
from itertools import groupby

import pandas as pd

from calib.formats.parameter_set import StoredSet, split_name
from calib.results.cases import Case
from calib.results.display import Units, rounded, short
from calib.results.summary import coefficients, marks

NUMBERS = ("value", "sd", "low", "high")


def coefficient_table(sets: Mapping[str, StoredSet], units: Units) -> pd.DataFrame:
    rows = []
    for set_name, stored in sets.items():
        units = units.within(stored)
        source = "; ".join(dict.fromkeys(f"{r.file} ({r.kind})" for r in stored.provenance.records))
        verdict = ", ".join(
            ["validated"] * (stored.validation.verdict == "validated") + marks(stored)
        )
        for name, entry in coefficients(stored).items():
            label, shown = split_name(name)[1], units.of(name, entry.unit)
            case = Case(stored, {entry.per: label} if entry.per and label else {})
            rows.append(
                {"set": set_name, "verdict": verdict, "coefficient": name}
                | rounded(entry, shown.scale)._asdict()
                | {"unit": shown.unit, "status": entry.status, "valid for": _validity(case, units)}
                | {"held-out error": _held_out(stored, label), "source": source}
            )
    columns = ["set", "verdict", "coefficient", *NUMBERS, "unit", "status"]
    return pd.DataFrame(rows, columns=[*columns, "valid for", "held-out error", "source"])


def _validity(case: Case, units: Units) -> str:
    spans = []
    si = {tested.name: tested.unit for tested in case.stored.ranges}
    for name, ends in case.tested().items():
        shown = units.of(name, si[name])
        span = " to ".join(dict.fromkeys(short(shown.scale.from_si(end), 4) for end in ends))
        spans.append(f"{name} {span} {shown.label}".strip())
    return "; ".join(spans)


def _held_out(stored: StoredSet, label: str | None) -> str:
    """As a share of the largest value: in the coefficient's own group, or else the worst."""
    errors = [e for e in stored.validation.errors if e.held_out is not None and e.largest]
    worst: dict[str, float] = {}
    for error in [e for e in errors if label and e.group == label] or errors:
        worst[error.output] = max(worst.get(error.output, 0), (error.held_out or 0) / error.largest)
    return "; ".join(f"{output} {100 * share:.1f} %" for output, share in worst.items()) or "none"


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
