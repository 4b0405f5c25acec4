"""A user's own Model: checked for mistakes, and guarded as a function is."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing, located, suggestion
from calib.model.base import Model, ModelError, Quantity, Rule, Values
from calib.model.surroundings import Home, users_turn
from calib.model.users_code import (
    FAULTS,
    BadResult,
    Part,
    UsersCode,
    as_numbers,
    as_results,
    set_by_set,
)
from calib.units import parse_unit, si_unit

_GROUPS = ("inputs", "parameters", "outputs", "derived")
_PARTS = ("derive", "charts", "guess", "implied", "needs", "knots")


def declared_model(model: Model, name: str, home: Home | None) -> Model:
    if isinstance(model.evaluate, UsersCode):
        return model
    with located(f"the model {name.lstrip(':')}"):
        for mistake in _mistakes(model):
            raise InputError(mistake)
    outputs = tuple(quantity.name for quantity in model.outputs)
    parts: dict[str, Any] = {part: Part(home, getattr(model, part), part) for part in _PARTS}
    return replace(
        _with_liquids(model),
        name=name,
        evaluate=_Batch(home, model.evaluate, outputs, tuple(model.flags)),
        rules=tuple(replace(rule, holds=Part(home, rule.holds, "rule")) for rule in model.rules),
        **parts,
    )


def _with_liquids(model: Model) -> Model:
    """A Model written for an earlier release says by its flows' names which of them is stock."""
    if any(quantity.liquid for quantity in model.quantities().values()):
        return model

    def declared(quantity: Quantity) -> Quantity:
        words = quantity.name.split("_")
        if {"suction", "injected", "stock"}.intersection(words):
            return replace(quantity, liquid="stock")
        is_mixed = {"total", "mixed", "outlet"}.intersection(words)
        return replace(quantity, liquid="mixture") if is_mixed else quantity

    groups: dict[str, Any] = {name: (*map(declared, getattr(model, name)),) for name in _GROUPS}
    return replace(model, **groups)


def _mistakes(model: Model) -> Iterator[str]:
    for group, kind in (*((group, Quantity) for group in _GROUPS), ("rules", Rule)):
        listed = getattr(model, group)
        if not isinstance(listed, tuple | list) or not all(isinstance(x, kind) for x in listed):
            yield f"{group} must be a list, as in {group}=[calib.{kind.__name__}(…)]."
    if not model.outputs:
        yield "it has no output. List what it predicts under outputs."
    for part in (part for part in ("evaluate", *_PARTS) if not callable(getattr(model, part))):
        yield f"{part} is not a function. Give the function itself."
    if not hasattr(model.flags, "items"):
        yield 'flags must be a dict, as in flags={"drowned": "the weir is drowned"}.'
    quantities = [quantity for group in _GROUPS for quantity in getattr(model, group)]
    for name, uses in Counter([*(q.name for q in quantities), *model.flags]).items():
        if not str(name).isidentifier():
            yield f"'{name}' cannot be a name. Use letters, digits and underscores."
        if uses > 1:
            yield f"'{name}' is listed twice. Give each quantity and flag a name of its own."
    for quantity in (quantity for quantity in quantities if not quantity.choices):
        with located(quantity.name):
            _check_quantity(quantity)
    for name in (name for name in model.faults if name not in model.flags):
        yield f"faults: there is no flag '{name}'. {suggestion(name, model.flags)}"
    arguments = model.arguments(model.repeated_example)
    for name in (name for rule in model.rules for name in rule.names if name not in arguments):
        yield f"rules: there is no input or parameter '{name}'. {suggestion(name, arguments)}"


def _check_quantity(quantity: Quantity) -> None:
    unit, si = parse_unit(str(quantity.unit)), si_unit(str(quantity.unit))
    if not np.isclose(unit.factor, 1) or unit.offset or (si == "1" and quantity.unit != "1"):
        raise InputError(f"a model works in SI. Write its unit as '{si}', not '{quantity.unit}'.")
    if unit.datum or quantity.datum not in (None, "gauge", "absolute"):
        raise InputError('give a pressure the unit "Pa", and datum="gauge" or "absolute".')
    low, high = quantity.limits
    for key in ("start", "default"):
        value = getattr(quantity, key)
        if value is not None and (isinstance(value, str) or not low <= value <= high):
            raise InputError(f"its {key} is {value!r}. Give a number in SI, within its limits.")


@dataclass(frozen=True)
class _Batch(UsersCode):
    """A batch that fails is tried again set by set, so that only the bad points are lost."""

    outputs: tuple[str, ...]
    flags: tuple[str, ...]

    def __call__(self, v: Values) -> dict[str, Array]:
        with users_turn(self.home):
            try:
                return self._results(v)
            except (ModelError, InputError):
                raise
            except FAULTS:
                return set_by_set(self._results, v)

    def _results(self, v: Values) -> dict[str, Array]:
        returned = as_results(self.function(v))
        for name in (name for name in (*self.outputs, *self.flags) if name not in returned):
            raise BadResult(
                f"evaluate must return '{name}', and gave {listing(returned) or 'none'}"
            )
        # `simulate` may give a steady model arrays of any shapes that broadcast.
        given = (x.shape for x in v.values() if isinstance(x, np.ndarray))
        shape = np.broadcast_shapes((1, 1), *given)
        results = {name: as_numbers(name, returned[name], shape) for name in self.outputs}
        results |= {name: as_numbers(name, returned[name], shape) > 0 for name in self.flags}
        for name in (name for name in returned if name not in results):
            with suppress(BadResult):  # `derive` may want the other numbers
                results[name] = as_numbers(name, returned[name], shape)
        return results
