"""Ties that take a model's own results, such as a loss coefficient that depends on the flow.

With x such a quantity and g(x) its formula at the results for x, the model solves x = g(x).
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.arrays import Array, Numeric
from calib.formulas.loops import fixed_point
from calib.formulas.parser import Formula, parse
from calib.formulas.values import evaluate
from calib.model.base import Model, Quantity, Values


def taking_results(model: Model, ties: Mapping[str, str]) -> dict[str, str]:
    """The ties that take an output or a derived quantity, or take such a tie."""
    results = {q.name for q in (*model.outputs, *model.derived)}
    results -= {*model.arguments(), *(s.quantity.name for s in model.stand_ins if s.formula)}
    taken = {name: set(parse(text).names) for name, text in ties.items()}
    found: dict[str, str] = {}
    while new := [n for n in ties if n not in found and taken[n] & {*results, *found}]:
        found |= {name: ties[name] for name in new}
    return {} if model.is_time_series else {name: ties[name] for name in ties if name in found}


def with_solved_ties(
    model: Model, ties: Mapping[str, str], parameters: list[Quantity], inputs: list[Quantity]
) -> Model:
    """`ties` are in order. The `parameters` and `inputs` are those that only the ties take."""
    solved = _Solved(model, {name: parse(text) for name, text in ties.items()})
    tied = tuple(q for name, q in model.arguments().items() if name in ties)
    taken = {name for formula in solved.formulas.values() for name in formula.names}
    stand_ins = taken & {s.quantity.name for s in model.stand_ins if s.formula}
    return replace(
        model,
        inputs=(*(q for q in model.inputs if q not in tied), *inputs),
        parameters=(*(q for q in model.parameters if q not in tied), *parameters),
        evaluate=solved,
        derived=(*model.derived, *tied),
        derive=lambda v: model.derive(v) | {q.name: v[q.name] for q in tied},
        needs=lambda v: {*model.needs(v), *stand_ins} - ties.keys(),
        charts=lambda v, readings: model.charts({**v, **solved.values(v)}, readings),
        # These run the device's own equations, which know nothing of the ties.
        landmarks=None,
        tables=lambda *_: [],
        solved_ties=dict(ties),
    )


@dataclass(frozen=True)
class _Solved:
    model: Model
    formulas: Mapping[str, Formula]

    def __call__(self, v: Values) -> dict[str, Array]:
        x = self.values(v)
        return self.model.run({**v, **x}) | x

    def values(self, v: Values) -> dict[str, Any]:
        """The values of the tied quantities, which are NaN where they do not settle."""
        guesses = first_guesses(self.model, self.formulas)

        def sweep(*x: Numeric) -> list[Numeric]:
            scope = {**v, **dict(zip(guesses, x, strict=True))}
            scope |= self.model.run_in_full(scope)
            for name, formula in self.formulas.items():
                scope[name] = evaluate(formula.root, scope)
            return [scope[name] for name in guesses]

        with np.errstate(all="ignore"):
            return dict(zip(guesses, fixed_point(sweep, [*guesses.values()]), strict=True))


def first_guesses(model: Model, tied: Collection[str]) -> dict[str, float]:
    quantities = (q for name, q in model.arguments().items() if name in tied)
    return {q.name: float(q.default or q.start or 1.0) for q in quantities}
