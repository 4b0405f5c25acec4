"""Which of a set's quantities in kelvin are temperatures, and which are differences of them.

Only a temperature may be shown on a scale with a zero of its own, such as °C.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.parser import parse
from calib.formulas.values import evaluate
from calib.results.stored_units import written_units
from calib.units import converts, pretty
from calib.units.conversions import reading_for

Kind = Literal["temperature", "difference"]

WARM = 150.0  # K. A smaller value that was written in kelvin may be of either kind.


def kind_of_unit(unit: str) -> Kind | None:
    """Whether a unit is of a temperature or of a difference.

    None for kelvin, which serves both, and for any other dimension.
    """
    if not converts(unit, "K"):
        return None
    if reading_for(unit, "K").offset:
        return "temperature"
    return "difference" if pretty(unit).lower().startswith(("δ", "∆", "delta")) else None


def temperature_kinds(stored: StoredSet) -> dict[str, Kind]:
    """Told by the written unit, or else by the formula, or else by the size."""
    written = {n: kind for n, unit in written_units(stored).items() if (kind := kind_of_unit(unit))}
    kinds: dict[str, Kind] = dict.fromkeys(_warm(stored), "temperature")
    kinds |= written
    texts = {split_name(name)[0]: text for name, text in stored.ties.items()}
    texts |= stored.formulas.let | stored.formulas.outputs if stored.formulas else {}
    texts |= stored.derived_formulas
    waiting = {name: text for name, text in texts.items() if name not in written} if kinds else {}
    while ready := [n for n, text in waiting.items() if not waiting.keys() & {*parse(text).names}]:
        for name in ready:
            if kind := _of_formula(waiting.pop(name), kinds):
                kinds[name] = kind
    return kinds


def _warm(stored: StoredSet) -> list[str]:
    entries = (stored.parameters | stored.derived).items()
    sizes = [(split_name(name)[0], entry.unit, entry.value) for name, entry in entries]
    sizes += [(tested.name, tested.unit, tested.high) for tested in stored.ranges]
    sizes += [
        (e.output, stored.units.get(e.output, ""), e.largest) for e in stored.validation.errors
    ]
    return [name for name, unit, size in sizes if unit == "K" and size > WARM]


def _of_formula(text: str, kinds: Mapping[str, Kind]) -> Kind | None:
    """If the scale's zero moves, a temperature moves with it, and a difference does not."""
    formula = parse(text)
    if not kinds.keys() & {*formula.names} or "delayed" in (n.kind for n in formula.root.walk()):
        return None
    values: dict[str, Any] = {
        name: 1 + 1 / (2 + k) + np.array([0, kinds.get(name) == "temperature"])
        for k, name in enumerate(formula.names)
    }
    with np.errstate(all="ignore"):
        (move,) = np.diff(evaluate(formula.root, values))
    return "temperature" if np.isclose(move, 1) else "difference" if np.isclose(move, 0) else None
