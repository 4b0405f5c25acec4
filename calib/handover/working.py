"""The sheet "Working" of an exported workbook: the model's statements as live formulas.

It has a row for each statement of the listing, with each loop written out, so that it needs no
macro and no circular reference. It has a column for each case: the user's own, the points of the
table, and the check values.
"""

from collections.abc import Callable
from math import isnan
from typing import NamedTuple

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from calib.arrays import Array, Numeric
from calib.formulas.values import Evaluator
from calib.handover.check_values import check_values
from calib.handover.expressions import Language, Printer
from calib.handover.listing import Assignment, Listing, Statement
from calib.handover.program import Program, Variable
from calib.present.display import Units

POINTS = 21  # of the table
CHECKED_GROUPS = 3
FIRST_INPUT = 7  # its row on the sheet "Model", from 1
SPARE_TURNS = 4  # of a loop, beyond half as many again as the slowest case here needs
COLUMN = "§"  # stands for the case's own column
_NAMES = ("sqrt", "exp", "log10", "sin", "cos", "tan", "tanh", "asin", "acos", "atan", "erf", "abs")
EXCEL = Language(
    {name: f"{name.upper()}({{}})" for name in _NAMES}
    | {"log": "LN({})", "floor": "INT({})", "atan2": "ATAN2({1}, {0})"}
    | {"min": "MIN({}, {})", "max": "MAX({}, {})", "==": "{} = {}", "!=": "{} <> {}"}
    | {"where": "IF({}, {}, {})", "given": "IFERROR({}, {})"},
    power="^",
    both="AND({}, {})",
    as_number="IF({}, 1, 0)",
    is_true="{} <> 0",
    nan="NA()",
    pi="PI()",
)


class Row(NamedTuple):
    name: str
    formulas: list[str]  # one for each case
    values: Array  # which a reader sees before the workbook is recalculated


