"""A set's equations for a reader: as plain text for tables, and as MathML for the report."""

from collections.abc import Iterator
from typing import NamedTuple

from calib.errors import InputError, listing
from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.equations import GUARD, Equations
from calib.formulas.parser import Formula, Node, parse
from calib.model.base import Model, Values
from calib.present.roles import written_ties
from calib.present.typesetting import as_mathml, as_plain_text, symbol, tidied
from calib.results.cases import LabelledSet, cases
from calib.results.stored_model import plain_model
from calib.setup.models.curves import is_of_a_curve
from calib.setup.models.model_file import is_users_model


class Line(NamedTuple):
    left: str
    right: Node
    note: str = ""

    @property
    def text(self) -> str:
        return f"{self.left} = {as_plain_text(self.right)}"

    @property
    def has_default(self) -> bool:
        return any(node.kind == "given" for node in self.right.walk())

    @property
    def mathml(self) -> str:
        """The line as MathML, of escaped parts. Browsers set it with no script and no network."""
        sides = f"{symbol(self.left)}<mo>=</mo>{as_mathml(self.right)}"
        return f'<math displaystyle="true">{sides}</math>'


class Statement(NamedTuple):
    lines: list[Line]
    assumptions: tuple[str, ...] = ()
    meanings: tuple[tuple[str, str], ...] = ()  # of the fitted quantities


def statement_of(stored: StoredSet) -> Statement:
    """What the measured outputs rest on, for the first group. Python code has only its ties."""
    ties = [Line(name, parse(text).root) for name, text in written_ties(stored).items()]
    if is_users_model(stored.model) and not stored.formulas:
        return Statement(ties)
    model, case = plain_model(stored), cases(stored, 0)[0]
    if not model.equations:
        return Statement(ties, model.assumptions)
    values, knots = _typical_values(stored, model, case)
    left_out = (
        f"The straight lines in time through {listing(knots, 3)} are not written out below. The "
        "parameter set and the runnable exports hold them."
    )
    given = {*values, *stored.ties}
    wanted = [*stored.noise_laws, *(q.name for q in model.outputs if not model.is_time_series)]
    quantities = model.arguments(values)
    fitted = (split_name(n)[0] for n, p in stored.parameters.items() if p.status != "fixed")
    meanings = {n: quantities[n].meaning for n in fitted if n in quantities}
    of_others = {split_name(name)[0] for name in stored.parameters}
    of_others |= {tested.name for tested in stored.ranges}
    absent = quantities.keys() - given - of_others
    # A user's constant may bear the name of one of the device's steps, which then gets another.
    foreign = given - model.quantities(values).keys() - model.flags.keys()
    equations = model.equations(values).beside(sorted(foreign))
    wanted += (node.text for tie in ties for node in tie.right.walk() if node.kind == "name")
    return Statement(
        [*ties, *_lines(equations, wanted, given | {*stored.curves}, absent)],
        (*model.assumptions, *[left_out] * bool(knots)),
        tuple((name, meaning) for name, meaning in meanings.items() if meaning),
    )


def _typical_values(stored: StoredSet, model: Model, case: LabelledSet) -> tuple[Values, list[str]]:
    """A group's values, less the knots of its curves in time, which take three lines each."""
    middles = {name: (low + high) / 2 for name, (low, high) in case.tested().items()}
    try:
        values = model.with_defaults(case.values(middles))
    except InputError:  # its groups cannot be told apart, and they share their equations anyway
        values = {split_name(name)[0]: entry.value for name, entry in stored.parameters.items()}
    knotted = {split_name(name)[0] for name, entry in stored.parameters.items() if entry.knot}
    knots = [name for name in values if name in knotted and not is_of_a_curve(name, stored.curves)]
    return {name: x for name, x in values.items() if name not in knots}, knots


def _lines(
    equations: Equations, wanted: list[str], given: set[str], absent: set[str]
) -> Iterator[Line]:
    """The lines of the equations, each after those that it takes.

    No record has what is `absent`.
    """
    seen, notes = set[str](), equations.notes
    has_value = dict.fromkeys(absent, False) | dict.fromkeys(given, True)

    def lines_up_to(left: str, formula: Formula, note: str) -> Iterator[Line]:
        right = tidied(formula.root, has_value.get)
        for name in (node.text for node in right.walk() if node.kind == "name"):
            yield from defining(name)
        yield Line(left, right, note)

    def defining(name: str) -> Iterator[Line]:
        if name in seen or name in given:
            return
        seen.add(name)
        if formula := equations.steps.get(name):
            yield from lines_up_to(name, formula, notes.get(name, ""))
        elif implicit := equations.solve.get(name):
            yield from lines_up_to("0", implicit.residual, f"which gives {name}")

    sections = (
        ("d {}/dt", equations.rates, ""),
        ("{}", equations.first, "at the start"),
        ("{}", equations.resets, f"once the {GUARD} falls below zero"),
        ("{}", equations.outputs, ""),
    )
    for form, formulas, note in sections:
        for name, formula in formulas.items():
            yield from lines_up_to(form.format(name), formula, note or notes.get(name, ""))
    for name in (*wanted, GUARD):
        yield from defining(name)
