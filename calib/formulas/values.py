"""What a formula comes to: as NumPy arrays, or as the text of compiled code."""

from collections.abc import Callable, Collection, Mapping
from math import pi
from typing import Any

import numpy as np

from calib.formulas.parser import COMPARISONS, Node, parse
from calib.units import GRAVITY

CONSTANTS = {"pi": pi, "g": GRAVITY}  # unless the fit file defines the name

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "!=": np.not_equal, "negative": np.negative,
    "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "abs": np.abs, "min": np.minimum, "max": np.maximum, "where": np.where,
}  # fmt: skip


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """A comparison gives 1 or 0."""
    if node.kind == "number":
        return float(node.text)
    if node.kind == "name":
        return values[node.text] if node.text in values else CONSTANTS[node.text]
    return 1.0 * _OPERATIONS[node.kind](*(evaluate(part, values) for part in node.parts))


def with_ties(
    values: Mapping[str, Any], ties: Mapping[str, str], supplied: Collection[str] = ()
) -> dict[str, Any]:
    """With each tied quantity worked out, if all that it takes is there and it is not `supplied`.

    The `ties` are formulas, each after those that it takes.
    """
    found = dict(values)
    for name, text in ties.items():
        formula = parse(text)
        if name not in supplied and set(formula.names) <= {*found, *CONSTANTS}:
            with np.errstate(all="ignore"):
                found[name] = evaluate(formula.root, found)
    return found


def code(node: Node, variables: Mapping[str, str]) -> str:
    """An expression for numbers or for lanes, in which `one` is 1 of that kind.

    Nothing that the user wrote is copied into it: names become `variables`, and numbers are
    printed anew. It calls what calib.dynamics.operations defines.
    """
    if node.kind == "name" and node.text in variables:
        return variables[node.text]
    if not node.parts:
        return f"(one * {float(evaluate(node, {}))!r})"
    parts = [code(part, variables) for part in node.parts]
    if node.kind == "**":
        exponent = float(node.parts[1].text) if node.parts[1].kind == "number" else None
        quick = {2.0: "square({})", 0.5: "sqrt({})"}
        return quick.get(exponent or 0, "power({}, {})").format(*parts)
    if node.kind in ("==", "!="):
        is_equal = f"where(abs({parts[0]} - {parts[1]}) <= 0, one, 0 * one)"
        return is_equal if node.kind == "==" else f"(one - {is_equal})"
    if node.kind in COMPARISONS:
        return f"where({parts[0]} {node.kind} {parts[1]}, one, 0 * one)"
    forms = {"negative": "(-{})", "where": "where(abs({}) > 0, {}, {})"}
    forms |= {"min": "lesser({}, {})", "max": "greater({}, {})"}
    forms |= {sign: f"({{}} {sign} {{}})" for sign in "+-*/"}
    return forms.get(node.kind, f"{node.kind}({{}})").format(*parts)
