"""A model with the formulas of a fit file's [derived]."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, located
from calib.formulas.dimensions import Scope, unit_of
from calib.formulas.names import in_order, refuse_unknown
from calib.formulas.parser import Formula, parse
from calib.formulas.values import CONSTANTS, evaluate
from calib.model.base import Model, Quantity, Values, nothing
from calib.model.written import Written
from calib.units import parse_unit


@dataclass(frozen=True)
class Derive:
    """A model's own `derive`, and then each formula whose names are all at hand."""

    own: Callable[[Values], dict[str, Array]]
    formulas: Mapping[str, Formula]  # each after those that it takes

    def __call__(self, v: Values) -> dict[str, Array]:
        found = dict(self.own(v))
        for name, formula in self.formulas.items():
            if set(formula.names) <= {*v, *found, *CONSTANTS}:
                found[name] = np.asarray(evaluate(formula.root, {**v, **found}))
        return found


def formulas_of(model: Model) -> Derive:
    """The formulas of [derived], without what the model itself derives."""
    return Derive(nothing, model.derive.formulas if isinstance(model.derive, Derive) else {})


def with_derived(
    model: Model,
    texts: Mapping[str, str],
    given: Mapping[str, Quantity],
    fixed: Mapping[str, float],
) -> Model:
    """The model with the formulas of [derived], which may take what is `given` and its results."""
    if not texts:
        return model
    known = {**given, **{q.name: q for q in (*model.outputs, *model.derived)}}
    taken = {*known, *model.quantities(), *model.flags, "outside_range", "flags"}
    taken |= {q.name for q in model.landmarks.quantities} if model.landmarks else set()
    formulas, pure = _parsed(texts), _proven_pure(model, known, fixed)
    added: dict[str, Quantity] = {}
    for name, formula in formulas.items():
        with located(f"derived.{name}"):
            if name in taken or not name.isidentifier():
                raise InputError("this name is taken, or is no plain word. Choose another.")
            unit = _unit(formula, known | added, fixed, pure)
            added[name] = Quantity(name, unit or "1", formula.text if unit else "")
    derived = (*model.derived, *(added[name] for name in texts))
    return replace(model, derived=derived, derive=Derive(model.derive, formulas))


def _parsed(texts: Mapping[str, str]) -> dict[str, Formula]:
    """The parsed formulas in topological order: each after those that it takes."""
    formulas = {}
    for name, text in texts.items():
        with located(f"derived.{name}"):
            formulas[name] = parse(text)
    cure = "Give each formula a new name, and let none take itself."
    order = in_order(formulas, lambda circle: (f"derived.{circle[0]}", cure))
    return {name: formulas[name] for name in order}


def _proven_pure(
    model: Model, known: Mapping[str, Quantity], fixed: Mapping[str, float]
) -> set[str]:
    """The names that a model's own formulas leave no room to have a dimension."""
    units: dict[str, str | None] = {name: q.unit or "1" for name, q in known.items()}

    def fits(output: str, formula: Formula, scope: Mapping[str, str | None]) -> bool:
        try:
            return bool(unit_of(formula, Scope(scope, fixed), units[output]))
        except InputError:
            return False

    outputs = model.evaluate.outputs if isinstance(model.evaluate, Written) else {}
    return {
        name
        for output, formula in outputs.items()
        if set(formula.names) <= {*units, *CONSTANTS} and fits(output, formula, units)
        for name in formula.names
        if not fits(output, formula, units | {name: "A"})
    }


def _unit(
    formula: Formula, known: Mapping[str, Quantity], fixed: Mapping[str, float], pure: set[str]
) -> str | None:
    """A formula's SI unit, or None where it cannot be told.

    A user's bare number is in SI, whatever its dimension. It is taken as a pure number unless that
    gives a contradiction or a fractional power, as the c of c·head**n would.
    """
    cure = "Give it under [parameters], name it under columns, or make it one of the outputs."
    refuse_unknown(formula, known, "has no value", cure)
    units: dict[str, str | None] = {name: q.unit or "1" for name, q in known.items()}
    bare = {
        name: None for name, q in known.items() if q.unit == "1" and not (q.meaning or name in pure)
    }
    if certain := unit_of(formula, Scope(units | bare, fixed)):
        return certain
    try:
        likely = unit_of(formula, Scope(units, fixed))
    except InputError:
        return None
    return likely if likely and not any(p % 1 for p in parse_unit(likely).powers) else None
