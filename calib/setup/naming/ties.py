"""Quantities that are formulas of others: `equals`, limits, `compute` and a device's stand-ins."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from calib.errors import InputError, located, suggestion
from calib.formats.fit_file import FitFile, Free
from calib.formulas.dimensions import Scope, unit_of
from calib.formulas.names import in_order, refuse_unknown
from calib.formulas.parser import Formula, parse
from calib.model.base import NON_NEGATIVE, SHARE, Quantity
from calib.noise.terms import PLACE, term_of
from calib.problem.unknowns import TINY
from calib.setup.reading.entries import ToSI

FIRST_PLACE, FIRST_GAP = 0.5, 0.1  # between two limits, and as a share of the start from one


class Tie(NamedTuple):
    key: str  # in the fit file
    formula: Formula


def tie(key: str, text: str) -> Tie:
    with located(key):
        return Tie(key, parse(text))


def is_tied(entry: object) -> bool:
    return isinstance(entry, Free) and entry.equals is not None


def is_limited(entry: object) -> bool:
    return isinstance(entry, Free) and (entry.at_least, entry.at_most) != (None, None)


def names_in_formulas(spec: FitFile) -> set[str]:
    """Every name that the fit file's formulas take, but for its model's and its laws'."""
    texts = {f"derived.{name}": text for name, text in spec.derived.items()}
    for number, data in enumerate(spec.data, 1):
        texts |= {f"data[{number}].compute.{name}": text for name, text in data.compute.items()}
        texts |= _of_entries(f"data[{number}].set", data.set)
    texts |= _of_entries("parameters", spec.parameters)
    return {name for key, text in texts.items() for name in tie(key, text).formula.names}


def _of_entries(section: str, entries: Mapping[str, object]) -> dict[str, str]:
    return {
        f"{section}.{name}.{key}": text
        for name, entry in entries.items()
        for key in ("equals", "at_least", "at_most")
        if (text := getattr(entry, key, None)) is not None
    }


def between_limits(quantity: Quantity, entry: Free, to_si: ToSI) -> tuple[str, Quantity, Free]:
    """A limited quantity as a formula of its place, which has plain bounds, and that place.

    x = low + place·(high − low), or where one end is open, x = the other end ± place
    """
    if entry.prior or entry.sd is not None or entry.scatter is not None:
        raise InputError(
            "at_least and at_most go with start, range and per alone. Remove the rest."
        )
    own = [x if x in (-np.inf, np.inf) else to_si(x) for x in entry.range or ()]
    span = own or quantity.range or quantity.limits
    ends = []
    for limit, end, tighter in ((entry.at_least, span[0], "max"), (entry.at_most, span[1], "min")):
        number = repr(float(end) if abs(float(end)) > TINY else 0.0) if np.isfinite(end) else None
        ends.append(f"{tighter}({limit}, {number})" if limit and number else limit or number)
    (low, high), place = ends, _place_in_formulas(quantity.name)
    name = term_of(quantity.name, PLACE)
    if low and high:
        text = f"({low}) + {place} * (({high}) - ({low}))"
        return text, Quantity(name, "1", "", SHARE, SHARE, FIRST_PLACE), Free(per=entry.per)
    size = FIRST_GAP * (abs(to_si(entry.start or 0.0)) or 1.0)
    text = f"({low}) + {place}" if low else f"({high}) - {place}"
    return text, Quantity(name, quantity.unit, "", NON_NEGATIVE, start=size), Free(per=entry.per)


def with_place(formula: Formula, name: str) -> Formula:
    """A term's name has a dot, which no formula's text can hold."""
    return formula.renamed({_place_in_formulas(name): term_of(name, PLACE)})


def _place_in_formulas(name: str) -> str:
    return f"_place_of_{name}"


def ordered(ties: Mapping[str, Tie]) -> dict[str, Tie]:
    """The ties in topological order: each after those that its formula uses."""

    def told(circle: list[str]) -> tuple[str, str]:
        cure = "Give one of them a value."
        if len(circle) == 2:
            cure = "To correct a column, give it another name under columns."
        return ties[circle[0]].key, cure

    order = in_order({name: each.formula for name, each in ties.items()}, told)
    return {name: ties[name] for name in order}


def written_out(ties: Mapping[str, Tie], kept: Collection[str]) -> dict[str, Tie]:
    """The ties that are `kept`, with the steps on the way written into them.

    All are in topological order.
    """
    steps: dict[str, Formula] = {}
    found = {}
    for name, (key, formula) in ties.items():
        whole = tie(key, formula.text_with(steps))
        if name in kept:
            found[name] = whole
        else:
            steps[name] = whole.formula
    return found


def checked_units(
    ties: Mapping[str, Tie], units: Mapping[str, str | None], fixed: Mapping[str, float]
) -> dict[str, str | None]:
    """The units of the ties, which are in topological order.

    In `units`, None is a unit that is not known.
    """
    known = dict(units)
    for name, (key, formula) in ties.items():
        with located(key):
            refuse_unknown(formula, known)
            known[name] = unit_of(formula, Scope(known, fixed), known.get(name))
    return {name: known[name] for name in ties}


def resting_on(ties: Mapping[str, Formula], names: Collection[str]) -> set[str]:
    """The tied quantities, which are in order, that change with any of these."""
    found = set(names)
    for name, formula in ties.items():
        if found & set(formula.names):
            found.add(name)
    return {name for name in ties if found & set(ties[name].names)}


def refuse_unused(ties: Mapping[str, Tie], wanted: Collection[str]) -> None:
    taken = {name for each in ties.values() for name in each.formula.names}
    for name in (name for name in ties if name not in {*wanted, *taken}):
        raise InputError(
            f"{ties[name].key}: nothing takes this. {suggestion(name, wanted)} "
            "Name a quantity of the model, or use it in another formula."
        )
