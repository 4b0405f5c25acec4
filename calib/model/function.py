"""A user's Python function as a model."""

import inspect
import json
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, TypeGuard

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.model.base import Model, Quantity, Values
from calib.model.failures import NoSolution
from calib.model.surroundings import users_turn
from calib.model.users_code import (
    FAULTS,
    BadResult,
    UsersCode,
    as_numbers,
    as_results,
    at_values,
    row_count,
    set_by_set,
    told,
)

# Inside calib a value is a number or text, so a list or a boolean travels as JSON.
Form = Literal["number", "word", "json"]


@dataclass(frozen=True)
class Argument(Quantity):
    """An argument of a user's function, which states no units and may take more than numbers."""

    form: Form = "number"
    hint: type | None = None  # int, float or str, from its annotation or else its default
    is_annotated: bool = False


def is_verbatim(quantity: Quantity) -> TypeGuard[Argument]:
    """Whether it reaches the model as it was written."""
    return isinstance(quantity, Argument) and quantity.form != "number"


def arguments_of(code: UsersCode, given: Collection[str]) -> dict[str, Argument]:
    """A function's arguments, from its signature.

    With **keywords, it also takes all that is `given`.
    """
    try:
        signature = inspect.signature(code.function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(
            "model: its arguments have no names that calib can see. Wrap it in a Python function."
        ) from None
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature)
    named = (p for p in signature if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
    others = {name: Argument(name, "1", "") for name in given if takes_any}
    return others | {p.name: _argument(p) for p in named}


def _argument(p: inspect.Parameter) -> Argument:
    # As text, since `from __future__ import annotations` leaves it so.
    written = p.annotation.__name__ if isinstance(p.annotation, type) else str(p.annotation)
    words = set(re.findall(r"\w+", written)) - {"None", "Optional", "typing"}
    annotated = next((kind for kind in (int, float, str) if words == {kind.__name__}), None)
    hint = annotated or (type(p.default) if type(p.default) in (int, str) else None)
    argument = Argument(p.name, "1", "", hint=hint, is_annotated=bool(annotated))
    if isinstance(p.default, float):
        return replace(argument, default=p.default, start=p.default)
    if p.default is p.empty:
        return argument
    start = float(p.default) if isinstance(p.default, Real) else None
    return replace(argument, start=start, if_absent=repr(p.default))


def function_model(
    code: UsersCode,
    name: str,
    arguments: Mapping[str, Argument],
    parameters: Collection[str],
    outputs: Mapping[str, str],
) -> Model:
    """Arguments that are not `parameters` are inputs. `outputs` gives each one's unit."""
    return Model(
        name=name,
        summary=(inspect.getdoc(code.function) or "A user's function").partition("\n")[0],
        inputs=tuple(q for q in arguments.values() if q.name not in parameters),
        parameters=tuple(q for q in arguments.values() if q.name in parameters),
        outputs=tuple(Quantity(output, unit, "") for output, unit in outputs.items()),
        evaluate=Function(code.home, code.function, dict(arguments), tuple(outputs)),
        is_cheap=False,
    )


@dataclass(frozen=True)
class Function(UsersCode):
    """Evaluates a batch, one set at a time."""

    arguments: Mapping[str, Argument]
    outputs: tuple[str, ...]

    def __call__(self, v: Values) -> dict[str, Array]:
        with users_turn(self.home):
            return set_by_set(self._outputs, self._own(v))

    def tried(self, one: Values, is_measured: Callable[[str], bool]) -> list[str]:
        """The names of its outputs. What is not a column of numbers is none, unless measured."""
        one, names = self._own(one), []
        with users_turn(self.home), np.errstate(all="ignore"):
            try:
                returned = self._returned(one)
            except FAULTS as error:
                raise NoSolution(told(error) + at_values(one)) from None
        for name in (name for name in returned if isinstance(name, str)):
            try:
                as_numbers(name, returned[name], (row_count(one),))
                if np.iscomplex(returned[name]).any():
                    raise BadResult(
                        f"'{name}' is complex; head a column {name}_gain, _phase, _real or _imag"
                    )
                names.append(name)
            except BadResult as error:
                if is_measured(name):
                    raise NoSolution(told(error) + at_values(one)) from None
        if not names:
            raise NoSolution("it returned no numbers with one value a row")
        return names

    def _own(self, v: Values) -> Values:
        return {name: v[name] for name in self.arguments if name in v}

    def _returned(self, one: Values) -> Mapping[str, Any]:
        given = {name: _as_wanted(self.arguments[name], x) for name, x in one.items()}
        return as_results(self.function(**given))

    def _outputs(self, one: Values) -> dict[str, Array]:
        returned, shape = self._returned(one), (row_count(one),)
        return {n: as_numbers(n, returned[n], shape) for n in self.outputs if n in returned}


def _as_wanted(argument: Argument, value: Any) -> Any:
    """A column is copied, in case the function changes it."""
    if isinstance(value, str):
        return json.loads(value) if argument.form == "json" else value
    if np.ndim(value) == 2:  # fitted, or a column that a fitted sensor corrects
        return value.item() if value.size == 1 else value[0].copy()
    if argument.form == "word":
        return value.astype(str)
    is_whole = argument.hint is int and not np.any(value % 1)
    if np.ndim(value):
        return value.astype(int if is_whole and argument.is_annotated else float)
    return int(value) if is_whole else value
