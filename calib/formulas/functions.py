"""Every operation that a formula may use, with all that the back ends need to know of it.

An operation on something that has no value (NaN) has none either. The one exception is the branch
that `where` does not take.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Numeric
from calib.formulas import water

ARGUMENTS = "abc"  # their names in the formulas below, where y is the result
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
ROUNDING = 1e-9  # of a limit, which a change of unit may have moved
LAMINAR_BELOW, TURBULENT_ABOVE = 2000.0, 4000.0  # Reynolds numbers


class Primitive(NamedTuple):
    on_arrays: Callable[..., Any]
    compiled: str  # it calls what calib.dynamics.operations defines
    partials: tuple[str, ...]  # ∂y/∂a, ∂y/∂b, …


# Indexing by () turns an array of no dimensions into a number, on which later steps are quicker.


def _compared(test: Callable[..., Any], a: Numeric, b: Numeric) -> Numeric:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))[()]


def _where(condition: Numeric, then: Numeric, otherwise: Numeric) -> Numeric:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))[()]


def _power(base: Any, exponent: Any) -> Numeric:
    found = np.power(base, exponent)
    is_plain = np.ndim(exponent) == 0 and abs(exponent) > 0
    return found if is_plain else np.where(np.isnan(base) | np.isnan(exponent), np.nan, found)


def _erf(x: Numeric) -> Any:
    from scipy.special import erf

    return erf(x)


def _given(value: Numeric, otherwise: Numeric) -> Any:
    return np.where(np.isnan(value), otherwise, value)[()]


_TESTS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
PRIMITIVES = {
    "+": Primitive(operator.add, "{0} + {1}", ("1", "1")),
    "-": Primitive(operator.sub, "{0} - {1}", ("1", "-1")),
    "*": Primitive(operator.mul, "{0} * {1}", ("b", "a")),
    "/": Primitive(operator.truediv, "{0} / {1}", ("1 / b", "-y / b")),
    "**": Primitive(
        _power, "power({0}, {1})", ("where(b, b * a**(b - 1), 0)", "where(y, y * log(a), 0)")
    ),
    "negative": Primitive(operator.neg, "-{0}", ("-1",)),
    "sqrt": Primitive(np.sqrt, "sqrt({0})", ("0.5 / y",)),
    "exp": Primitive(np.exp, "exp({0})", ("y",)),
    "log": Primitive(np.log, "logarithm({0})", ("1 / a",)),
    "log10": Primitive(np.log10, "log10({0})", ("1 / (a * log(10))",)),
    "sin": Primitive(np.sin, "sin({0})", ("cos(a)",)),
    "cos": Primitive(np.cos, "cos({0})", ("-sin(a)",)),
    "tan": Primitive(np.tan, "tan({0})", ("1 + y * y",)),
    "tanh": Primitive(np.tanh, "tanh({0})", ("1 - y * y",)),
    "asin": Primitive(np.arcsin, "asin({0})", ("1 / sqrt(1 - a * a)",)),
    "acos": Primitive(np.arccos, "acos({0})", ("-1 / sqrt(1 - a * a)",)),
    "atan": Primitive(np.arctan, "atan({0})", ("1 / (1 + a * a)",)),
    "atan2": Primitive(
        np.arctan2, "atan2({0}, {1})", ("b / (a * a + b * b)", "-a / (a * a + b * b)")
    ),
    "erf": Primitive(_erf, "erf({0})", ("2 / sqrt(pi) * exp(-a * a)",)),
    "abs": Primitive(np.abs, "abs({0})", ("sign(a)",)),
    "floor": Primitive(np.floor, "floor({0})", ("0",)),
    "min": Primitive(np.minimum, "minimum({0}, {1})", ("a <= b", "a > b")),
    "max": Primitive(np.maximum, "maximum({0}, {1})", ("a >= b", "a < b")),
    "where": Primitive(_where, "chosen({0}, {1}, {2})", ("0", "a != 0", "a == 0")),
    "given": Primitive(_given, "given({0}, {1})", ("given(a == a, 0)", "given(a != a, 1)")),
    **{
        sign: Primitive(partial(_compared, test), f"truth({mask}, {{0}}, {{1}})", ("0", "0"))
        for sign, test in zip(COMPARISONS, _TESTS, strict=True)
        for mask in ["~({0} == {1})" if sign == "!=" else f"{{0}} {sign} {{1}}"]
    },
}


def _friction_factor() -> list[tuple[str, str]]:
    """Darcy's λ: 64/Re when laminar, Colebrook's law when turbulent, and a smooth join (ours).

    Newton's method solves x = −2·log10(ε/3.7 + 2.51·x/Re) for x = 1/√λ, to the last digit. At rest
    λ is vast but finite, so that the loss λ·v² is zero there.
    """
    inner = "(b / 3.7 + viscous * x)"
    newton = f"x - (x + 2 * log10{inner}) / (1 + 2 / log(10) * viscous / {inner})"
    share = f"(a - {LAMINAR_BELOW}) / {TURBULENT_ABOVE - LAMINAR_BELOW}"
    return [
        ("viscous", f"2.51 / max(a, {LAMINAR_BELOW})"),
        ("x", "-2 * log10(b / 3.7 + viscous * 7)"),
        *[("x", newton)] * 3,
        ("share", f"min(max({share}, 0), 1)"),
        ("weight", "share * share * (3 - 2 * share)"),
        ("y", "weight / (x * x) + (1 - weight) * 64 / (a + 1e-30)"),
    ]


# Functions that are written in the language itself, as steps that end in y.
DEFINED: dict[str, Callable[[], list[tuple[str, str]]]] = {
    "sign": lambda: [("y", "(a > 0) - (a < 0)")],
    "mod": lambda: [("y", "a - b * floor(a / b)")],
    "water_density": partial(water.as_formulas, "density"),
    "kinematic_viscosity": partial(water.as_formulas, "viscosity"),
    "vapour_pressure": partial(water.as_formulas, "vapour_pressure"),
    "friction_factor": _friction_factor,
    "beyond": lambda: [("y", f"(a < b - {ROUNDING} * abs(b)) + (a > c + {ROUNDING} * abs(c))")],
}

# These stay one operation each, so that an export can call them. The others are written out.
CALLED = ("water_density", "kinematic_viscosity", "vapour_pressure", "friction_factor", "beyond")
_OF_PURE_NUMBERS = ("exp", "log", "log10", "sin", "cos", "tan", "tanh", "asin", "acos", "atan")
# The units of the arguments and of the result, where those are fixed.
SIGNATURES = dict.fromkeys((*_OF_PURE_NUMBERS, "erf", "floor"), ("1", "1")) | {
    "water_density": ("K", "kg/m^3"),
    "kinematic_viscosity": ("K", "m^2/s"),
    "vapour_pressure": ("K", "Pa"),
    "friction_factor": ("1", "1", "1"),
}
# How many arguments each function takes; None for two or more.
FUNCTIONS: dict[str, int | None] = {
    **{name: len(units) - 1 for name, units in SIGNATURES.items()},
    **{"sqrt": 1, "abs": 1, "sign": 1, "atan2": 2, "mod": 2, "delayed": 2, "where": 3},
    **{"min": None, "max": None},
}
# For calib's own equations alone. given(a, b) is a, or b where an optional quantity in a is absent.
# derivative(f, x) is ∂f/∂x, and at(f, x, a, y, b, …) is f with a for x and b for y.
# beyond(x, low, high) is 1 where x lies outside those two.
OWN_FUNCTIONS = FUNCTIONS | {"beyond": 3, "given": 2, "derivative": 2, "at": None}
