"""The expression graph: formulas as one list of operations, in which each stands once.

An operation takes only earlier ones, so the list is its own order of evaluation. Values, exact
derivatives and compiled code are all made from it.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from math import isfinite, pi
from typing import NamedTuple

import numpy as np

from calib.formulas.functions import ARGUMENTS, CALLED, DEFINED, OWN_FUNCTIONS, PRIMITIVES
from calib.formulas.parser import Node, parse
from calib.units import GRAVITY

CONSTANTS = {"pi": pi, "g": GRAVITY}  # unless the fit file defines the name
CONSTANT_UNITS = {"pi": "1", "g": "m/s^2"}
LEAST_SLOPE = 1e-3  # of a linear equation whose slope is usually near 1; below this it is singular


class Operation(NamedTuple):
    """A node of the graph.

    Its kind is a primitive, a called function, "number", "name", "delayed", "root" or "trial".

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
        self.positive: set[int] = set()  # known to be so, which makes their powers smooth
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
        # NaN equals nothing, so only the same object is found again.
        return self.add("number", label=float(value) if value == value else np.nan)

    def name(self, text: str) -> int:
        return self.add("name", label=text)

    def of(self, node: Node, named: Mapping[str, int]) -> int:
        """A parsed formula. `named` has the operations that some of its names stand for."""
        if node.kind == "number":
            return self.number(float(node.text))
        if node.kind == "name":
            return named[node.text] if node.text in named else self.name(node.text)
        parts = [self.of(part, named) for part in node.parts]
        if node.kind == "derivative":
            return self.simplified(self.derivatives(parts[:1], parts[1]))[0]
        if node.kind == "at":
            return self.substituted(parts[:1], dict(zip(parts[1::2], parts[2::2], strict=True)))[0]
        if node.kind in DEFINED and node.kind not in CALLED:
            return self.steps_of(node.kind, parts)[-1][1]
        return self.add(node.kind, *parts)

    def steps_of(self, function: str, arguments: Iterable[int]) -> list[tuple[str, int]]:
        """The named steps of a function that is written in formulas. The last is its value."""
        named, steps = dict(zip(ARGUMENTS, arguments, strict=False)), []
        for name, text in DEFINED[function]():
            named[name] = self.written(text, **named)
            steps.append((name, named[name]))
        return steps

    def inlined(self, targets: Iterable[int], kept: Iterable[int] = ()) -> list[int]:
        """The targets with each called function written out, except behind the operations that are
        `kept`.
        """
        ends = set(kept)

        def written_out(k: int, parts: tuple[int, ...]) -> int | None:
            kind = self.operations[k].kind
            return k if k in ends else self.steps_of(kind, parts)[-1][1] if kind in CALLED else None

        return self.rewritten(targets, written_out)

    def written(self, text: str, **named: int) -> int:
        """A formula of calib's own, over operations."""
        return self.of(_parsed(text), {"pi": self.number(pi), "nan": self.number(np.nan), **named})

    def root(self, residual: int, name: str, low: int, high: int) -> int:
        """The value of `name`, between `low` and `high`, at which `residual` is zero."""
        trial = self.add("trial", label=name)
        (residual,) = self.substituted([residual], {self.name(name): trial})
        (slope,) = self.derivatives([residual], trial)
        return self.add("root", trial, residual, slope, low, high)

    def linear_root(self, residual: int, name: str) -> int:
        """The root of a residual that is linear in `name`.

        There is none unless its slope is positive.
        """
        variable = self.name(name)
        (offset,) = self.substituted([residual], {variable: self.number(0)})
        (slope,) = self.derivatives([residual], variable)
        form = f"-a / where(b > {LEAST_SLOPE}, b, nan)"
        return self.simplified([self.written(form, a=offset, b=slope)])[0]

    def needed_for(self, targets: Iterable[int], given: Iterable[int] = ()) -> list[int]:
        """The operations that the targets need, in topological order.

        What lies behind those `given` is left out.
        """
        found, ends = set(targets), set(given)
        for k in range(max(found, default=-1), -1, -1):
            if k in found and k not in ends:
                found.update(self.operations[k].parts)
        return sorted(found)

    def resting_on(self, targets: Iterable[int], sources: Iterable[int]) -> set[int]:
        """The operations behind the targets that change with any of the sources."""
        found = set(sources)
        for k in self.needed_for(targets):
            if not found.isdisjoint(self.operations[k].parts):
                found.add(k)
        return found

    def taken_from_outside(self, targets: Iterable[int], inside: set[int]) -> list[int]:
        """The operations that are not `inside`, and are targets or parts of one that is."""
        targets = list(targets)
        within = (k for k in self.needed_for(targets) if k in inside)
        return sorted({*targets, *(p for k in within for p in self.operations[k].parts)} - inside)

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

    def simplified(self, targets: Iterable[int]) -> list[int]:
        """The targets with constants folded, and without terms of 0 and factors of 1."""
        return self.rewritten(targets, self._simpler)

    def _simpler(self, k: int, parts: tuple[int, ...]) -> int | None:
        kind, labels = self.operations[k].kind, (self.operations[part].label for part in parts)
        numbers = [label if isinstance(label, float) else None for label in labels]
        if kind in PRIMITIVES and None not in numbers:
            with np.errstate(all="ignore"):
                value = float(PRIMITIVES[kind].on_arrays(*numbers))
            return self.number(value) if isfinite(value) else None
        match kind, *numbers:
            case "where", float(condition), _, _:
                return parts[1] if condition else parts[2]
            case "where", *_ if parts[1] == parts[2]:
                return parts[1]
            case ("+" | "-", _, 0) | ("*" | "/" | "**", _, 1) | ("*" | "/", 0, _):
                return parts[0]
            case ("+", 0, _) | ("*", 1, _) | ("*", _, 0):
                return parts[1]
            case ("-", 0, _) | ("*", -1, _):
                return self.add("negative", parts[1])
            case "*", _, -1:
                return self.add("negative", parts[0])
        if kind in ("+", "-", "negative") and self.operations[parts[-1]].kind == "negative":
            (inner,) = self.operations[parts[-1]].parts
            opposite = "+" if kind == "-" else "-"
            return inner if kind == "negative" else self.add(opposite, parts[0], inner)
        return None

    def derivatives(self, targets: Iterable[int], variable: int) -> list[int]:
        """Forward-mode derivatives of the targets.

        A switch counts as constant, and so does a logged input.
        """
        targets, zero = list(targets), self.number(0)
        slopes = {variable: self.number(1)}
        for k in self.needed_for(targets, [variable]):
            kind, parts, _ = self.operations[k]
            if k in slopes or not any(part in slopes for part in parts):
                continue
            if kind == "root" and parts[1] in slopes:  # the implicit function theorem
                ratio = self.written("-a / b", a=slopes[parts[1]], b=parts[2])
                (slopes[k],) = self.substituted([ratio], {parts[0]: k})
            elif kind in (*PRIMITIVES, *CALLED) and (terms := self._chain_rule(k, slopes)):
                slopes[k] = terms[0] if len(terms) == 1 else self.add("+", *terms)
        return [slopes.get(k, zero) for k in targets]

    def _chain_rule(self, k: int, slopes: Mapping[int, int]) -> list[int]:
        kind, parts, _ = self.operations[k]
        # A factor of zero wins over one that has no value, as in sqrt(max(x, 0)) below 0.
        is_guarded = kind in ("sqrt", "**") and parts[0] not in self.positive
        is_guarded &= self.operations[parts[-1]].label not in (2, 3, 4)
        form = "where(s, p * s, 0)" if is_guarded else "p * s"
        form = "where(p, s, 0)" if kind in ("where", "given", "min", "max") else form
        terms = []
        for place, part in enumerate(parts):
            if part in slopes and (factor := self._partial(k, place)) != self.number(0):
                is_one, term = factor == self.number(1), slopes[part]
                terms.append(term if is_one else self.written(form, p=factor, s=term))
        return terms

    def _partial(self, k: int, place: int) -> int:
        """The derivative of an operation in one of its parts."""
        kind, parts, _ = self.operations[k]
        if kind in CALLED:
            arguments = {self.name(f"argument {j}"): part for j, part in enumerate(parts)}
            value = self.steps_of(kind, arguments)[-1][1]
            return self.substituted(self.derivatives([value], [*arguments][place]), arguments)[0]
        is_smooth = kind == "**" and parts[0] in self.positive
        partials = ("b * y / a", "y * log(a)") if is_smooth else PRIMITIVES[kind].partials
        return self.written(partials[place], y=k, **dict(zip(ARGUMENTS, parts, strict=False)))


@cache
def _parsed(text: str) -> Node:
    return parse(text, OWN_FUNCTIONS).root
