"""A Python function as formulas: it is called once, with symbols that write down what is done."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from calib.errors import InputError

_ADVICE = (
    "It is traced into formulas, so use arithmetic, comparisons and NumPy's sqrt, exp, log, sin, "
    "cos, tan, abs, minimum, maximum, where and the like"
)
_SIGNS = {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**",
    "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=",
    "equal": "==", "not_equal": "!=", "bitwise_and": "*",
}  # fmt: skip
_FORMS = {name: f"({{}} {sign} {{}})" for name, sign in _SIGNS.items()}
_FORMS |= {name: f"{name}({{}})" for name in ("sqrt", "exp", "log", "sin", "cos", "tan")}
_FORMS |= {name: f"{name}({{}})" for name in ("log10", "tanh", "erf", "floor", "sign")}
_FORMS |= {f"arc{name}": f"a{name}({{}})" for name in ("sin", "cos", "tan")}
_FORMS |= {"arctan2": "atan2({}, {})", "remainder": "mod({}, {})"}
_FORMS |= {"negative": "(-{})", "positive": "{}", "absolute": "abs({})", "square": "({} ** 2)"}
_FORMS |= {"minimum": "min({}, {})", "maximum": "max({}, {})", "bitwise_or": "max({}, {})"}
_FORMS |= {"where": "where({}, {}, {})", "clip": "min(max({}, {}), {})"}


@dataclass(frozen=True, eq=False)
class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    text: str

    def __array_ufunc__(self, ufunc: Any, method: str, *parts: Any, **_: object) -> "Symbol":
        return _applied(ufunc.__name__, parts)

    def __array_function__(self, function: Any, _: object, parts: Any, __: object) -> "Symbol":
        return _applied(function.__name__, parts)

    def __bool__(self) -> bool:
        raise TypeError("if, min() and max() cannot decide on a symbol")


def _applied(name: str, parts: Any) -> Symbol:
    if name not in _FORMS:
        raise TypeError(f"{name} is not among the functions of a formula")
    return Symbol(_FORMS[name].format(*map(text_of, parts)))


def text_of(value: object) -> str:
    if isinstance(value, Symbol):
        return value.text
    if not isinstance(value, Real):
        raise TypeError(f"{str(value)[:40]!r} is neither a number nor a quantity")
    return f"({float(value)!r})" if value < 0 else repr(float(value))


def _is_number(value: object) -> bool:
    return not isinstance(value, bool) and isinstance(value, Real)


class _Traced(str):
    """A formula, with the defaults that its function has for names in it."""

    defaults: Mapping[str, float]


def traced(function: Callable[..., Any], given: Collection[str] | None = None) -> Any:
    """A formula, or a dict of them if that is what it returns. Its arguments are the names.

    If the names that will be `given` are known, the defaults of the others are written in.
    """
    name = getattr(function, "__name__", "the function")

    def formula(value: object) -> str:
        text = _Traced(text_of(value))
        text.defaults = {n: float(x) for n, x in numbers.items() if re.search(rf"\b{n}\b", text)}
        return text

    try:
        defaults = {n: p.default for n, p in inspect.signature(function).parameters.items()}
        numbers = {n: x for n, x in defaults.items() if _is_number(x)}
        names = [n for n, x in defaults.items() if x is None or x is inspect.Parameter.empty]
        names += [n for n in numbers if given is None or n in given]
        found = function(**{key: Symbol(key) for key in names})
        if isinstance(found, Mapping):
            return {key: formula(value) for key, value in found.items()}
        return formula(found)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name} cannot be compiled ({error}). {_ADVICE}.") from None


def equations(
    rates: Callable[..., Mapping[str, Any]],
    outputs: Callable[..., Mapping[str, Any]],
    limits: Mapping[str, tuple[float | str, float | str]] | None = None,
) -> dict[str, Any]:
    """Differential equations written in Python, as the `model` of a fit.

    Each function takes states, columns, parameters and `time`, by name and in SI. A state starts
    at the parameter initial_NAME.

    Args:
        rates: Returns {state: its rate of change}.
        outputs: Returns {output: its value}.
        limits: For a state, the two values that it is held between.

    Example:
        calib.equations(lambda h, k: {"h": -k * np.sqrt(h)}, lambda h: {"level": h}, {"h": (0, 2)})
    """
    return {"rates": traced(rates), "outputs": traced(outputs), "limits": dict(limits or {})}
