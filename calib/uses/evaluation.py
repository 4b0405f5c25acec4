"""Running a model on values that a caller gives, after checking them."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, located, suggestion
from calib.model.base import Model
from calib.model.failures import NoSolution
from calib.model.function import is_verbatim
from calib.setup.entries import check_limits, fixed_value


def checked_values(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """With the defaults added. Gaps (NaN) pass, and give no solution."""
    arguments = model.arguments(given)
    values: dict[str, Any] = {}
    for name, value in given.items():
        if name not in arguments:
            raise InputError(
                f"{model.name} has no quantity '{name}'. {suggestion(name, arguments)}"
            )
        quantity = arguments[name]
        is_plain = type(value) is float and quantity.limits[0] <= value <= quantity.limits[1]
        if is_plain or is_verbatim(quantity):
            values[name] = value
            continue
        with located(name):
            values[name] = (
                fixed_value(quantity, value, float) if quantity.choices else _numbers(value)
            )
            for extreme in () if quantity.choices else _extremes(values[name]):
                check_limits(quantity, extreme)
    required = (name for name, quantity in arguments.items() if quantity.required)
    for name in (*required, *model.needs(values)):
        if name not in values:
            raise InputError(f"{name} has no value and no default. Give it.")
    for rule in model.rules:
        if all(name in values for name in rule.names):
            parts = [values[name] for name in rule.names]
            holds = rule.holds(*parts)
            if holds is not True and not np.all(holds | np.isnan(sum(parts))):
                raise InputError(f"impossible geometry: {rule.cure}. Check the units.")
    return model.with_defaults(values)


def simulate(model: Model, given: Mapping[str, Any]) -> dict[str, Array]:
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


def _shaped(result: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(result)
    if array.size == prod(shape):
        return array.reshape(shape)
    return np.full(shape, array)


def _numbers(value: Any) -> Any:
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{str(value)[:40]!r} is not a number. Give numbers, in SI.") from None
    return numbers if numbers.ndim else float(numbers)


def _extremes(values: Any) -> list[float]:
    """The least and the greatest, unless all are gaps."""
    ends = (pick.reduce(values, axis=None, initial=np.nan) for pick in (np.fmin, np.fmax))
    return [end for end in ends if not np.isnan(end)]
