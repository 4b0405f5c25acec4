"""The NumPy back end: what the operations of a graph come to, as arrays."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from calib.arrays import Numeric
from calib.dynamics.inputs import delayed
from calib.formulas.functions import ARGUMENTS, CALLED, OWN_FUNCTIONS, PRIMITIVES
from calib.formulas.graph import CONSTANTS, Graph
from calib.formulas.parser import Node, parse

__all__ = ["CONSTANTS", "Evaluator", "evaluate", "with_ties"]

# Newton's method doubles the right digits, so the step after one so short would be rounding.
SETTLED = 1e-13
MOST_TRIALS = 200  # at least every second one halves the bracket or the step
_VALUES = -1  # stands among the operations for all the values, which a delayed input needs
_ONE = np.float64(1.0)


class Evaluator:
    """A function from the values of the names to those of the targets. A comparison is 1 or 0.

    The caller supplies the values of the operations that are `given`, in their order, as NumPy's
    floats.
    """

    def __init__(self, graph: Graph, targets: Iterable[int], given: Iterable[int] = ()) -> None:
        self.graph, self.targets, self.given = graph, list(targets), list(given)
        needed, operations = graph.needed_for(self.targets, self.given), graph.operations
        is_trying = any(operations[k].kind == "trial" for k in self.given)
        order = [k for k in needed if k not in self.given]
        order = [k for k in order if is_trying or not graph.is_tentative[k]]
        numbers = {k: operations[k].label for k in order if operations[k].kind == "number"}
        self.numbers = {k: np.float64(number) for k, number in numbers.items()}
        self.names = {k: str(operations[k].label) for k in order if operations[k].kind == "name"}
        steps = {k: self._step(k) for k in order if operations[k].parts}
        # An array is dropped after its last use, so that a long table needs little memory.
        last_use = {part: k for k, (_, parts) in steps.items() for part in parts}
        self.steps = [
            (k, function, parts, {p for p in parts if last_use[p] == k and p not in self.targets})
            for k, (function, parts) in steps.items()
        ]

    def __call__(self, values: Mapping[str, Any], *given: Numeric) -> list[Any]:
        found: dict[int, Any] = self.numbers | {_VALUES: values}
        found.update(zip(self.given, given, strict=True))
        for k, name in self.names.items():
            found[k] = _as_floats(values[name] if name in values else CONSTANTS[name])
        fetch = found.__getitem__
        for k, function, parts, spent in self.steps:
            found[k] = function(*map(fetch, parts))
            for part in spent:
                del found[part]
        return [found[k] for k in self.targets]

    def _step(self, k: int) -> tuple[Callable[..., Any], tuple[int, ...]]:
        """The function that gives an operation's value, and the operations that it takes."""
        graph = self.graph
        kind, parts, _ = graph.operations[k]
        if kind == "delayed":
            name = str(graph.operations[parts[0]].label)
            return partial(_delayed, name), (_VALUES, parts[1])
        if kind == "root":
            trial, residual, slope, low, high = parts
            settled = [n for n in range(k) if not graph.is_tentative[n]]
            inside = {*graph.needed_for([residual, slope], settled)}.difference(settled)
            taken = graph.taken_from_outside([residual, slope], inside)
            inner = Evaluator(graph, [residual, slope], [trial, *taken])
            return partial(_root, inner), (low, high, *taken)
        return partial(_called, kind) if kind in CALLED else PRIMITIVES[kind].on_arrays, parts


def _as_floats(value: Numeric) -> Numeric:
    """NumPy's, whose operators are quick on single numbers, and give NaN where Python's raise."""
    return value if getattr(value, "dtype", None) == np.float64 else _ONE * value


def _delayed(name: str, values: Mapping[str, Any], delay: Numeric) -> Numeric:
    return delayed(values, name, delay)


def _root(inner: Evaluator, low: Numeric, high: Numeric, *taken: Numeric) -> Numeric:
    return bracketed_root(lambda x: inner({}, x, *taken), low, high)


def _called(function: str, *arguments: Any) -> Any:
    """A property of water is mostly asked for at one temperature, again and again."""
    if all(isinstance(argument, float) for argument in arguments):
        return _remembered(function, *arguments)
    return _body(function)({}, *arguments)[0]


@lru_cache(maxsize=64)
def _remembered(function: str, *arguments: float) -> np.float64:
    return np.float64(_body(function)({}, *arguments)[0])


@cache
def _body(function: str) -> Evaluator:
    graph = Graph()
    arguments = [*map(graph.name, ARGUMENTS[: OWN_FUNCTIONS[function]])]
    return Evaluator(graph, [graph.steps_of(function, arguments)[-1][1]], arguments)


def bracketed_root(at: Callable[[Any], Sequence[Any]], low: Any, high: Any) -> Numeric:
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
    """The value of one formula."""
    return 1.0 * _evaluator(node)(values)[0]


@lru_cache(maxsize=256)
def _evaluator(node: Node) -> Evaluator:
    graph = Graph()
    return Evaluator(graph, [graph.of(node, {})])


def with_ties(
    values: Mapping[str, Any], ties: Mapping[str, str], supplied: Collection[str] = ()
) -> dict[str, Any]:
    """The values, with each tied quantity worked out if all that it takes is there and it is not
    `supplied`.

    The `ties` are formulas, each after those that it takes.
    """
    found = dict(values)
    for name, text in ties.items():
        formula = parse(text)
        if name not in supplied and set(formula.names) <= {*found, *CONSTANTS}:
            with np.errstate(all="ignore"):
                found[name] = evaluate(formula.root, found)
    return found
