"""A user's Python function as a model."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from traceback import extract_tb
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.model.base import Model, ModelError, Quantity, Values, batch_size


def function_model(
    function: Callable[..., Any], name: str, parameters: Mapping[str, str], units: Mapping[str, str]
) -> Model:
    """`parameters` gives the units of the names that are parameters; `units` of inputs and outputs.

    Its outputs are not known until it has run, so the model lists none.
    """
    signature = inspect.signature(function).parameters.values()
    named = [p for p in signature if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    defaults = {p.name: p.default for p in named}
    if any(p.kind is p.VAR_KEYWORD for p in signature):
        defaults = dict.fromkeys(parameters, inspect.Parameter.empty) | defaults

    def quantity(name: str, default: Any) -> Quantity:
        unit = parameters.get(name) or units.get(name, "1")
        if isinstance(default, float):
            return Quantity(name, unit, "", default=default, start=default)
        if default is inspect.Parameter.empty:
            return Quantity(name, unit, "")
        start = float(default) if isinstance(default, Real) else None
        return Quantity(name, unit, "", start=start, if_absent=repr(default))

    quantities = [quantity(name, default) for name, default in defaults.items()]
    return Model(
        name=name,
        summary=(inspect.getdoc(function) or "A user's function").partition("\n")[0],
        inputs=tuple(q for q in quantities if q.name not in parameters),
        parameters=tuple(q for q in quantities if q.name in parameters),
        outputs=(),
        evaluate=_OneSetAtATime(function, tuple(defaults)),
        is_cheap=False,
    )


class NoSolution(ModelError):
    """The function failed for these parameters, but may not for others."""


@dataclass(frozen=True)
class _OneSetAtATime:
    function: Callable[..., Any]
    names: tuple[str, ...]

    def __call__(self, v: Values) -> dict[str, Array]:
        given = {name: v[name] for name in self.names if name in v}
        rows = max((np.shape(x)[-1] for x in given.values() if np.ndim(x)), default=1)
        results: dict[str, Array] = {}
        for k in range(sets := batch_size(given)):
            arguments = {name: _one_set(value, k) for name, value in given.items()}
            try:
                returned = self.function(**arguments)
                if not isinstance(returned, Mapping):
                    raise TypeError("it must return a dict, {output name: array}")
            except (ArithmeticError, ValueError, RuntimeError) as error:
                if sets == 1:
                    raise NoSolution(self._told(error)) from error
                continue
            except Exception as error:
                raise ModelError(self._told(error)) from error
            for name, values in returned.items():
                if np.shape(values) not in ((), (rows,)):
                    raise ModelError(f"'{name}' has shape {np.shape(values)}, not ({rows},)")
                if name not in results:
                    results[name] = np.full((sets, rows), np.nan)
                results[name][k] = np.where(np.isreal(values), np.real(values), np.nan)
        return results

    def _told(self, error: Exception) -> str:
        file = getattr(getattr(self.function, "__code__", None), "co_filename", "")
        lines = [
            frame.lineno for frame in extract_tb(error.__traceback__) if frame.filename == file
        ]
        told = f"{type(error).__name__}{f' in line {lines[-1]}' if lines else ''}: {error}"
        on_arrays = re.search("arrays can be converted|truth value of an array", told)
        return told + "; columns are arrays, so use NumPy's functions" * bool(on_arrays)


def _one_set(value: Any, k: int) -> Any:
    """A column is copied, in case the function changes it."""
    if np.ndim(value) == 2:
        value = value[k % len(value)]
        return float(value[0]) if len(value) == 1 else value.copy()
    return value.copy() if np.ndim(value) else value
