"""Checking a formula's dimensions, wherever they are known.

They are not known for a value that was written with no unit, nor for a power that is fitted.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from calib.errors import InputError
from calib.formulas.functions import COMPARISONS, SIGNATURES
from calib.formulas.graph import CONSTANT_UNITS
from calib.formulas.parser import Formula, Node
from calib.formulas.values import CONSTANTS, evaluate
from calib.units import Powers, Unit, parse_unit, pretty, unit_with

_PURE = Unit().powers


class Scope(NamedTuple):
    units: Mapping[str, str | None]  # of each name; None if it is not known
    fixed: Mapping[str, float] = {}  # values that cannot change, and so may be exponents


def unit_of(formula: Formula, scope: Scope, wanted: str | None = None) -> str | None:
    """The formula's SI unit, which must agree with the one `wanted`."""
    powers = _Check(formula, scope).of(formula.root)
    if wanted is not None and not _agree(powers, parse_unit(wanted).powers):
        message = (
            f"this gives {_shown(powers)}, where {_shown(parse_unit(wanted).powers)} is needed."
        )
        raise formula.error(formula.root, f"{message} Check the units of its quantities.")
    return wanted if powers is None else unit_with(powers)


def is_homogeneous(formula: Formula, scope: Scope, wanted: str | None) -> bool:
    """Whether the dimensions fit, with none lost under a power that is fitted."""
    check = _Check(formula, scope)
    try:
        unit_of(formula, scope, wanted)
    except InputError:
        return False
    powers = (node for node in formula.root.walk() if node.kind == "**")
    return all(check.of(node) or not check.of(node.parts[0]) for node in powers)


def _agree(a: Powers | None, b: Powers | None) -> bool:
    return a is None or b is None or np.allclose(a, b, rtol=0, atol=1e-3)


def _shown(powers: Powers | None) -> str:
    return pretty(unit_with(powers or _PURE)) or "a pure number"


class _Check(NamedTuple):
    formula: Formula
    scope: Scope

    def of(self, node: Node) -> Powers | None:
        if node.kind == "number":
            return _PURE if float(node.text) else None  # a bare 0 fits any
        if node.kind == "name":
            unit = {**CONSTANT_UNITS, **self.scope.units}[node.text]
            return None if unit is None else parse_unit(unit).powers
        parts = [self.of(part) for part in node.parts]
        match node.kind:
            case "*" | "/" | "derivative":
                if parts[0] is None or parts[1] is None:
                    return None
                return tuple(np.add(parts[0], np.multiply(parts[1], 1 if node.kind == "*" else -1)))
            case "at":
                return parts[0]
            case "sqrt":
                return _raised(parts[0], 0.5)
            case "**":
                self.require(node, parts[1], "1", "an exponent")
                return _PURE if parts[0] == _PURE else _raised(parts[0], self.value(node.parts[1]))
            case "delayed":
                self.require(node, parts[1], "s", "a delay")
                return parts[0]
            case kind if kind in SIGNATURES:
                for part, unit in zip(parts, SIGNATURES[kind], strict=False):
                    self.require(node, part, unit, f"the argument of {kind}")
                return parse_unit(SIGNATURES[kind][-1]).powers
        common = self.common(node, parts[1:] if node.kind == "where" else parts)
        return _PURE if node.kind in (*COMPARISONS, "sign", "atan2") else common

    def common(self, node: Node, parts: list[Powers | None]) -> Powers | None:
        if not _agree(parts[0], parts[-1]):
            raise self.formula.error(
                node,
                f"'{node.kind}' joins {_shown(parts[0])} and {_shown(parts[-1])}. A constant with "
                "a unit goes under [parameters].",
            )
        return parts[0] or parts[-1]

    def require(self, node: Node, powers: Powers | None, unit: str, what: str) -> None:
        if not _agree(powers, wanted := parse_unit(unit).powers):
            cure = "Divide it by a scale" if unit == "1" else "Give it under [parameters]"
            kind = _shown(wanted) if unit == "1" else f"in {unit}"
            raise self.formula.error(node, f"{what} must be {kind}, not {_shown(powers)}. {cure}.")

    def value(self, node: Node) -> float | None:
        names = {part.text for part in node.walk() if part.kind == "name"}
        if not names <= {*self.scope.fixed, *(CONSTANTS.keys() - self.scope.units.keys())}:
            return None
        with np.errstate(all="ignore"):
            return float(evaluate(node, self.scope.fixed))


def _raised(powers: Powers | None, exponent: float | None) -> Powers | None:
    if powers is None or exponent is None or not abs(exponent) * max(map(abs, powers)) < 10:
        return None  # no unit has such a power
    return tuple(power * exponent for power in powers)
