"""A steady model whose outputs, flags and derived quantities are steps of its equations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from calib.arrays import Array, Numeric
from calib.formulas.equations import Equations, Solver
from calib.model.base import Model, Values

solver_of = lru_cache(maxsize=256)(Solver)


def from_equations(model: Model) -> Model:
    """The model with `evaluate` and `derive` made from its equations.

    `derive` takes the outputs as given.
    """
    assert model.equations
    outputs, derived = ([q.name for q in each] for each in (model.outputs, model.derived))
    arguments, flags = frozenset(model.arguments()), tuple(model.flags)
    return replace(
        model,
        evaluate=_Results(model.equations, arguments, (*outputs, *flags), flags),
        derive=_Results(model.equations, arguments.union(outputs), tuple(derived)),
    )


def steps_of(model: Model, v: Values, *wanted: str, **given: Numeric) -> list[Numeric]:
    """Some steps of a model's equations, at its arguments in `v`. Other steps may be `given`."""
    assert model.equations
    values = {name: v[name] for name in model.arguments() if name in v} | given
    with np.errstate(all="ignore"):
        found = solver_of(model.equations(v), frozenset(values), wanted)(values)
    return [found[name] for name in wanted]


@dataclass(frozen=True)
class _Results:
    equations: Callable[[Values], Equations]
    taken: frozenset[str]  # a user's own parameter may bear the name of a step, and is not taken
    wanted: tuple[str, ...]
    flags: tuple[str, ...] = ()

    def __call__(self, v: Values) -> dict[str, Array]:
        values = {name: v[name] for name in self.taken if name in v}
        with np.errstate(all="ignore"):
            found = solver_of(self.equations(v), frozenset(values), self.wanted)(values)
        return found | {name: np.equal(found.get(name, 0.0), 1) for name in self.flags}
