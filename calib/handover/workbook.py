"""A steady model as a workbook with live formulas: no macros, and no circular references.

The sheet "Working" has a row for each statement of the listing, with each loop written out, and a
column for each case: the user's own, the points of the table, and the check values.
"""

import io
from functools import cache
from math import isfinite, isnan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from calib.errors import InputError
from calib.formulas.values import Evaluator
from calib.handover.expressions import Language, Printer
from calib.handover.listing import Assignment, Listing, Statement
from calib.handover.program import Program, Variable
from calib.handover.source_code import TEMPLATES
from calib.present.display import Shown, Units
from calib.present.export import Export, comment
from calib.present.summary import marks

if TYPE_CHECKING:
    import xlsxwriter

POINTS = 21  # of the table
SPARE_TURNS = 4  # of a loop, beyond half as many again as the slowest case here needs
COLUMN = "§"  # stands for the case's own column
_NAMES = ("sqrt", "exp", "log10", "sin", "cos", "tan", "tanh", "asin", "acos", "atan", "erf", "abs")
EXCEL = Language(
    {name: f"{name.upper()}({{}})" for name in _NAMES}
    | {
        "log": "LN({})",
        "floor": "INT({})",
        "atan2": "ATAN2({1}, {0})",
        "==": "{} = {}",
        "!=": "{} <> {}",
    }
    | {
        "min": "MIN({}, {})",
        "max": "MAX({}, {})",
        "where": "IF({}, {}, {})",
        "given": "IFERROR({}, {})",
    },
    "^",
    "AND({}, {})",
    "IF({}, 1, 0)",
    "{} <> 0",
    "NA()",
    "PI()",
)


class Row(NamedTuple):
    name: str
    formula: str
    values: Any  # of each case, which a reader sees before the workbook is recalculated


def workbook_file(program: Program) -> bytes:
    if program.is_dynamic:
        raise InputError(
            "a workbook holds steady models alone, and this one runs in time. Choose python, "
            "matlab, c or modelica with --runnable, or fmu."
        )
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(content := io.BytesIO(), options) as book:
        _Writer(program, book).write()
    return content.getvalue()


