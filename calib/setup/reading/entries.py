"""A value as a fit file writes it → SI, within its physical limits."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from calib.errors import InputError, suggestion
from calib.formats.fit_file import Free
from calib.model.base import Quantity
from calib.model.function import is_verbatim
from calib.noise.terms import is_term
from calib.problem.unknowns import TINY
from calib.units import pretty, si_difference, si_value

ToSI = Callable[[Any], float]


def is_free(entry: object) -> bool:
    return bool(entry == "fit" or isinstance(entry, Free))


def plain_numbers(entries: Mapping[str, Any]) -> dict[str, float]:
    """The entries that are fixed and have no unit, and so may be exponents."""
    return {name: float(entry) for name, entry in entries.items() if type(entry) in (float, int)}


def fixed_value(quantity: Quantity, entry: object, to_si: ToSI) -> float | str:
    if is_verbatim(quantity):
        return json.dumps(entry, ensure_ascii=False) if quantity.form == "json" else str(entry)
    if isinstance(entry, str) and entry in quantity.words:
        return entry
    if not quantity.choices:
        if isinstance(entry, bool | list):
            raise InputError('it should be a number, or text with a unit such as "7 mm".')
        value = to_si(entry)
        check_limits(quantity, value)
        return value
    if entry not in quantity.choices:
        raise InputError(f"'{entry}' is not a choice. {suggestion(str(entry), quantity.choices)}")
    return str(entry)


def converter(quantity: Quantity, atmosphere: float) -> ToSI:
    """Spreads and offsets, named OUTPUT.sigma and so on, have no zero point to convert."""
    if is_term(quantity.name):
        return lambda amount: si_difference(amount, quantity.unit)
    return lambda amount: si_value(amount, quantity.unit, quantity.datum, atmosphere)


def check_limits(quantity: Quantity, value: float) -> None:
    if not quantity.limits[0] <= value <= quantity.limits[1]:
        shown = f"{value:.6g} {pretty(quantity.unit)}".strip()
        raise InputError(f"{shown} is impossible. It must be {_allowed(quantity)}; check its unit.")


def _allowed(quantity: Quantity) -> str:
    low, high = quantity.limits
    if np.isfinite(low) and np.isfinite(high):
        return f"from {low:g} to {high:g} {pretty(quantity.unit)}".strip()
    if np.isfinite(low):
        return "positive" if 0 < low < TINY else f"at least {low:g}"
    return "negative" if -TINY < high < 0 else f"at most {high:g}"
