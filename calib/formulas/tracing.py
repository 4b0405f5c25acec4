"""A Python function as formulas: it is called once, with symbols that write down what is done."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from calib.errors import InputError

_ADVICE = (
    "It is traced into formulas, so use arithmetic, comparisons and NumPy's sqrt, exp, log, sin, "
    "cos, tan, abs, minimum, maximum and where"
)
_SIGNS = {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**",
    "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=",
    "equal": "==", "not_equal": "!=", "bitwise_and": "*",
}  # fmt: skip
_FORMS = {name: f"({{}} {sign} {{}})" for name, sign in _SIGNS.items()}
_FORMS |= {name: f"{name}({{}})" for name in ("sqrt", "exp", "log", "sin", "cos", "tan")}
_FORMS |= {"negative": "(-{})", "positive": "{}", "absolute": "abs({})", "square": "({} ** 2)"}
_FORMS |= {"minimum": "min({}, {})", "maximum": "max({}, {})", "bitwise_or": "max({}, {})"}
_FORMS |= {"where": "where({}, {}, {})", "clip": "min(max({}, {}), {})"}


@dataclass(frozen=True, eq=False)
class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    text: str

    def __array_ufunc__(self, ufunc: Any, method: str, *parts: Any, **_: Any) -> "_Symbol":
        return _applied(ufunc.__name__, parts)

    def __array_function__(self, function: Any, _: Any, parts: Any, __: Any) -> "_Symbol":
        return _applied(function.__name__, parts)

    def __bool__(self) -> bool:
        raise TypeError("if, min() and max() cannot decide on a symbol")


def _applied(name: str, parts: Any) -> _Symbol:
    if name not in _FORMS:
        raise TypeError(f"{name} is not among the functions of a formula")
    return _Symbol(_FORMS[name].format(*map(_text, parts)))


def _text(value: Any) -> str:
    if isinstance(value, _Symbol):
        return value.text
    if not isinstance(value, Real):
        raise TypeError(f"{str(value)[:40]!r} is neither a number nor a quantity")
    return f"({float(value)!r})" if value < 0 else repr(float(value))


def traced(function: Callable[..., Any]) -> Any:
    """A formula, or a dict of them if that is what it returns. Its arguments are the names."""
    name = getattr(function, "__name__", "the function")
    try:
        found = function(**{key: _Symbol(key) for key in inspect.signature(function).parameters})
        return (
            {n: _text(x) for n, x in found.items()} if isinstance(found, Mapping) else _text(found)
        )
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name} cannot be compiled ({error}). {_ADVICE}.") from None


def equations(
    rates: Callable[..., Mapping[str, Any]],
    outputs: Callable[..., Mapping[str, Any]],
    limits: Mapping[str, tuple[float | str, float | str]] | None = None,
) -> dict[str, Any]:
    """Differential equations written in Python, as the `model` of a fit.

    `rates` returns {state: its rate of change} and `outputs` returns {output: its value}. Their
    arguments are states, columns, parameters and `time`, by name and in SI. A state starts at the
    parameter initial_NAME, and `limits` holds it between two values.
    """
    return {"rates": traced(rates), "outputs": traced(outputs), "limits": dict(limits or {})}
