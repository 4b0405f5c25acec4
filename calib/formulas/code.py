"""The compiled back end: the operations of a graph as Python text, for Numba and for lanes.

Nothing that the user wrote is copied into it: names become the caller's variables, and numbers are
printed anew. It calls what calib.dynamics.operations defines.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from calib.formulas.functions import PRIMITIVES
from calib.formulas.graph import CONSTANTS, Graph
from calib.formulas.values import MOST_TRIALS, SETTLED

_QUICK_POWERS = {1.0: "{0}", 2.0: "square({0})", 3.0: "{0} * square({0})", 0.5: "sqrt({0})"}


def function(
    signature: str, graph: Graph, results: int | Sequence[int], variables: Mapping[int, str]
) -> str:
    """A compiled function that returns one operation's value, or a tuple of several.

    `variables` has the text of the names, and of any other operations that are given.
    """
    targets = graph.inlined([results] if isinstance(results, int) else results, variables)
    order = graph.needed_for(targets, variables)
    plain = [k for k in order if not graph.is_tentative[k]]
    returned = f"v{targets[0]}" if isinstance(results, int) else entries(f"v{k}" for k in targets)
    lines = [*_statements(graph, plain, variables), f"return {returned}"]
    return f"@compiled\ndef {signature}:\n" + "".join(f"    {line}\n" for line in lines)


def quickened(graph: Graph, targets: Iterable[int], variables: Iterable[int]) -> list[int]:
    """Simplified, and with fewer divisions among the operations that change with the variables."""
    targets = graph.simplified(targets)
    changing, one = graph.resting_on(targets, variables), graph.number(1)

    def divided(k: int, parts: tuple[int, ...]) -> int | None:
        """Each factor of the divisor has one reciprocal, which serves all that it divides."""
        if graph.operations[k].kind != "/" or k not in changing:
            return None
        return graph.add("*", parts[0], reciprocal(parts[1]))

    def reciprocal(k: int) -> int:
        kind, parts, _ = graph.operations[k]
        if kind == "/" and parts[0] == one:
            return parts[1]
        if kind == "*":
            return graph.add("*", *map(reciprocal, parts))
        return graph.add("/", one, k)

    return graph.rewritten(targets, divided)


def entries(expressions: Iterable[str]) -> str:
    """A tuple of any length."""
    return f"({''.join(f'{expression}, ' for expression in expressions)})"


def _statements(graph: Graph, order: list[int], variables: Mapping[int, str]) -> Iterator[str]:
    for k in order:
        kind, parts, label = graph.operations[k]
        if k in variables:
            yield f"v{k} = {variables[k]}"
        elif kind in ("number", "name"):
            yield f"v{k} = filled({CONSTANTS[str(label)] if kind == 'name' else label!r})"
        elif kind == "root":
            yield from _search(graph, k, variables)
        elif kind != "trial":
            form = PRIMITIVES[kind].compiled
            if kind == "**" and isinstance(exponent := graph.operations[parts[1]].label, float):
                form = _QUICK_POWERS.get(exponent, form)
            yield f"v{k} = {form.format(*(f'v{part}' for part in parts))}"


def _search(graph: Graph, k: int, variables: Mapping[int, str]) -> Iterator[str]:
    """The loop of `values.bracketed_root`. Its first two turns try the bracket's ends."""
    trial, residual, slope, low, high = graph.operations[k].parts
    settled = [n for n, is_tentative in enumerate(graph.is_tentative) if not is_tentative]
    inner = [n for n in graph.needed_for([residual, slope], settled) if graph.is_tentative[n]]
    yield f"search{k} = opened_search(v{low}, v{high})"
    yield f"for turn{k} in range({MOST_TRIALS + 2}):"
    yield f"    v{trial} = trial_of(search{k}, turn{k})"
    yield from (f"    {line}" for line in _statements(graph, inner, variables))
    yield f"    search{k} = narrowed(search{k}, turn{k}, v{residual}, v{slope}, {SETTLED})"
    yield f"    if is_over(search{k}):"
    yield "        break"
    yield f"v{k} = root_of(search{k})"
