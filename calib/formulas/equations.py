"""A model's equations, written once: named steps, implicit equations, states and their switches.

A device and a fit file's formulas both come to this. The values, the compiled solver, the filter,
the linear model and the exports are all made from its graph.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from graphlib import TopologicalSorter
from math import nan
from typing import Any, NamedTuple

from calib.formulas.functions import OWN_FUNCTIONS
from calib.formulas.graph import CONSTANTS, Graph
from calib.formulas.loops import fixed_point
from calib.formulas.names import topological_order
from calib.formulas.parser import Formula, parse
from calib.formulas.values import Evaluator

GUARD = "guard"  # the step whose fall below zero resets the states
NO_VALUE = "no value"  # what `nan` stands for in calib's own formulas; a user may have a `nan`
OWN = "_of_the_user"  # ends the name of a user's parameter that bears the name of a step
_SECTIONS = {"guess": "guesses", "rate": "rates", "first": "first", "reset": "resets"}


class Implicit(NamedTuple):
    """An equation, residual = 0, and the bracket of its root. A linear one needs none."""

    residual: Formula
    bracket: tuple[Formula, ...] = ()


@dataclass(frozen=True, eq=False)
class Equations:
    steps: Mapping[str, Formula] = field(default_factory=dict)  # in any order
    solve: Mapping[str, Implicit] = field(default_factory=dict)
    guesses: Mapping[str, Formula] = field(default_factory=dict)  # where a circle of steps begins
    first: Mapping[str, Formula] = field(default_factory=dict)  # each state's value at the start
    rates: Mapping[str, Formula] = field(default_factory=dict)  # a state with none is a mode
    resets: Mapping[str, Formula] = field(default_factory=dict)
    outputs: Mapping[str, Formula] = field(default_factory=dict)  # that bear a state's name
    notes: Mapping[str, str] = field(default_factory=dict)  # on steps and states, for a reader
    positive: Mapping[str, bool] = field(default_factory=dict)  # steps that always are

    @classmethod
    def read(cls, *texts: str) -> "Equations":
        """Read lines of `name = formula  # note`. A later line replaces an earlier one.

        A word before the name says what else it is: `guess`, `rate`, `first`, `reset`, `positive`,
        or `solve` for a formula that is linear in the name and must be zero.
        """
        parts: dict[str, dict[str, Any]] = {each.name: {} for each in fields(cls)}
        for line in "\n".join(texts).splitlines():
            statement, _, note = line.partition("#")
            if not statement.strip():
                continue
            head, _, text = statement.partition("=")
            word, _, name = head.strip().rpartition(" ")
            formula = own_formula(text.strip())
            if word == "solve":
                parts["solve"][name] = Implicit(formula)
            else:
                parts[_SECTIONS.get(word, "steps")][name] = formula
            if word == "positive":
                parts["positive"][name] = True
            if note:
                parts["notes"][name] = note.strip()
        return cls(**parts)

    def __or__(self, other: "Equations") -> "Equations":
        return Equations(*(vars(self)[f.name] | vars(other)[f.name] for f in fields(self)))

    @property
    def defined(self) -> list[str]:
        """The names that it gives a value."""
        return [*self.steps, *self.solve, *self.first]

    def renamed(self, new: Mapping[str, str]) -> "Equations":
        def changed(part: Any) -> Any:
            if isinstance(part, Formula):
                return part.renamed(new)
            if isinstance(part, Implicit):
                return Implicit(*map(changed, part))
            return tuple(map(changed, part)) if isinstance(part, tuple) else part

        sections = (vars(self)[each.name].items() for each in fields(self))
        return Equations(*({new.get(n, n): changed(x) for n, x in each} for each in sections))

    def beside(self, foreign: Iterable[str]) -> "Equations":
        """These equations, with their steps and constants renamed wherever a name means something
        else.
        """
        taken, new = {*self.defined, *(foreign := list(foreign))}, {}
        for name in (name for name in foreign if name in (*self.defined, *CONSTANTS)):
            new[name] = name
            while new[name] in taken:
                new[name] += "_"
        constants = {n: own_formula(repr(x)) for n, x in CONSTANTS.items() if n in new}
        return replace(self, steps=constants | dict(self.steps)).renamed(new)

    def within(self, limits: Mapping[str, tuple[Formula | None, ...]]) -> "Equations":
        """These equations, with each state held at a limit until its rate turns back.

        An open end is None.

        A step may carry a state a hair past its limit, where a formula may have no value. So the
        formulas take it clipped.
        """
        clipped = {state: f"{state} within limits" for state in limits}
        whole, original = self.renamed(clipped), {new: old for old, new in clipped.items()}
        steps = dict(whole.steps)
        (first, rates, outputs) = (
            {original.get(name, name): formula for name, formula in section.items()}
            for section in (whole.first, whole.rates, whole.outputs)
        )
        forms = (("max(y, end)", "max(y - end, r)"), ("min(y, end)", "max(end - y, -r)"))
        for state, ends in limits.items():
            steps[clipped[state]] = y = parse(state)
            for end, (inside, is_stopped) in zip(ends, forms, strict=True):
                if end:
                    steps[clipped[state]] = own_formula(inside).filled(
                        y=steps[clipped[state]], end=end
                    )
                    stopped = own_formula(f"where({is_stopped} <= 0, 0, r)")
                    rates[state] = stopped.filled(y=y, end=end, r=rates[state])
        return replace(whole, steps=steps, first=first, rates=rates, outputs=outputs)

    def built(self, given: Collection[str] = (), graph: Graph | None = None) -> "Built":
        """These equations as operations of a graph. A name that is `given` is not worked out."""
        graph = graph or Graph()
        steps = {name: formula for name, formula in self.steps.items() if name not in given}
        needs = {name: formula.names for name, formula in steps.items()}
        torn = _on_circles(
            needs | {n: e.residual.names for n, e in self.solve.items()}, self.guesses
        )
        named = {NO_VALUE: graph.number(nan)} | {name: graph.name(name) for name in torn}
        order = TopologicalSorter({n: x for n, x in needs.items() if n not in torn}).static_order()
        for name in (name for name in order if name in steps and name not in torn):
            named[name] = graph.of(steps[name].root, named)
            if name in self.positive:
                graph.positive.add(named[name])
        roots = self._roots(graph, named, given)
        built = Built(self, graph, named, roots, {})
        loop = {named[n]: (built.of(self.guesses[n]), built.of(steps[n])) for n in torn}
        return replace(built, loop=loop)

    def _roots(
        self, graph: Graph, named: Mapping[str, int], given: Collection[str]
    ) -> dict[int, int]:
        """What takes the place of each name under `solve`."""
        parts = {
            name: [graph.of(formula.root, named) for formula in (residual, *bracket)]
            for name, (residual, bracket) in self.solve.items()
            if name not in given
        }
        needs = {n: (graph.names(p[:1]) - {n}) | graph.names(p[1:]) for n, p in parts.items()}
        cure = "Solve for one of them, and write the others under let."
        roots: dict[int, int] = {}
        for name in topological_order(needs, lambda circle: (f"model.solve.{circle[0]}", cure)):
            residual, *ends = graph.substituted(parts[name], roots)
            root = graph.root(residual, name, *ends) if ends else graph.linear_root(residual, name)
            roots[graph.name(name)] = root
        return roots


def own_formula(text: str) -> Formula:
    """One of calib's own, which may use more functions than a user's."""
    formula = parse(text, OWN_FUNCTIONS)
    return formula.renamed({"nan": NO_VALUE})


def _on_circles(needs: Mapping[str, list[str]], candidates: Iterable[str]) -> list[str]:
    """The candidates that depend on themselves, by way of other steps."""
    found = []
    for name in candidates:
        seen, reached = set[str](), set(needs.get(name, ()))
        while reached := reached - seen:
            seen |= reached
            reached = {taken for each in reached for taken in needs.get(each, ())}
        found += [name] * (name in seen)
    return found


@dataclass(frozen=True, eq=False)
class Built:
    """Equations as operations of one graph, with every named step put in its place."""

    equations: Equations
    graph: Graph
    open_steps: Mapping[str, int]  # in which each name under `solve` is still unknown
    roots: Mapping[int, int]
    loop: Mapping[int, tuple[int, int]]  # for each name that begins a circle: its guess, its step

    def of(self, formula: Formula) -> int:
        return self.graph.substituted([self.graph.of(formula.root, self.open_steps)], self.roots)[0]

    @cached_property
    def named(self) -> dict[str, int]:
        """The operation of each step, and of each name under `solve`."""
        found = {name: self.graph.name(name) for name in self.equations.solve}
        found |= {name: k for name, k in self.open_steps.items() if name != NO_VALUE}
        return dict(zip(found, self.graph.substituted(found.values(), self.roots), strict=True))

    def result(self, name: str) -> int:
        if name in self.equations.outputs:
            return self.of(self.equations.outputs[name])
        return self.named[name] if name in self.named else self.graph.name(name)

    def taken_by(self, targets: Iterable[int]) -> set[str]:
        """The names whose values the targets need."""
        circle = [self.graph.operations[k].label for k in self.loop]
        names = self.graph.names(targets := list(targets))
        if not names.isdisjoint(circle):
            names |= self.graph.names(k for pair in self.loop.values() for k in pair)
        return names - {*circle, *CONSTANTS}

    def without(self, absent: Collection[str], targets: Iterable[int]) -> list[int]:
        """The targets with each `given` decided, since it is known which names have no value."""
        graph = self.graph

        def decided(k: int, parts: tuple[int, ...]) -> int | None:
            if graph.operations[k].kind != "given":
                return None
            return parts[0] if graph.names(parts[:1]).isdisjoint(absent) else parts[1]

        return graph.rewritten(targets, decided)


class Solver:
    """A function from the values that are `given` to those of the steps that are `wanted`.

    A step that needs a value which is not given is left out.
    """

    def __init__(self, equations: Equations, given: Collection[str], wanted: Iterable[str]) -> None:
        built = equations.built(given)
        graph, targets = built.graph, {name: built.result(name) for name in wanted}
        absent = built.taken_by(targets.values()).difference(given)
        loop = {k: tuple(built.without(absent, pair)) for k, pair in built.loop.items()}
        built = replace(built, loop=loop)  # type: ignore[arg-type]
        decided = zip(targets, built.without(absent, targets.values()), strict=True)
        targets = {name: k for name, k in decided if built.taken_by([k]).isdisjoint(absent)}
        self.names, ends = list(targets), list(targets.values())
        if loop.keys().isdisjoint(graph.needed_for(ends)):
            self.before, self.sweep = Evaluator(graph, ends), None
            return
        guesses, sweeps = zip(*loop.values(), strict=True)
        steady = graph.taken_from_outside(
            [*sweeps, *ends], graph.resting_on([*sweeps, *ends], loop)
        )
        self.before, self.count = Evaluator(graph, [*guesses, *steady]), len(loop)
        self.sweep = Evaluator(graph, sweeps, [*loop, *steady])
        self.after = Evaluator(graph, ends, [*loop, *steady])

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Any]:
        found = self.before(values)
        if sweep := self.sweep:
            guesses, steady = found[: self.count], found[self.count :]
            settled = fixed_point(lambda *x: sweep(values, *x, *steady), guesses)
            found = self.after(values, *settled, *steady)
        return dict(zip(self.names, found, strict=True))
