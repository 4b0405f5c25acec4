"""The expression graph: formulas as one list of operations, in which each stands once.

An operation takes only earlier ones, so the list is its own order of evaluation. Values, exact
derivatives and compiled code are all made from it.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from math import pi
from typing import NamedTuple

from calib.formulas.functions import ARGUMENTS, DEFINED, PRIMITIVES
from calib.formulas.parser import Node, parse
from calib.units import GRAVITY

CONSTANTS = {"pi": pi, "g": GRAVITY}  # unless the fit file defines the name
CONSTANT_UNITS = {"pi": "1", "g": "m/s^2"}


class Operation(NamedTuple):
    """Its kind is a primitive, "number", "name", "delayed", "root", or "trial".

    A trial is the variable of an implicit equation while its root is sought. The parts of a root
    are its trial, the residual, that residual's derivative, and the two ends of the bracket.
    """

    kind: str
    parts: tuple[int, ...] = ()
    label: float | str = ""  # a number's value, or a name


class Graph:
    """Operations are referred to by their place in `operations`."""

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self.is_tentative: list[bool] = []  # it changes with a trial
        self._places: dict[Operation, int] = {}

    def add(self, kind: str, *parts: int, label: float | str = "") -> int:
        operation = Operation(kind, parts, label)
        if operation not in self._places:
            self._places[operation] = len(self.operations)
            self.operations.append(operation)
            inherits = kind != "root" and any(self.is_tentative[part] for part in parts)
            self.is_tentative.append(kind == "trial" or inherits)
        return self._places[operation]

    def number(self, value: float) -> int:
        return self.add("number", label=float(value))

    def name(self, text: str) -> int:
        return self.add("name", label=text)

    def of(self, node: Node, named: Mapping[str, int]) -> int:
        """A parsed formula. `named` has the operations that some of its names stand for."""
        if node.kind == "number":
            return self.number(float(node.text))
        if node.kind == "name":
            return named[node.text] if node.text in named else self.name(node.text)
        parts = [self.of(part, named) for part in node.parts]
        if node.kind not in DEFINED:
            return self.add(node.kind, *parts)
        steps = dict(zip(ARGUMENTS, parts, strict=False))
        for name, text in DEFINED[node.kind]():
            steps[name] = self.written(text, **steps)
        return steps["y"]

    def written(self, text: str, **named: int) -> int:
        """A formula of calib's own, over operations."""
        return self.of(_parsed(text), {"pi": self.number(pi), **named})

    def root(self, residual: int, name: str, low: int, high: int) -> int:
        """The value of `name`, between `low` and `high`, at which `residual` is zero."""
        trial = self.add("trial", label=name)
        (residual,) = self.substituted([residual], {self.name(name): trial})
        (slope,) = self.derivatives([residual], trial)
        return self.add("root", trial, residual, slope, low, high)

    def needed_for(self, targets: Iterable[int], given: Iterable[int] = ()) -> list[int]:
        """In their order. What lies behind those `given` is not needed."""
        found, ends = set(targets), set(given)
        for k in range(max(found, default=-1), -1, -1):
            if k in found and k not in ends:
                found.update(self.operations[k].parts)
        return sorted(found)

    def names(self, targets: Iterable[int]) -> set[str]:
        operations = (self.operations[k] for k in self.needed_for(targets))
        return {str(label) for kind, _, label in operations if kind == "name"}

    def rewritten(
        self, targets: Iterable[int], change: Callable[[int, tuple[int, ...]], int | None]
    ) -> list[int]:
        """`change` gets each operation with its new parts, and gives what replaces it, or None."""
        targets, new = list(targets), dict[int, int]()
        for k in self.needed_for(targets):
            kind, parts, label = self.operations[k]
            changed = change(k, parts := tuple(new[part] for part in parts))
            new[k] = self.add(kind, *parts, label=label) if changed is None else changed
        return [new[k] for k in targets]

    def substituted(self, targets: Iterable[int], replacements: Mapping[int, int]) -> list[int]:
        return self.rewritten(targets, lambda k, _: replacements.get(k))

    def derivatives(self, targets: Iterable[int], variable: int) -> list[int]:
        """By the chain rule, forwards. A switch counts as constant, and so does a logged input."""
        targets, zero = list(targets), self.number(0)
        slopes = {variable: self.number(1)}
        for k in self.needed_for(targets, [variable]):
            kind, parts, _ = self.operations[k]
            if k in slopes or not any(part in slopes for part in parts):
                continue
            if kind == "root" and parts[1] in slopes:  # the implicit function theorem
                ratio = self.written("-a / b", a=slopes[parts[1]], b=parts[2])
                (slopes[k],) = self.substituted([ratio], {parts[0]: k})
            elif kind in PRIMITIVES and (terms := self._chain_rule(k, slopes)):
                slopes[k] = terms[0] if len(terms) == 1 else self.add("+", *terms)
        return [slopes.get(k, zero) for k in targets]

    def _chain_rule(self, k: int, slopes: Mapping[int, int]) -> list[int]:
        kind, parts, _ = self.operations[k]
        named, terms = dict(zip(ARGUMENTS, parts, strict=False)), []
        for part, partial in zip(parts, PRIMITIVES[kind].partials, strict=True):
            if part in slopes and partial != "0":
                # A factor of zero wins over one that has no value, as in sqrt(max(x, 0)) below 0.
                form = "where(s, p * s, 0)" if kind in ("sqrt", "**") else "p * s"
                form = "where(p, s, 0)" if kind in ("where", "min", "max") else form
                factor = self.written(partial, y=k, **named)
                term = slopes[part]
                terms.append(term if partial == "1" else self.written(form, p=factor, s=term))
        return terms


@cache
def _parsed(text: str) -> Node:
    return parse(text).root
