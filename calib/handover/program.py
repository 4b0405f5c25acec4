"""A stored set as a program in no particular language: its variables, states and results."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from calib.checks.finding import subject
from calib.dynamics.inputs import option_of
from calib.errors import InputError
from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.equations import GUARD, Built, Equations
from calib.formulas.graph import CONSTANTS, Graph
from calib.formulas.parser import parse
from calib.formulas.values import Evaluator
from calib.handover.composing import GROUP, OUTSIDE, STATED, composed, merged, tested_range
from calib.model.base import Model, Quantity
from calib.model.generating import Generated
from calib.present.rounding import short
from calib.results.cases import LabelledSet
from calib.results.curves import unit_of_curve
from calib.results.stored_model import model_of, plain_model
from calib.setup.models.model_file import is_users_model
from calib.uses import prediction
from calib.uses.conditions import settable
from calib.uses.grid import every_label
from calib.uses.questions import with_formulas

START = "start_time"
MOST_ERRORS = 24  # that a header lists
POINTS = {"hold": 1, "linear": 2, "smooth": 4}  # the rows that a logged input is drawn through


class Variable(NamedTuple):
    """What a caller may set. Each list has an entry for each group."""

    name: str
    leaf: str  # its name in the graph
    unit: str
    meaning: str
    role: Literal["input", "parameter", "internal"]
    values: list[float]  # NaN where it is absent, or must be given
    usual: list[float]  # with the middle of its tested range where it must be given
    entries: list[str | None]  # its name in the set
    draws: list[tuple[float, ...]]
    is_required: bool = False
    points: int = 0  # of a logged input


class Result(NamedTuple):
    name: str
    unit: str
    meaning: str
    operation: int
    is_flag: bool = False


@dataclass(frozen=True)
class Program:
    stored: StoredSet

    def __post_init__(self) -> None:
        if not self.stored.formulas and is_users_model(self.stored.model):
            raise InputError(
                f"its model, {self.stored.model.lstrip(':')}, is Python code, whose equations "
                "calib cannot see. Write them as formulas under [model] in the fit file, or in "
                "Python with calib.equations, and fit again. Without --runnable, the constants "
                "alone are exported."
            )

    @cached_property
    def model(self) -> Model:
        return with_formulas(self.stored, model_of(self.stored))

    @cached_property
    def cases(self) -> list[LabelledSet]:
        draws = prediction.DRAWS_FOR_A_RUN if self.model.dynamics else prediction.DRAWS
        found: list[LabelledSet] = []
        for case in (LabelledSet(self.stored, each, draws) for each in every_label(self.stored)):
            # Runs that start at different times are groups of their own.
            is_split = self.stored.formulas and len({run.low for run in case.runs()}) > 1
            runs = (replace(case, labels={**case.labels, **run.labels}) for run in case.runs())
            found += runs if is_split else [case]
        return found

    @cached_property
    def _values(self) -> list[dict[str, Any]]:
        """The values of each group, with each input in the middle of its tested range."""
        found = []
        for case in self.cases:
            middles = {name: (low + high) / 2 for name, (low, high) in case.tested().items()}
            values = self.model.with_defaults(case.values(middles))
            if self.model.is_time_series:
                values.setdefault(START, case.tested().get("time", (0.0,))[0])
            found.append(values)
        return found

    @cached_property
    def _equations(self) -> tuple[Equations, dict[str, list[float]]]:
        plain, pairs = plain_model(self.stored), zip(self.cases, self._values, strict=True)
        whole = merged([composed(case, plain, values) for case, values in pairs])
        if not whole.first and self._delays_an_input(whole):  # it needs the loop over time too
            whole |= Equations(first={"no state": parse("0")}, rates={"no state": parse("0")})
        known = dict.fromkeys(self._quantities, False) | dict.fromkeys(self.stored.ties, True)
        known |= {n: True for n in known if all(n in values for values in self._values)}
        taken = {
            name
            for section in (whole.steps, whole.rates, whole.first)
            for f in section.values()
            for name in f.names
        }
        known = {n: is_sure for n, is_sure in known.items() if is_sure or n in taken}
        outside, numbers = tested_range(self.cases, self.model, known)
        return whole | outside, numbers

    @staticmethod
    def _delays_an_input(equations: Equations) -> bool:
        return any(n.kind == "delayed" for f in equations.steps.values() for n in f.root.walk())

    @cached_property
    def _quantities(self) -> dict[str, Quantity]:
        """The numbers that a prediction takes."""
        found = settable(self.stored, plain_model(self.stored))
        knots = {name: p.unit for name, p in self.stored.parameters.items() if p.knot}
        found |= {name: Quantity(name, unit) for name, unit in knots.items() if "[" not in name}
        for name, _ in map(split_name, knots):
            found.setdefault(name, Quantity(name, "1"))
        if self.model.is_time_series:
            found[START] = Quantity(START, "s", "when the run starts from its first state")
        return found

    @property
    def errors(self) -> list[str]:
        """What the verdict rests on."""
        return [
            f"RMS error of {subject(e.output, e.group)} on held-out readings: {e.held_out:.3g} "
            f"{self.stored.units.get(e.output, '')}, or {short(100 * e.held_out / e.largest, 2)} % "
            "of the largest reading."
            for e in self.stored.validation.errors[:MOST_ERRORS]
            if e.held_out is not None and e.largest
        ]

    def unit_of(self, name: str) -> str:
        return self._quantities[name].unit if name in self._quantities else ""

    @cached_property
    def given(self) -> set[str]:
        """What a caller or the set gives, so that no step works it out."""
        held = {name for values in self._values for name in values} - self.stored.ties.keys()
        tied = {name for case in self.cases for name in case.ties()}
        return held & self._quantities.keys() - tied

    @cached_property
    def built(self) -> Built:
        return self._equations[0].built(self.given)

    @property
    def graph(self) -> Graph:
        return self.built.graph

    @property
    def is_dynamic(self) -> bool:
        return bool(self.built.equations.first)

    @property
    def has_delays(self) -> bool:
        return any(operation.kind == "delayed" for operation in self.graph.operations)

    @property
    def keeps_its_start(self) -> bool:
        """A device's run starts when it says. Written equations start with their first row."""
        return not self.stored.formulas

    @cached_property
    def absent(self) -> set[str]:
        """The names of the graph that have a value in no group."""
        leaves = {str(label) for kind, _, label in self.graph.operations if kind == "name"}
        known = {*self._equations[1], *self.built.equations.defined, *CONSTANTS, GROUP, "time"}
        return leaves - known - {n for values in self._values for n in values}

    @cached_property
    def results(self) -> list[Result]:
        model, built = self.model, self.built
        known = {*built.equations.defined, *built.equations.outputs}
        derived = [
            q
            for q in model.derived
            if not self.is_dynamic or q.name in self.stored.derived_formulas
        ]
        found = [Result(q.name, q.unit, q.meaning, 0) for q in (*model.outputs, *derived)]
        found += [
            Result(n, unit_of_curve(self.stored, n), "a fitted curve", 0)
            for n in self.stored.curves
            if n not in model.solved_ties
        ]
        flags = {**model.flags, OUTSIDE: "outside what was tested"}
        found += [Result(name, "1", f"1 if {words}", 0, True) for name, words in flags.items()]
        found = [r._replace(operation=built.result(r.name)) for r in found if r.name in known]
        decided = built.without(self.absent, [result.operation for result in found])
        return [
            r
            for r, k in zip(found, decided, strict=True)
            if self.absent.isdisjoint(self.graph.names([k]))
        ]

    @cached_property
    def states(self) -> list[str]:
        """The names that have a rate, and then the modes."""
        return [*dict.fromkeys([*self.built.equations.rates, *self.built.equations.first])]

    def of_states(self, section: str) -> list[int]:
        """The operations of "first", "rates" or "resets". Without a formula a state stays."""
        formulas, graph = getattr(self.built.equations, section), self.graph
        stays = [graph.number(0) if section == "rates" else graph.name(n) for n in self.states]
        return [
            self.built.of(formulas[n]) if n in formulas else k
            for n, k in zip(self.states, stays, strict=True)
        ]

    @property
    def guard(self) -> int:
        return self.built.named[GUARD] if self.built.equations.resets else self.graph.number(1)

    @cached_property
    def switches(self) -> list[int]:
        """Wherever one of these changes, a rate may jump or peak, so a solver must stop there."""
        graph, logged = self.graph, tuple(q.name for q in self.model.inputs if q.name != "time")
        generated = Generated(self.built, (), (), logged)
        delays = [k for k, (_, delay) in generated.signals.items() if delay is not None]
        rows = [graph.add("row", *graph.operations[k].parts) for k in delays]
        moments = [graph.add("<", graph.name("time"), k) for k in generated.moments]
        found = [graph.written("a < 0", a=self.guard), *generated.switches, *rows]
        return [*dict.fromkeys(found + moments * bool(self.stored.formulas))]

    @property
    def longest_step(self) -> float | None:
        """A solver's, for written rates: it sees no pulse and no kink between its stages."""
        step = min(case.row_step for case in self.cases)
        return step if self.stored.formulas and step < np.inf else None

    @cached_property
    def variables(self) -> list[Variable]:
        targets = [result.operation for result in self.results]
        if self.is_dynamic:
            targets += [
                k for section in ("first", "rates", "resets") for k in self.of_states(section)
            ]
            targets += [self.guard, self.graph.name(START)]
        leaves = self.built.taken_by(targets) | (
            self.graph.names(targets) & self._quantities.keys() & CONSTANTS.keys()
        )
        found = [
            self._variable(n, n)
            for n in self._quantities
            if n in leaves and n not in self.built.named
        ]
        ties = sorted(name for name in leaves if name.endswith(STATED))
        found += [self._variable(name.removesuffix(STATED), name) for name in ties]
        found = [v for v in found if not (self.is_dynamic and v.name == "time")]
        count = len(self.cases)
        numbers = self._equations[1] | {GROUP: [*map(float, range(count))]}
        found += [
            Variable(name, name, "1", "", "internal", x, x, [None] * count, [()] * count)
            for name, x in numbers.items()
            if name in leaves
        ]
        order = {name: k for k, name in enumerate(self.model.arguments())}
        return sorted(found, key=lambda v: (v.role != "input", order.get(v.name, len(order))))

    def _variable(self, name: str, leaf: str) -> Variable:
        quantity = self._quantities.get(name, Quantity(name, "1"))
        spans = [case.tested().get(name) for case in self.cases]
        is_input = leaf == name and (any(spans) or name in (q.name for q in self.model.inputs))
        is_required = is_input and any(span[0] < span[1] for span in spans if span)
        numbers = [values.get(leaf, np.nan) for values in self._values]
        sets = [np.ravel(np.nan if isinstance(x, str) else x).astype(float) for x in numbers]
        usual = [float(x[0]) for x in sets]
        meaning = quantity.meaning + (f" ({quantity.datum})" if quantity.datum else "")
        if np.isnan(usual).all():
            otherwise = quantity.if_absent if leaf == name else "its formula"
            meaning = f"{meaning or name}; if not given: {otherwise}"
        how = self._values[0].get(option_of(name), "hold")
        return Variable(
            name,
            leaf,
            quantity.unit,
            meaning,
            "input" if is_input else "parameter",
            [
                np.nan if span and span[0] < span[1] and leaf == name else x
                for span, x in zip(spans, usual, strict=True)
            ],
            usual,
            [self._entry(case, leaf, x) for case, x in zip(self.cases, usual, strict=True)],
            [tuple(x[1:].tolist()) for x in sets],
            is_required,
            POINTS[how] if self.is_dynamic and name in (q.name for q in self.model.inputs) else 0,
        )

    def in_effect(self, variable: Variable) -> float:
        """What stands for an optional variable that the first group does not give; else zero."""
        graph, values = self.graph, {v.leaf: v.usual[0] for v in self.variables}
        for k, (kind, parts, _) in enumerate(list(graph.operations)):
            if (
                kind == "given"
                and parts[0] == graph.name(variable.leaf)
                and graph.names([k]) <= values.keys()
            ):
                with np.errstate(all="ignore"):
                    return float(np.nan_to_num(Evaluator(graph, [k])(values)[0]))
        return 0.0

    def _entry(self, case: LabelledSet, name: str, value: float) -> str | None:
        entry = case.names(tuple(self._quantities)).get(name, "")
        is_it = entry in self.stored.parameters and self.stored.parameters[entry].value == value
        return entry if is_it else None

    def start_of(self, group: int) -> float:
        """When that group's run starts."""
        return float(np.ravel(self._values[group][START])[0])
