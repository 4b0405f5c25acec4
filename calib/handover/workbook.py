"""A steady model as a workbook: the sheets that its user sees, around the sheet "Working"."""

import io
from functools import cache
from math import isfinite, isnan

import numpy as np
import xlsxwriter
from xlsxwriter.worksheet import Worksheet

from calib.arrays import Array
from calib.errors import InputError
from calib.handover.languages import TEMPLATES
from calib.handover.program import Program
from calib.handover.working import FIRST_INPUT, POINTS, Working, column_of, converted
from calib.present.display import Units
from calib.present.export import Export, comment
from calib.present.summary import marks


def workbook_file(program: Program) -> bytes:
    if program.is_dynamic:
        raise InputError(
            "a workbook holds steady models alone, and this one runs in time. Choose python, "
            "matlab, c or modelica with --runnable, or fmu."
        )
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(content := io.BytesIO(), options) as book:
        writer = _Writer(program, book)
        writer.write_model(book.add_worksheet("Model"))
        writer.write_values(book.add_worksheet("Values"))
        writer.write_checks(book.add_worksheet("Checks"))
        writer.write_working(book.add_worksheet("Working"))
        writer.write_about(book.add_worksheet("About"))
    return content.getvalue()


class _Writer:
    """XlsxWriter counts rows from 0, and formulas count them from 1."""

    def __init__(self, program: Program, book: xlsxwriter.Workbook) -> None:
        self.program, self.book = program, book
        self.units = Units.as_written(program.stored)
        self.working = Working(program, self.units)
        self.bold = book.add_format({"bold": True})
        self.entry = book.add_format({"bg_color": "#FFF2CC", "border": 1, "align": "right"})
        self._format = cache(lambda digits: book.add_format({"num_format": digits}))

    def write_model(self, sheet: Worksheet) -> None:
        sheet.set_column(0, 0, 28)
        sheet.set_column(1, 1 + len(self.program.results), 15)
        self._write_head(sheet)
        self._write_inputs(sheet)
        self._write_results(sheet)
        self._write_table(sheet)

    def write_values(self, sheet: Worksheet) -> None:
        names = [comment(case.name or "value") for case in self.program.cases]
        sheet.write_row(0, 0, ["quantity", "unit", "meaning", *names], self.bold)
        sheet.set_column(0, 0, 26)
        sheet.set_column(2, 2, 48)
        sheet.set_column(3, 2 + len(names), 14)
        for row, v in enumerate(self.working.constants, 1):
            meaning = v.meaning if v.role != "internal" else "of the tested range"
            sheet.write_row(row, 0, [comment(v.name), v.unit, comment(meaning)])
            sheet.write_row(row, 3, [None if isnan(x) else x for x in v.usual], self.entry)

    def write_checks(self, sheet: Worksheet) -> None:
        headings = ["result, in SI", "case in Working", "calib gave", "this workbook", "differs"]
        sheet.write_row(0, 0, headings, self.bold)
        sheet.set_column(0, 4, 20)
        names, row = [result.name for result in self.program.results], 1
        for case, (check, point) in enumerate(self.working.checked, 1 + POINTS):
            for name, expected in check.expected.items():
                cell, values = self._in_working(names.index(name), case)
                is_near = f"ABS(D{row + 1} - C{row + 1}) <= {check.allowed[name]!r}"
                differs = not abs(values[case] - expected[point]) <= check.allowed[name]
                sheet.write_row(row, 0, [comment(name), column_of(case), expected[point]])
                sheet.write_formula(row, 3, cell, None, _cached(values[case]))
                sheet.write_formula(row, 4, f"IFERROR(IF({is_near}, 0, 1), 1)", None, int(differs))
                row += 1

    def write_working(self, sheet: Worksheet) -> None:
        sheet.set_column(0, 0, 28)
        for row, (name, formulas, values) in enumerate(self.working.rows):
            sheet.write_string(row, 0, name)
            for column, (formula, value) in enumerate(zip(formulas, values, strict=True), 1):
                sheet.write_formula(row, column, formula, None, _cached(value))

    def write_about(self, sheet: Worksheet) -> None:
        about = TEMPLATES.get_template("about.jinja").module.about  # type: ignore[attr-defined]
        text = str(about(self.program, Export.of(self.program.stored).header, 1))
        text = text.replace("All numbers are", "The sheets Values, Checks and Working are")
        sheet.write_column(0, 0, text.splitlines())

    def _write_head(self, sheet: Worksheet) -> None:
        """The title, the verdict, the outcome of the checks, and the choice of a group."""
        program = self.program
        title = self.book.add_format({"bold": True, "font_size": 14})
        sheet.write_string(0, 0, comment(program.model.summary), title)
        notes = [f"Verdict: {program.stored.validation.verdict}", *marks(program.stored)]
        notes += ["Change the yellow cells. #N/A means no solution. About has the source."]
        sheet.write_string(1, 0, ". ".join(notes))
        last = 1 + sum(len(check.expected) for check, _ in self.working.checked)
        held = "The check values hold."
        failed = "The check values DO NOT hold: a value or a formula has been changed."
        outcome = f'IF(SUM(Checks!E2:E{last}) = 0, "{held}", "{failed}")'
        sheet.write_formula(2, 0, outcome, None, held)
        if len(program.cases) > 1:
            sheet.write_string(3, 0, comment(", ".join(program.cases[0].labels)))
            sheet.write_string(3, 1, comment(program.cases[0].name), self.entry)
            source = f"=Values!$D$1:${self.working.last_group}$1"
            sheet.data_validation(3, 1, 3, 1, {"validate": "list", "source": source})

    def _write_inputs(self, sheet: Worksheet) -> None:
        sheet.write_string(FIRST_INPUT - 2, 0, "Inputs", self.bold)
        for row, v in enumerate(self.working.inputs, FIRST_INPUT - 1):
            shown = self.units.of(v.name, v.unit)
            sheet.write_row(row, 0, [comment(v.name), None, shown.label, comment(v.meaning)])
            sheet.write_number(row, 1, float(shown.scale.from_si(v.usual[0])), self.entry)

    def _write_results(self, sheet: Worksheet) -> None:
        first = self.working.first_result - 1
        sheet.write_string(first - 1, 0, "Results", self.bold)
        for k, (name, unit, meaning, *_) in enumerate(self.program.results):
            label = self.units.of(name, unit).label
            sheet.write_row(first + k, 0, [comment(name), None, label, comment(meaning)])
            self._write_result(sheet, first + k, 1, k, case=0)
        outside = first + len(self.program.results) - 1  # the flag of the tested range comes last
        red = self.book.add_format({"bg_color": "#F8CBAD"})
        rule = {"type": "cell", "criteria": "==", "value": 1, "format": red}
        sheet.conditional_format(outside, 1, outside, 1, rule)

    def _write_table(self, sheet: Worksheet) -> None:
        if not (swept := self.working.swept):
            return
        top, results = self.working.first_point, self.program.results
        shown = self.units.of(swept.name, swept.unit)
        ends = shown.scale.from_si(np.array(self.working.span))
        title = f"Against {comment(swept.name)}, with the other inputs as above"
        sheet.write_string(top - 5, 0, title, self.bold)
        for row, word, end in zip((top - 4, top - 3), ("from", "to"), ends, strict=True):
            sheet.write_row(row, 0, [word, None, shown.label])
            sheet.write_number(row, 1, float(end), self.entry)
        headings = [self._heading(swept.name, swept.unit)]
        headings += [self._heading(result.name, result.unit) for result in results]
        style = {"bold": True, "bottom": 1, "text_wrap": True, "align": "right"}
        sheet.write_row(top - 2, 0, headings, self.book.add_format(style))
        sheet.set_row(top - 2, 32)
        for point, x in enumerate(np.linspace(ends[0], ends[1], POINTS)):
            formula = f"$B${top - 3} + ($B${top - 2} - $B${top - 3}) * {point} / {POINTS - 1}"
            sheet.write_formula(top - 1 + point, 0, formula, None, float(x))
            for k in range(len(results)):
                self._write_result(sheet, top - 1 + point, 1 + k, k, case=1 + point)
        for k in range(min(len(self.program.model.outputs), 2)):
            chart = self.book.add_chart({"type": "scatter", "subtype": "straight"})
            x, y = (["Model", top - 1, column, top + POINTS - 2, column] for column in (0, 1 + k))
            chart.add_series({"categories": x, "values": y})
            chart.set_x_axis({"name": headings[0]})
            chart.set_y_axis({"name": headings[1 + k]})
            chart.set_legend({"none": True})
            sheet.insert_chart(top + POINTS, 4 * k, chart)
        sheet.fit_to_pages(1, 1)

    def _write_result(self, sheet: Worksheet, row: int, column: int, k: int, case: int) -> None:
        """Write the k-th result of a case in the record's unit, to five digits."""
        result = self.program.results[k]
        from_si = self.units.of(result.name, result.unit).scale.from_si
        cell, in_si = self._in_working(k, case)
        values = from_si(in_si)
        size = np.abs(values[np.isfinite(values)]).max(initial=0) or 1.0
        decimals = 0 if result.is_flag else max(4 - int(np.floor(np.log10(size))), 0)
        form = self._format("0.0000E+00" if decimals > 8 else f"{0:.{decimals}f}")
        sheet.write_formula(row, column, converted(cell, from_si), form, _cached(values[case]))

    def _in_working(self, k: int, case: int) -> tuple[str, Array]:
        """The cell of the k-th result for a case, and that result's values in all cases."""
        row = self.working.results[k]
        return f"Working!{column_of(case)}{row + 1}", self.working.rows[row].values

    def _heading(self, name: str, unit: str) -> str:
        label = self.units.of(name, unit).label
        return comment(name.replace("_", " ")) + (f" [{label}]" if label else "")


def _cached(value: float) -> float | str:
    return float(value) if isfinite(value) else "#N/A"
