"""The NumPy back end: what the operations of a graph come to, as arrays."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from calib.dynamics.inputs import delayed
from calib.formulas.functions import PRIMITIVES
from calib.formulas.graph import CONSTANTS, Graph
from calib.formulas.parser import Node, parse

__all__ = ["CONSTANTS", "Evaluator", "evaluate", "with_ties"]

# Newton's method doubles the right digits, so the step after one so short would be rounding.
SETTLED = 1e-13
MOST_TRIALS = 200  # at least every second one halves the bracket or the step


class Evaluator:
    """A function from the values of the names to those of the targets. A comparison is 1 or 0."""

    def __init__(self, graph: Graph, targets: Iterable[int]) -> None:
        self.graph, self.targets = graph, list(targets)
        self.order = [k for k in graph.needed_for(self.targets) if not graph.is_tentative[k]]

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        found = self._run(self.order, values, {})
        return [found[k] for k in self.targets]

    def _run(
        self, order: list[int], values: Mapping[str, Any], found: dict[int, Any]
    ) -> dict[int, Any]:
        for k in order:
            kind, parts, label = self.graph.operations[k]
            if kind in PRIMITIVES:
                found[k] = PRIMITIVES[kind].on_arrays(*[found[part] for part in parts])
            elif kind == "number":
                found[k] = label
            elif kind == "name":
                found[k] = 1.0 * (values[str(label)] if label in values else CONSTANTS[str(label)])
            elif kind == "delayed":
                found[k] = delayed(
                    values, str(self.graph.operations[parts[0]].label), found[parts[1]]
                )
            elif kind == "root":
                found[k] = self._root(parts, values, found)
        return found

    def _root(
        self, parts: tuple[int, ...], values: Mapping[str, Any], found: dict[int, Any]
    ) -> Any:
        trial, residual, slope, low, high = parts
        inner = [k for k in self.graph.needed_for([residual, slope], found) if k not in found]

        def at(x: Any) -> tuple[Any, Any]:
            tried = self._run(inner, values, found | {trial: x})
            return tried[residual], tried[slope]

        return bracketed_root(at, found[low], found[high])


def bracketed_root(at: Callable[[Any], tuple[Any, Any]], low: Any, high: Any) -> Any:
    """Newton's method, with a bisection wherever a step leaves the bracket or fails to halve.

    `at` gives the residual and its derivative. There is no root (NaN) if the residual has one sign
    at both ends, or if it changes sign at a pole.
    """
    at_low, at_high = at(low)[0], at(high)[0]
    x = np.where(np.sign(at_low) * np.sign(at_high) <= 0, (low + high) / 2, np.nan)
    x = np.where(at_low == 0, low, np.where(at_high == 0, high, x))
    step, is_going, left = high - low, ~np.isnan(x), np.zeros(x.shape)
    for _ in range(MOST_TRIALS):
        if not is_going.any():
            break
        residual, slope = at(x)
        is_low = np.sign(residual) == np.sign(at_low)
        low, high = np.where(is_low, x, low), np.where(is_low, high, x)
        newton = np.where(residual == 0, 0.0, -np.divide(residual, slope))
        is_sound = ((x + newton - low) * (x + newton - high) <= 0) & (2 * abs(newton) <= abs(step))
        step = np.where(is_sound, newton, (low + high) / 2 - x)
        x, left = np.where(is_going, x + step, x), np.where(is_going, abs(residual), left)
        is_going = is_going & (abs(step) > SETTLED * abs(x))
    return np.where(left <= np.maximum(abs(at_low), abs(at_high)), x, np.nan)


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """Of one formula."""
    return 1.0 * _evaluator(node)(values)[0]


@lru_cache(maxsize=256)
def _evaluator(node: Node) -> Evaluator:
    graph = Graph()
    return Evaluator(graph, [graph.of(node, {})])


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
