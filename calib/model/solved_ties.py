"""Ties that take a model's own results, such as a loss coefficient that depends on the flow.

With x such a quantity and g(x) its formula at the results for x, the model solves x = g(x). Each
step is the secant's for g(x) − x, which is Wegstein's method, and works on whole arrays.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.formulas.parser import Formula, parse
from calib.formulas.values import evaluate
from calib.model.base import Model, Quantity, Values

SETTLED, MOST_STEPS = 1e-11, 60  # a share of x that is well below what a derivative's step shows
LONGEST_STEP = 5.0  # over a plain step to g(x), since a secant that is nearly level may be noise


def taking_results(model: Model, ties: Mapping[str, str]) -> dict[str, str]:
    """Those of the ties that take an output or a derived quantity, or take such a tie."""
    results = {q.name for q in (*model.outputs, *model.derived)}
    results -= {*model.arguments(), *(s.quantity.name for s in model.stand_ins if s.formula)}
    taken = {name: set(parse(text).names) for name, text in ties.items()}
    found: dict[str, str] = {}
    while new := [n for n in ties if n not in found and taken[n] & {*results, *found}]:
        found |= {name: ties[name] for name in new}
    return {} if model.is_time_series else found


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
        charts=lambda v, readings: model.charts({**v, **solved.values(v)[0]}, readings),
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
        x, is_settled = self.values(v)
        results = self.model.run({**v, **x})
        for name in (q.name for q in self.model.outputs if q.name in results):
            results[name] = np.where(is_settled, results[name], np.nan)
        return results | x

    def values(self, v: Values) -> tuple[dict[str, Any], Any]:
        """Of the tied quantities, and where they have settled."""
        tied = (q for name, q in self.model.arguments().items() if name in self.formulas)
        x: dict[str, Any] = {q.name: q.default or q.start or 1.0 for q in tied}
        before: dict[str, tuple[Any, Any]] = {}
        for _ in range(MOST_STEPS):
            scope = {**v, **x, **self.model.run_in_full({**v, **x})}
            is_moving: Any = np.False_
            with np.errstate(all="ignore"):
                for name, formula in self.formulas.items():
                    scope[name] = evaluate(formula.root, scope)
                for name, now in x.items():
                    gap, (earlier, earlier_gap) = scope[name] - now, before.get(name, (now, 0.0))
                    stride = np.divide(earlier - now, gap - earlier_gap)
                    stride = np.where(stride > 0, np.minimum(stride, LONGEST_STEP), 1.0)
                    is_moving = is_moving | (abs(gap) > SETTLED * abs(now))
                    before[name], x[name] = (now, gap), now + stride * gap
            if not is_moving.any():
                break
        return x, ~is_moving
