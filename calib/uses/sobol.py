"""Sobol indices: whose uncertainty matters to each output."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.model.base import Model, Span
from calib.results.cases import LabelledSet
from calib.uses.limits import feasible, search_box, spread_over, uncertain
from calib.uses.prediction import run_case


class _Marginal(NamedTuple):
    draws: Array

    def ppf(self, share: Array) -> Array:
        return np.asarray(np.quantile(self.draws, share))


def sobol(
    function: Callable[[Array], Array], marginals: Sequence[Array], samples: int = 1024
) -> Array:
    """The share of the variance that each variable causes, alone or with others.

    The variables are independent, and given by draws of each.

    `function` maps (variables, samples) to (points, samples). Points count by their variance, and
    one that has no solution for some sample does not count.
    """
    from scipy.stats import sobol_indices

    calls = []

    def recorded(x: Array) -> Array:
        calls.append(np.atleast_2d(function(x)))
        # A steady extra point keeps SciPy from squeezing a dimension away.
        return np.vstack([np.nan_to_num(calls[-1]), x[0]])

    with np.errstate(all="ignore"):
        found = sobol_indices(func=recorded, n=samples, dists=[*map(_Marginal, marginals)], rng=0)
    weights = np.nan_to_num(np.hstack(calls).var(axis=1))
    weights /= weights.sum() or 1.0
    shares = np.reshape(found.total_order, (len(weights) + 1, -1))[:-1]
    return np.asarray(weights @ np.nan_to_num(shares)).clip(0, 1)


def output_indices(
    case: LabelledSet, model: Model, limits: Mapping[str, Span]
) -> dict[str, dict[str, float]]:
    """The total index of each coefficient for each output, over points within the limits."""
    names = {q: n for q, n in uncertain(case).items() if not case.stored.parameters[n].knot}
    if not names:  # curves alone were fitted
        return {}
    points = feasible(model, case, spread_over(search_box(case, model, limits), 16))
    best = LabelledSet(case.stored, case.labels, 0)
    marginals = [np.array(case.stored.draws[name]) for name in names.values()]

    def total(output: str) -> dict[str, float]:
        def function(x: Array) -> Array:
            varied = dict(zip(names, x[..., None], strict=True))
            results = run_case(best, model, points | varied, rules=False)[1]
            return np.broadcast_to(
                results[output], (x.shape[1], len(next(iter(points.values()))))
            ).T

        indices = sobol(function, marginals, 1024 if model.is_cheap else 128)
        return dict(zip(names.values(), indices, strict=True))

    return {output: total(output) for output in case.stored.noise_laws}
