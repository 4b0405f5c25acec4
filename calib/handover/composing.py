"""All that a stored set means, as one system of equations: the model, its ties and its range.

Where the set has several groups, a step that differs between them picks by the number `group`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from calib.formats.parameter_set import split_name
from calib.formulas.equations import OWN, Equations, own_formula
from calib.formulas.graph import CONSTANTS
from calib.formulas.parser import Formula, parse
from calib.model.base import Model, Span, Values
from calib.model.solved_ties import first_guesses
from calib.noise.terms import is_term
from calib.results.cases import LabelledSet
from calib.results.tested_range import TestedRange

GROUP, OUTSIDE = "group number", "outside_range"
STATED = " stated"  # ends the name under which a caller may overrule a tie


def composed(case: LabelledSet, model: Model, values: Values) -> Equations:
    """`model` is the plain one, and `values` are the case's own."""
    assert model.equations
    ties = {name: parse(text) for name, text in case.ties().items()}
    derived = {name: parse(text) for name, text in case.stored.derived_formulas.items()}
    own = model.equations(values)
    results = {*model.flags, *(q.name for q in (*model.outputs, *model.derived))}
    stored = {*(split_name(name)[0] for name in case.stored.parameters), *case.tested(), *ties}
    taken = {name for f in (*ties.values(), *derived.values()) for name in f.names} - {*CONSTANTS}
    foreign = {*stored, *taken, *derived} - results - (CONSTANTS.keys() & model.arguments().keys())
    renamed = (n for formula in own.steps.values() for n in formula.names if n.endswith(OWN))
    steps = {name: parse(name.removesuffix(OWN)) for name in renamed}
    for name, formula in ties.items():
        stated = parse("stated").renamed({"stated": name + STATED})
        steps[name] = own_formula("given(a, b)").filled(a=stated, b=formula)
    guesses = {name: own_formula(repr(x)) for name, x in first_guesses(model, ties).items()}
    return own.beside(sorted(foreign)) | Equations(steps | derived, guesses=guesses)


def merged(each: Sequence[Equations]) -> Equations:
    """The groups' equations as one. A state that a group lacks stays at zero there."""
    sections: dict[str, Any] = {}
    for section in (field.name for field in fields(Equations)):
        parts = [getattr(equations, section) for equations in each]
        sections[section] = {name: x for part in parts for name, x in part.items()}
        for name, last in sections[section].items():
            if isinstance(last, Formula):
                absent = parse("0") if section in ("first", "rates") else last
                sections[section][name] = _by_group([part.get(name, absent) for part in parts])
    return Equations(**sections)


def _by_group(formulas: list[Formula]) -> Formula:
    found = formulas[-1]
    for k, formula in enumerate(formulas):
        if formula.root != formulas[-1].root:
            choice = own_formula(f"where(group == {k}, a, b)").renamed({"group": GROUP})
            found = choice.filled(a=formula, b=found)
    return found


def tested_range(
    cases: Sequence[LabelledSet], model: Model, known: Mapping[str, bool]
) -> tuple[Equations, dict[str, list[float]]]:
    """The step `outside_range`, and the numbers that it takes, with one for each group.

    `known` has the names that it may test, and whether each is sure to have a value.
    """
    ranges = [TestedRange.of(case, model) for case in cases]
    numbers: dict[str, list[float]] = {}

    def number(name: str, values: list[float]) -> Formula:
        if len(set(values)) == 1:
            return own_formula(repr(float(values[0])))
        numbers[name] = [*map(float, values)]
        return _name(name)

    tests: dict[str, list[Formula]] = {"beyond the tested": [], "changed from the tested": []}
    of_groups = [_spans(case, each) for case, each in zip(cases, ranges, strict=True)]
    for name in dict.fromkeys(name for each in of_groups for name in each):
        if name not in known or is_term(name) or name in (*model.settings, *model.rough):
            continue
        spans = [each.get(name, (-1e300, 1e300)) for each in of_groups]
        lows, highs = ([*ends] for ends in zip(*spans, strict=True))
        low = number(f"{'tested' if lows == highs else 'lowest'} {name}", lows)
        high = low if lows == highs else number(f"highest {name}", highs)
        form = "beyond(x, low, high)" if known[name] else "beyond(given(x, low), low, high)"
        test = own_formula(form).filled(x=_name(name), low=low, high=high)
        tests["changed from the tested" if lows == highs else "beyond the tested"].append(test)

    names = [
        *dict.fromkeys(n for each in ranges if each.hull for n in each.hull.names if n in known)
    ]
    centres = np.zeros((len(cases), len(names)))
    axes = np.zeros((len(cases), len(names), len(names)))
    for k, hull in enumerate(each.hull for each in ranges):
        if hull and set(hull.names) <= set(names):
            at = [names.index(name) for name in hull.names]
            centres[k, at], axes[k][np.ix_(at, at)] = hull.centre, hull.axes
    squares = []
    for i in range(len(names)):
        terms = (
            own_formula("a * (x - c)").filled(
                a=number(f"hull {i + 1} {name}", [*axes[:, i, j]]),
                x=_name(name),
                c=number(f"central {name}", [*centres[:, j]]),
            )
            for j, name in enumerate(names)
        )
        squares.append(own_formula("x**2").filled(x=_sum([*terms])))
    steps = {name: _sum(each) for name, each in tests.items()} | {"tested leverage": _sum(squares)}
    parts = dict(zip("abc", map(_name, steps), strict=True))
    steps[OUTSIDE] = own_formula("a + b + (c > 1) > 0").filled(**parts)
    notes = {"tested leverage": "over 1 where this combination of inputs was not tested"}
    return Equations(steps, notes=notes), numbers


def _spans(case: LabelledSet, tested: TestedRange) -> dict[str, Span]:
    """A fitted value counts as held anywhere among its draws."""
    middles = {name: (low + high) / 2 for name, (low, high) in case.tested().items()}
    varied = {*case.tested(), *case.tested(derived=True)}
    drawn = {n: x for n, x in case.values(middles).items() if np.ndim(x) and n not in varied}
    drawn = {n: x for n, x in drawn.items() if n in tested.spans and n not in case.stored.ties}
    return tested.spans | {n: (float(x.min()), float(x.max())) for n, x in drawn.items()}


def _name(name: str) -> Formula:
    return parse("x").renamed({"x": name})


def _sum(terms: list[Formula]) -> Formula:
    total = terms[0] if terms else parse("0")
    for term in terms[1:]:
        total = parse("a + b").filled(a=total, b=term)
    return total