class Working:
    """Works out the rows. `results` has the number of each result's row, from 0."""

    def __init__(self, program: Program, units: Units) -> None:
        self.program, self.units = program, units
        self.inputs = [v for v in program.variables if v.role == "input" and not isnan(v.usual[0])]
        self.constants = [v for v in program.variables if v not in self.inputs]
        self.swept, self.span = self._sweep()
        self.checked = [
            (check, point)
            for check in check_values(program)[:CHECKED_GROUPS]
            for point in range(len(next(iter(check.expected.values()))))
        ]
        self.groups = np.array([0] * (1 + POINTS) + [check.group for check, _ in self.checked])
        # Rows of the sheet "Model", from 1.
        self.first_result = FIRST_INPUT + len(self.inputs) + 2
        self.first_point = self.first_result + len(program.results) + 5
        self.last_group = xl_col_to_name(2 + len(program.cases))  # its column in "Values"

        self.rows = [self._group()]
        self._row_of: dict[int, int] = {}  # the row that now holds each operation
        for number, v in enumerate(self.constants, 2):
            self._hold(program.graph.name(v.leaf), self._constant(v, number))
        for number, v in enumerate(self.inputs, FIRST_INPUT):
            self._hold(program.graph.name(v.leaf), self._input(v, number))
        self.results = self._solve()

    def _sweep(self) -> tuple[Variable | None, tuple[float, float]]:
        """The input along which the table runs, and its tested range."""
        tested, landmarks = self.program.cases[0].tested(), self.program.model.landmarks
        varied = [v for v in self.inputs if v.is_required and v.name in tested]
        varied.sort(key=lambda v: not (landmarks and v.name == landmarks.along))
        return (varied[0], tested[varied[0].name]) if varied else (None, (0.0, 0.0))

    def _group(self) -> Row:
        """The number of each case's group. The user's case and the table take the chosen one."""
        names = f"Values!$D$1:${self.last_group}$1"
        chosen = f"SUMPRODUCT(EXACT({names}, Model!$B$4) * (COLUMN({names}) - 3))"
        chosen = f"IF({chosen} = 0, NA(), {chosen})" if len(self.program.cases) > 1 else "1"
        formulas = [chosen] * (1 + POINTS) + [str(check.group + 1) for check, _ in self.checked]
        return Row("group", formulas, self.groups + 1)

    def _constant(self, v: Variable, number: int) -> Row:
        """A variable that is read from this row of the sheet "Values"."""
        value = f"INDEX(Values!$D${number}:${self.last_group}${number}, {COLUMN}$1)"
        formulas = self._in_each_column(f"IF(ISNUMBER({value}), {value}, NA())")
        return Row(v.name, formulas, np.array(v.usual)[self.groups])

    def _input(self, v: Variable, number: int) -> Row:
        """A variable that is read from this row of the sheet "Model", in the record's unit."""
        cells, values = [f"Model!$B${number}"] * (1 + POINTS), [v.usual[0]] * (1 + POINTS)
        if v is self.swept:
            cells[1:] = (f"Model!$A${self.first_point + k}" for k in range(POINTS))
            values[1:] = np.linspace(*self.span, POINTS)
        to_si = self.units.of(v.name, v.unit).scale.to_si
        formulas = [f"IF(ISNUMBER({cell}), {converted(cell, to_si)}, NA())" for cell in cells]
        of_checks = [
            float(check.given[v.name][point] if v.name in check.given else v.usual[check.group])
            for check, point in self.checked
        ]
        return Row(v.name, [*formulas, *map(repr, of_checks)], np.array(values + of_checks))

    def _solve(self) -> list[int]:
        program = self.program
        listing = Listing(program.built, [r.operation for r in program.results], inline_calls=True)
        self._unroll(listing.statements)
        first = len(self.rows)
        for result, k in zip(program.results, listing.targets, strict=True):
            if result.is_flag:  # one without a value is not raised
                k = program.graph.written("given(a, 0)", a=k)
            self.rows.append(self._row(result.name, k))
        return [*range(first, len(self.rows))]

    def _unroll(self, statements: list[Statement]) -> None:
        graph = self.program.graph
        for statement in statements:
            if isinstance(statement, Assignment):
                self._row_of.pop(statement.operation, None)  # an earlier turn's cell is stale
                self._hold(statement.operation, self._row(statement.name, statement.operation))
                continue
            loop, turns, turn = statement.loop, statement.loop.most, 0
            while turn < turns:
                carried = {
                    k: self._row(str(graph.operations[k].label), later if turn else first)
                    for k, (first, later) in loop.carried.items()
                }
                for k, row in carried.items():
                    self._hold(k, row)
                self._unroll(statement.body)
                turn += 1
                if (self._row("", loop.done).values != 0).all():
                    turns = min(turns, turn + turn // 2 + SPARE_TURNS)

    def _hold(self, operation: int, row: Row) -> None:
        self._row_of[operation] = len(self.rows)
        self.rows.append(row)

    def _row(self, name: str, operation: int) -> Row:
        """The operation as a formula over the rows above, with its values."""
        graph, row_of = self.program.graph, self._row_of
        taken = [k for k in graph.needed_for([operation], row_of) if k in row_of]
        printer = Printer(EXCEL, graph, {k: f"{COLUMN}{row_of[k] + 1}" for k in taken})
        above = (np.asarray(self.rows[row_of[k]].values, dtype=float) for k in taken)
        with np.errstate(all="ignore"):
            (values,) = Evaluator(graph, [operation], taken)({}, *above)
        formulas = self._in_each_column(printer(operation))
        return Row(name, formulas, np.broadcast_to(values, len(self.groups)))

    def _in_each_column(self, formula: str) -> list[str]:
        return [formula.replace(COLUMN, column_of(case)) for case in range(len(self.groups))]


def column_of(case: int) -> str:
    return str(xl_col_to_name(1 + case))


def converted(cell: str, convert: Callable[[float], Numeric]) -> str:
    """A change of unit, as a formula."""
    offset = float(convert(0.0))
    factor = float(convert(1e6) - offset) / 1e6
    return cell + f" * {factor!r}" * (factor != 1) + f" + {offset!r}" * (offset != 0)
