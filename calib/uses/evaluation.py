"""Running a model on values that a caller gives, after checking them."""

from collections.abc import Collection, Iterator
from math import prod
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, located, suggestion
from calib.formulas.values import with_ties
from calib.model.base import Model, Quantity, Values
from calib.model.failures import NoSolution
from calib.model.function import is_verbatim
from calib.setup.reading.entries import check_limits, fixed_value
from calib.setup.reading.table import AIR
from calib.units import STANDARD_ATMOSPHERE, si_value


def checked_values(model: Model, given: Values, rules: bool = True) -> dict[str, Any]:
    """The values in SI, checked, with the defaults added. Gaps (NaN) pass, and give no solution."""
    arguments = model.arguments(given)
    values: dict[str, Any] = {}
    for name, value in given.items():
        if name not in arguments:
            raise InputError(
                f"{model.name} has no quantity '{name}'. {suggestion(name, arguments)}"
            )
        quantity = arguments[name]
        is_plain = type(value) is float and quantity.limits[0] <= value <= quantity.limits[1]
        is_word = isinstance(value, str) and value in quantity.words
        if is_plain or is_word or is_verbatim(quantity):
            values[name] = value
            continue
        with located(name):
            values[name] = (
                fixed_value(quantity, value, float)
                if quantity.choices
                else in_si(quantity, value, given.get("atmospheric_pressure"))
            )
            for extreme in () if quantity.choices else _extremes(values[name]):
                check_limits(quantity, extreme)
    if ties := model.ties(values):
        values = with_ties(model.with_defaults(values), ties, values)
    required = (name for name, quantity in arguments.items() if quantity.required)
    for name in (*required, *model.needs(values)):
        if name not in values:
            raise InputError(f"{name} has no value and no default. Give it.")
    if rules:
        check_rules(model, values)
    return model.with_defaults(values)


def check_rules(model: Model, values: Values) -> None:
    for cure, _ in broken_rules(model, values):
        raise InputError(f"impossible geometry: {cure}. Check the units.")


def check_stand_ins(model: Model, names: Collection[str]) -> None:
    given = {name: name for name in names}
    for each in (s for s in model.stand_ins if s.formula and s.quantity.name in names):
        name = each.quantity.name
        if (rival := given.setdefault(each.replaces, name)) != name:
            raise InputError(
                f"{each.replaces} is given twice: by {rival} and by {name}. Remove one."
            )


def broken_rules(model: Model, values: Values) -> Iterator[tuple[str, Array]]:
    """The cure for each, and where it is broken."""
    for rule in model.rules:
        if all(name in values for name in rule.names):
            parts = [values[name] for name in rule.names]
            holds = rule.holds(*parts)
            if holds is not True and not np.all(holds := holds | np.isnan(sum(parts))):
                yield rule.cure, ~np.asarray(holds)


def simulate(model: Model, given: Values) -> dict[str, Array]:
    check_stand_ins(model, given)
    values = checked_values(model, given)
    arrays = {name: x for name, x in values.items() if isinstance(x, np.ndarray)}
    if model.is_time_series:
        # A run has one value of each parameter, so several values make a batch of runs.
        logged = {quantity.name for quantity in model.inputs}
        arrays = {n: x.ravel() if n in logged else x.reshape(-1, 1) for n, x in arrays.items()}
    try:
        shape = np.broadcast_shapes(*(x.shape for x in arrays.values()))
    except ValueError:
        sizes = ", ".join(f"{name} {x.shape}" for name, x in arrays.items())
        raise InputError(f"the arrays do not match: {sizes}. Give them one length.") from None
    if 0 in shape:
        raise InputError("an array is empty. Give at least one value.")
    try:
        results = model.run_in_full(values | arrays)
    except NoSolution as error:
        raise InputError(f"the model failed ({error}). Mend it, or check the values.") from None
    results["no_solution"] = np.isnan(results[model.outputs[0].name])
    return {name: _shaped(result, shape) for name, result in results.items()}


def _shaped(result: object, shape: tuple[int, ...]) -> Array:
    array = np.asarray(result)
    if array.size == prod(shape):
        return array.reshape(shape)
    return np.full(shape, array)


def in_si(quantity: Quantity, value: object, atmosphere: Any = None) -> Any:
    """A number or an array. Any of it may be text with a unit, and so may the `atmosphere`."""

    def number(x: Any, air: float) -> Any:
        return si_value(x, quantity.unit, quantity.datum, air) if isinstance(x, str) else x

    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        is_needed = atmosphere is not None and quantity.datum and quantity.name != AIR.name
        air = in_si(AIR, atmosphere) if is_needed else STANDARD_ATMOSPHERE
        cells, airs = np.broadcast_arrays(np.array(value, dtype=object), air)
        converted = [*map(number, cells.ravel(), airs.ravel())]
        try:
            numbers = np.array(converted, dtype=float).reshape(cells.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{str(value)[:40]!r} is not a number. Give numbers in SI, or text such as '7 mm'."
            ) from None
    return numbers if numbers.ndim else float(numbers)


def positive(name: str, value: float | str, unit: str) -> float:
    """The value in SI, which must be positive."""
    with located(name):
        if (number := si_value(value, unit)) <= 0:
            raise InputError("it must be positive.")
    return number


def _extremes(values: Any) -> list[float]:
    """The least and the greatest, unless all are gaps."""
    ends = (pick.reduce(values, axis=None, initial=np.nan) for pick in (np.fmin, np.fmax))
    return [end for end in ends if not np.isnan(end)]
