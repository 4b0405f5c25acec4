"""The names that formulas take: whether each is known, and which formula must come first."""

from collections.abc import Callable, Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from calib.errors import InputError, suggestion
from calib.formulas.parser import Formula
from calib.formulas.values import CONSTANTS

Told = Callable[[list[str]], tuple[str, str]]  # the place and the cure of a circle of names


def refuse_unknown(
    formula: Formula,
    known: Collection[str],
    fault: str = "is neither a column nor a parameter",
    cure: str = "Give it under [parameters] or columns.",
    others: Iterable[str] = (),
    may_delay: bool = False,
) -> None:
    """`others` are further names that may have been meant."""
    for node in formula.root.walk():
        if node.kind == "delayed" and not may_delay:
            raise formula.error(node, "only the formulas of [model] can delay an input. Move it.")
        if node.kind == "name" and node.text not in known and node.text not in CONSTANTS:
            meant = suggestion(node.text, [*known, *others])
            raise formula.error(node, f"'{node.text}' {fault}. {meant} {cure}")


def in_order(formulas: Mapping[str, Formula], told: Told) -> list[str]:
    """The names of the formulas, each after those that its formula takes."""
    return topological_order({name: f.names for name, f in formulas.items()}, told)


def topological_order(needs: Mapping[str, Iterable[str]], told: Told) -> list[str]:
    among = {name: [n for n in taken if n in needs] for name, taken in needs.items()}
    try:
        return list(TopologicalSorter(among).static_order())
    except CycleError as error:
        place, cure = told(circle := error.args[1])
        raise InputError(f"{place}: this goes in a circle: {' → '.join(circle)}. {cure}") from None
