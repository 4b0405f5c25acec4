"""A device with some of its laws replaced by a user's formulas."""

from collections.abc import Mapping
from dataclasses import replace

from calib.errors import InputError, located, suggestion
from calib.formulas.dimensions import Scope, unit_of
from calib.formulas.names import refuse_unknown
from calib.formulas.parser import Formula, parse
from calib.formulas.values import CONSTANTS
from calib.model.base import Model, Quantity


def with_own_laws(model: Model, texts: Mapping[str, str], given: Mapping[str, str]) -> Model:
    """`given` has the unit of each parameter that is given and is not the device's.

    The device finds the laws in the option `laws`, as "NAME = formula; …".
    """
    if not texts:
        return model
    units: dict[str, str | None] = {q.name: q.unit for q in model.parameters if not q.choices}
    units |= {n: None if unit == "1" else unit for n, unit in given.items() if n not in CONSTANTS}
    formulas = {name: _checked(model, name, text, units) for name, text in texts.items()}
    taken = {name for formula in formulas.values() for name in formula.names}
    kept = [law for name, law in model.replaceable.items() if name not in texts]
    needed = taken | {name for law in kept for name in parse(law.usual).names}
    spare = {n for name in texts for n in parse(model.replaceable[name].usual).names} - needed

    laws = {name: " ".join(text.split()) for name, text in texts.items()}
    option = "; ".join(f"{name} = {text}" for name, text in laws.items())
    parameters = (
        *(
            replace(q, default=q.start) if q.name in spare & model.of_laws else q
            for q in model.parameters
        ),
        *(Quantity(name, unit) for name, unit in given.items() if name in taken & units.keys()),
        Quantity("laws", "", "the user's own laws", default=option, choices=(option,)),
    )
    return replace(model, parameters=parameters, laws=laws)


def _checked(model: Model, name: str, text: str, units: Mapping[str, str | None]) -> Formula:
    with located(f"laws.{name}"):
        if name not in model.replaceable:
            raise InputError(f"{model.name} has no such law. {suggestion(name, model.replaceable)}")
        law, formula = model.replaceable[name], parse(text)
        known = {**units, **law.variables}
        refuse_unknown(formula, known, "is no parameter", "Give a new one under [parameters].")
        unit_of(formula, Scope(known), law.unit)
    return formula
