"""The names that formulas take: whether each is known, and which formula must come first."""

from collections.abc import Callable, Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from calib.errors import InputError, suggestion
from calib.formulas.parser import Formula
from calib.formulas.values import CONSTANTS


def refuse_unknown(
    formula: Formula,
    known: Collection[str],
    fault: str = "is neither a column nor a parameter",
    cure: str = "Give it under [parameters] or columns.",
    others: Iterable[str] = (),
) -> None:
    """`others` are further names that may have been meant."""
    for node in formula.root.walk():
        if node.kind == "name" and node.text not in known and node.text not in CONSTANTS:
            meant = suggestion(node.text, [*known, *others])
            raise formula.error(node, f"'{node.text}' {fault}. {meant} {cure}")


def in_order(
    formulas: Mapping[str, Formula], told: Callable[[list[str]], tuple[str, str]]
) -> list[str]:
    """Each after those that it takes. `told` gives the place and the cure of a circle."""
    needs = {name: [n for n in f.names if n in formulas] for name, f in formulas.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        place, cure = told(circle := error.args[1])
        raise InputError(f"{place}: this goes in a circle: {' → '.join(circle)}. {cure}") from None
