"""A graph as a list of statements, which needs of a language only assignment and a counted loop.

A named step, and whatever is used twice, gets a statement. The rest is written in its place. The
methods for implicit equations and for circles of steps are themselves formulas, given here.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from calib.formulas.equations import Built
from calib.formulas.graph import Graph
from calib.formulas.loops import LARGEST_FACTOR, MOST_SWEEPS, SETTLED

LONGEST = 24  # operations in one statement
HALVINGS = 200


class Assignment(NamedTuple):
    operation: int
    name: str
    note: str = ""


@dataclass(frozen=True, eq=False)
class Loop:
    """A loop: until `done`, each carried name goes from its first value to its next, all at once.

    What was worked out in the last turn holds afterwards.
    """

    note: str
    carried: Mapping[int, tuple[int, int]]
    done: int
    most: int

    @property
    def operations(self) -> list[int]:
        return [*(k for pair in self.carried.values() for k in pair), self.done]


class Repeat(NamedTuple):
    loop: Loop
    body: list["Statement"]


Statement = Assignment | Repeat


class Listing:
    """`targets` are operations of the graph. The attribute has them as the statements give them."""

    def __init__(self, built: Built, targets: Sequence[int], inline_calls: bool = False) -> None:
        self.graph = graph = built.graph
        self.loops: dict[int, Loop] = {}  # by each name that they carry
        steps = {name: k for name, k in built.named.items() if k not in built.loop}
        every = [*targets, *steps.values(), *(k for pair in built.loop.values() for k in pair)]
        plain = graph.simplified(graph.inlined(every) if inline_calls else every)
        new = dict(zip(every, graph.rewritten(plain, self._by_bisection), strict=True))
        self.names = {
            new[k]: name for name, k in reversed(steps.items()) if graph.operations[new[k]].parts
        }
        self.targets, self._notes = [new[k] for k in targets], built.equations.notes
        circle = {k: (new[guess], new[step]) for k, (guess, step) in built.loop.items()}
        first: list[int] = []
        if not circle.keys().isdisjoint(self._behind(self.targets)):
            self._add_circle(circle)
            first = [*circle]
        self.needed = self._behind(self.targets)
        self.loops = {
            k: loop for k, loop in self.loops.items() if not self.needed.isdisjoint(loop.carried)
        }
        self.needed |= self.loops.keys()
        self.assignments: list[Assignment] = []  # in any block
        self._uses = Counter(self.targets)
        self._uses.update(k for loop in set(self.loops.values()) for k in loop.operations)
        self._uses.update(p for k in self.needed for p in graph.operations[k].parts)
        self._sizes: dict[int, int] = {}  # of what has been placed; 1 if it has a name
        self._begun: set[Loop] = set()
        self.statements: list[Statement] = []
        for k in (*first, *self.targets):
            self._place(k, self.statements)

    def _by_bisection(self, k: int, parts: tuple[int, ...]) -> int | None:
        """There is no root unless the residual has changed its sign and grown small."""
        graph = self.graph
        if graph.operations[k].kind != "root":
            return None
        trial, residual, _, lowest, highest = parts
        name = str(graph.operations[trial].label)
        n = {part: graph.name(f"{name} {part}") for part in ("low", "high", "first", "turn")}
        n["x"] = graph.written("where(turn, (low + high) / 2, low)", **n)
        (n["f"],) = graph.substituted([residual], {trial: n["x"]})
        n["at_low"] = graph.written("where(turn, first, f)", **n)
        n["is_low"] = graph.written("f * at_low > 0", **n)
        zero = graph.number(0)
        carried = {
            n["low"]: (lowest, graph.written("where(is_low, x, low)", **n)),
            n["high"]: (highest, graph.written("where(is_low, high, x)", **n)),
            n["first"]: (zero, n["at_low"]),
            n["turn"]: (zero, graph.number(1)),
        }
        done = graph.written("abs(high - low) <= 1e-14 * abs(x)", **n)
        loop = Loop(f"Find {name} by bisection.", carried, done, HALVINGS)
        self.loops |= dict.fromkeys(carried, loop)
        small = "abs(f) <= abs(at_low) * where(high == highest, 1e-9, 1)"
        return graph.written(f"where({small}, x, nan)", highest=highest, **n)

    def _add_circle(self, circle: Mapping[int, tuple[int, int]]) -> None:
        """Add the loop that solves a circle of steps, as `formulas.loops.fixed_point` does."""
        graph, carried, pulls, changes, gaps = self.graph, {}, [], [], []
        zero, factor = graph.number(0), graph.name("relaxation")
        for x, (guess, swept) in circle.items():
            name = str(graph.operations[x].label)
            n = {"x": x, "new": swept} | {p: graph.name(f"{name} {p}") for p in ("size", "before")}
            n["largest"] = graph.written("max(size, abs(new))", **n)
            n["gap"] = graph.written("(new - x) / largest", **n)
            self.names |= {n["gap"]: f"{name} gap", n["largest"]: f"{name} largest"}
            self.names.setdefault(swept, f"{name} anew")
            carried[n["size"]] = (
                graph.simplified([graph.written("abs(x) + 1e-300", x=guess)])[0],
                n["largest"],
            )
            carried[n["before"]] = zero, n["gap"]
            pulls.append(graph.written("before * (before - gap)", **n))
            changes.append(graph.written("(before - gap)**2", **n))
            gaps.append(graph.written(f"abs(gap) > {SETTLED}", **n))
        pull, change, moving = (_sum(graph, terms) for terms in (pulls, changes, gaps))
        secant = f"where(a > 0, min(factor * a / b, {LARGEST_FACTOR}), 1)"
        relaxed = graph.written(secant, factor=factor, a=pull, b=change)
        carried[factor] = graph.number(1), relaxed
        for x, (guess, swept) in circle.items():
            carried[x] = guess, graph.written("x + a * (new - x)", x=x, a=relaxed, new=swept)
        done = graph.written("a == 0", a=moving)
        self.names |= {relaxed: "next relaxation", done: "settled"}
        note = (
            "These steps go in a circle. Repeat them until they settle, with Aitken's relaxation."
        )
        self.loops |= dict.fromkeys(carried, Loop(note, carried, done, MOST_SWEEPS))
        self.targets = [
            k
            if circle.keys().isdisjoint(self._behind([k]))
            else graph.written("where(a, b, nan)", a=done, b=k)
            for k in self.targets
        ]

    def _parts(self, k: int) -> Iterable[int]:
        return self.loops[k].operations if k in self.loops else self.graph.operations[k].parts

    def _behind(self, targets: Iterable[int], ends: Iterable[int] = ()) -> set[int]:
        """All the operations that the targets rest on, through loops too, as far as the `ends`."""
        found, reached, ends = set[int](), set(targets), set(ends)
        while reached := reached - found:
            found |= reached
            reached = {part for k in reached - ends for part in self._parts(k)}
        return found

    def _place(self, k: int, block: list[Statement]) -> None:
        """Append what the operation needs, and the operation if it deserves a statement."""
        if k in self.loops and self.loops[k] not in self._begun:
            self._place_loop(self.loops[k], block)
        parts = self.graph.operations[k].parts
        for part in parts if k not in self._sizes else ():
            self._place(part, block)
        if k in self._sizes:
            return
        size = 1 + sum(self._sizes[part] for part in parts)
        if k in self.names or size > LONGEST or (self._uses[k] > 1 and size > 4):
            name = self.names.setdefault(k, "t")
            self.assignments.append(Assignment(k, name, self._notes.get(name, "")))
            block.append(self.assignments[-1])
            size = 1
        self._sizes[k] = size

    def _place_loop(self, loop: Loop, block: list[Statement]) -> None:
        """What stays the same in every turn goes before it."""
        around = [k for each in self._begun for k in each.carried]
        self._begun.add(loop)
        for k in sorted(self._behind(loop.operations, around)):
            if loop.carried.keys().isdisjoint(self._behind([k], [*around, *loop.carried])):
                self._place(k, block)
        body: list[Statement] = []
        for k in loop.operations:
            self._place(k, body)
        block.append(Repeat(loop, body))


def _sum(graph: Graph, terms: list[int]) -> int:
    return terms[0] if len(terms) == 1 else graph.add("+", _sum(graph, terms[:-1]), terms[-1])