class _Writer:
    def __init__(self, program: Program, book: "xlsxwriter.Workbook") -> None:
        self.program, self.book, self.units = program, book, Units.as_written(program.stored)
        self.front, self.values, self.checks, self.working = map(
            book.add_worksheet, ("Model", "Values", "Checks", "Working")
        )
        self.bold = book.add_format({"bold": True})
        self.heading = book.add_format(
            {"bold": True, "bottom": 1, "text_wrap": True, "align": "right"}
        )
        self.entry = book.add_format({"bg_color": "#FFF2CC", "border": 1, "align": "right"})
        self._format = cache(lambda digits: book.add_format({"num_format": digits}))
        self.inputs = [v for v in program.variables if v.role == "input" and not isnan(v.usual[0])]
        tested = program.cases[0].tested()
        along = program.model.landmarks and program.model.landmarks.along
        varied = [v for v in self.inputs if v.is_required and v.name in tested]
        varied.sort(key=lambda v: v.name != along)
        self.swept = varied[0] if varied else None
        self.span = tested[self.swept.name] if self.swept else (0.0, 0.0)
        self.checked = [
            (c, k) for c in program.checks[:3] for k in range(len(next(iter(c.expected.values()))))
        ]
        self.groups = np.array([0] * (1 + POINTS) + [check.group for check, _ in self.checked])
        self.rows: list[Row] = []
        # The rows of the first sheet, from 1.
        self.first_input, self.first_result = 7, 9 + len(self.inputs)
        self.table = self.first_result + len(program.results) + 5

    def write(self) -> None:
        graph = self.program.graph
        listing = Listing(
            self.program.built, [r.operation for r in self.program.results], inline_calls=True
        )
        self.cells: dict[int, int] = {}  # the row that now holds each operation
        self._write_variables()
        self._unroll(listing.statements)
        self.results = []
        for result, k in zip(self.program.results, listing.targets, strict=True):
            if result.is_flag:  # one without a value is not raised
                k = graph.written("given(a, 0)", a=k)
            self.results.append(self._append(self._row(result.name, k)))
        for number, row in enumerate(self.rows):
            self.working.write_string(number, 0, row.name)
            for case, value in enumerate(row.values if row.formula else ()):
                formula = row.formula.replace(COLUMN, xl_col_to_name(1 + case))
                self.working.write_formula(number, 1 + case, formula, None, _cached(value))
        self.working.set_column(0, 0, 28)
        self._write_checks()
        self._write_front()
        self._write_table()

    def _shown(self, name: str, unit: str) -> Shown:
        return self.units.of(name, unit)

    def _write_variables(self) -> None:
        """Each case takes its inputs from the first sheet, and the rest from its group's values."""
        program, count = self.program, len(self.program.cases)
        last, names = xl_col_to_name(2 + count), [case.name or "value" for case in program.cases]
        self.values.write_row(
            0, 0, ["quantity", "unit", "meaning", *map(comment, names)], self.bold
        )
        (
            self.values.set_column(0, 0, 26),
            self.values.set_column(2, 2, 48),
            self.values.set_column(3, 2 + count, 14),
        )
        top = f"Values!$D$1:${last}$1"
        chosen = f"SUMPRODUCT(EXACT({top}, Model!$B$4) * (COLUMN({top}) - 3))"
        chosen = f"IF({chosen} = 0, NA(), {chosen})" if count > 1 else "1"
        self._append(Row("group", "", self.groups + 1))
        for case, group in enumerate(self.groups):
            self.working.write_formula(
                0, 1 + case, chosen if case <= POINTS else str(group + 1), None, int(group + 1)
            )
        others = [v for v in program.variables if v not in self.inputs]
        for number, v in enumerate(others, 2):
            meaning = v.meaning if v.role != "internal" else "of the tested range"
            self.values.write_row(number - 1, 0, [comment(v.name), v.unit, comment(meaning)])
            self.values.write_row(
                number - 1, 3, [None if isnan(x) else x for x in v.usual], self.entry
            )
            value = f"INDEX(Values!$D${number}:${last}${number}, {COLUMN}$1)"
            self._hold(
                v,
                Row(
                    v.name, f"IF(ISNUMBER({value}), {value}, NA())", np.array(v.usual)[self.groups]
                ),
            )
        for number, v in enumerate(self.inputs, self.first_input):
            values = np.array(
                [v.usual[0]] * (1 + POINTS)
                + [
                    c.given[v.name][k] if v.name in c.given else v.usual[c.group]
                    for c, k in self.checked
                ]
            )
            sources = [f"Model!$B${number}"] * (1 + POINTS)
            if v is self.swept:
                values[1 : 1 + POINTS] = np.linspace(*self.span, POINTS)
                sources[1:] = (f"Model!$A${self.table + k}" for k in range(POINTS))
            row, scale = self._hold(v, Row(v.name, "", values)), self._shown(v.name, v.unit).scale
            for case, value in enumerate(values):
                formula = repr(float(value))
                if case <= POINTS:
                    cell = sources[case]
                    formula = f"IF(ISNUMBER({cell}), {_linear(cell, scale.to_si)}, NA())"
                self.working.write_formula(row, 1 + case, formula, None, _cached(value))

    def _hold(self, variable: Variable, row: Row) -> int:
        self.cells[self.program.graph.name(variable.leaf)] = self._append(row)
        return len(self.rows) - 1

    def _append(self, row: Row) -> int:
        self.rows.append(row)
        return len(self.rows) - 1

    def _row(self, name: str, k: int, is_own: bool = False) -> Row:
        """`is_own` says that an earlier turn's cell does not stand for the operation."""
        graph, cells = (
            self.program.graph,
            {n: row for n, row in self.cells.items() if not (is_own and n == k)},
        )
        taken = [n for n in graph.needed_for([k], cells) if n in cells]
        printer = Printer(EXCEL, graph, {n: f"{COLUMN}{cells[n] + 1}" for n in taken})
        with np.errstate(all="ignore"):
            (values,) = Evaluator(graph, [k], taken)(
                {}, *(np.asarray(self.rows[cells[n]].values, dtype=float) for n in taken)
            )
        return Row(name, printer(k), np.broadcast_to(values, len(self.groups)))

    def _unroll(self, statements: list[Statement]) -> None:
        graph = self.program.graph
        for statement in statements:
            if isinstance(statement, Assignment):
                row = self._row(statement.name, statement.operation, is_own=True)
                self.cells[statement.operation] = self._append(row)
                continue
            loop, turns, turn = statement.loop, statement.loop.most, 0
            while turn < turns:
                rows = [
                    self._row(str(graph.operations[k].label), pair[turn > 0])
                    for k, pair in loop.carried.items()
                ]
                self.cells |= zip(loop.carried, map(self._append, rows), strict=True)
                self._unroll(statement.body)
                turn += 1
                if (self._row("", loop.done).values != 0).all():
                    turns = min(turns, turn + turn // 2 + SPARE_TURNS)

    def _write_checks(self) -> None:
        sheet, results, number = self.checks, [r.name for r in self.program.results], 1
        sheet.write_row(
            0,
            0,
            ["result, in SI", "case in Working", "calib gave", "this workbook", "differs"],
            self.bold,
        )
        sheet.set_column(0, 4, 20)
        for case, (check, k) in enumerate(self.checked, 1 + POINTS):
            for name, expected in check.expected.items():
                row, column, number = (
                    self.results[results.index(name)],
                    xl_col_to_name(1 + case),
                    number + 1,
                )
                found = self.rows[row].values[case]
                sheet.write_row(number - 1, 0, [comment(name), column, expected[k]])
                sheet.write_formula(
                    number - 1, 3, f"Working!{column}{row + 1}", None, _cached(found)
                )
                differs = (
                    f"IFERROR(IF(ABS(D{number} - C{number}) <= {check.allowed[name]!r}, 0, 1), 1)"
                )
                sheet.write_formula(
                    number - 1,
                    4,
                    differs,
                    None,
                    int(not abs(found - expected[k]) <= check.allowed[name]),
                )
        self.last_check = number
        about = TEMPLATES.get_template("about.jinja").module.about  # type: ignore[attr-defined]
        notes = self.book.add_worksheet("About")
        notes.write_column(
            0,
            0,
            str(about(self.program, Export.of(self.program.stored).header, 1))
            .replace("All numbers are", "The sheets Values, Checks and Working are")
            .splitlines(),
        )

    def _write_front(self) -> None:
        sheet, program = self.front, self.program
        sheet.set_column(0, 0, 28), sheet.set_column(1, 1 + len(program.results), 15)
        sheet.write_string(
            0,
            0,
            comment(program.model.summary),
            self.book.add_format({"bold": True, "font_size": 14}),
        )
        sheet.write_string(
            1,
            0,
            " ".join(
                [
                    f"Verdict: {program.stored.validation.verdict}.",
                    *(f"{mark}." for mark in marks(program.stored)),
                    "Change the yellow cells. #N/A means no solution. About has the source.",
                ]
            ),
        )
        failed = "The check values DO NOT hold: a value or a formula has been changed."
        sheet.write_formula(
            2,
            0,
            f'IF(SUM(Checks!E2:E{self.last_check}) = 0, "The check values hold.", "{failed}")',
            None,
            "The check values hold.",
        )
        if len(program.cases) > 1:
            sheet.write_string(3, 0, comment(", ".join(program.cases[0].labels)))
            sheet.write_string(3, 1, comment(program.cases[0].name), self.entry)
            source = f"=Values!$D$1:${xl_col_to_name(2 + len(program.cases))}$1"
            sheet.data_validation(3, 1, 3, 1, {"validate": "list", "source": source})
        sheet.write_string(self.first_input - 2, 0, "Inputs", self.bold)
        for number, v in enumerate(self.inputs, self.first_input - 1):
            shown = self._shown(v.name, v.unit)
            sheet.write_row(number, 0, [comment(v.name), None, shown.label, comment(v.meaning)])
            sheet.write_number(number, 1, float(shown.scale.from_si(v.usual[0])), self.entry)
        sheet.write_string(self.first_result - 2, 0, "Results", self.bold)
        for k, result in enumerate(program.results):
            number, label = self.first_result - 1 + k, self._shown(result.name, result.unit).label
            sheet.write_row(number, 0, [comment(result.name), None, label, comment(result.meaning)])
            sheet.write_formula(number, 1, *self._result(k, 0))
        at = self.first_result + len(program.results) - 2
        red = self.book.add_format({"bg_color": "#F8CBAD"})
        sheet.conditional_format(
            at, 1, at, 1, {"type": "cell", "criteria": "==", "value": 1, "format": red}
        )

    def _result(self, k: int, case: int) -> tuple[str, Any, Any]:
        """A result's formula in the record's unit, a format of five digits, and its value."""
        result, row = self.program.results[k], self.results[k]
        from_si = self._shown(result.name, result.unit).scale.from_si
        cell = f"Working!{xl_col_to_name(1 + case)}{row + 1}"
        values = from_si(self.rows[row].values)
        size = np.abs(values[np.isfinite(values)]).max(initial=0) or 1.0
        decimals = 0 if result.is_flag else max(4 - int(np.floor(np.log10(size))), 0)
        form = self._format("0.0000E+00" if decimals > 8 else f"{0:.{decimals}f}")
        return _linear(cell, from_si), form, _cached(values[case])

    def _write_table(self) -> None:
        if not self.swept:
            return
        sheet, top, results = self.front, self.table, self.program.results
        shown = self._shown(self.swept.name, self.swept.unit)
        ends = shown.scale.from_si(np.array(self.span))
        sheet.write_string(
            top - 5,
            0,
            f"Against {comment(self.swept.name)}, with the other inputs as above",
            self.bold,
        )
        for number, word, end in zip((top - 4, top - 3), ("from", "to"), ends, strict=True):
            sheet.write_row(number, 0, [word, None, shown.label])
            sheet.write_number(number, 1, float(end), self.entry)
        headings = [self._heading(self.swept.name, self.swept.unit)]
        headings += [self._heading(result.name, result.unit) for result in results]
        sheet.write_row(top - 2, 0, headings, self.heading)
        sheet.set_row(top - 2, 32)
        for point, x in enumerate(np.linspace(ends[0], ends[1], POINTS)):
            formula = f"$B${top - 3} + ($B${top - 2} - $B${top - 3}) * {point} / {POINTS - 1}"
            sheet.write_formula(top - 1 + point, 0, formula, None, float(x))
            for k in range(len(results)):
                sheet.write_formula(top - 1 + point, 1 + k, *self._result(k, 1 + point))
        for k in range(min(len(self.program.model.outputs), 2)):
            chart = self.book.add_chart({"type": "scatter", "subtype": "straight"})
            x, y = (["Model", top - 1, column, top + POINTS - 2, column] for column in (0, 1 + k))
            chart.add_series({"categories": x, "values": y})
            chart.set_x_axis({"name": headings[0]}), chart.set_y_axis({"name": headings[1 + k]})
            chart.set_legend({"none": True})
            sheet.insert_chart(top + POINTS, 4 * k, chart)
        sheet.fit_to_pages(1, 1)

    def _heading(self, name: str, unit: str) -> str:
        label = self._shown(name, unit).label
        return comment(name.replace("_", " ")) + f" [{label}]" * bool(label)


def _linear(cell: str, convert: Any) -> str:
    """A change of unit, as a formula."""
    offset = float(convert(0.0))
    factor = float(convert(1e6) - offset) / 1e6
    return cell + f" * {factor!r}" * (factor != 1) + f" + {offset!r}" * (offset != 0)


def _cached(value: float) -> float | str:
    return float(value) if isfinite(value) else "#N/A"
