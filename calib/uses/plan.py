"""Which test points to run next.

Points are chosen one by one for the greatest shrinkage of the posterior's volume (Bayesian
D-optimality). Outputs are regressed on the draws, so the slopes are averages over the posterior,
and what a straight line misses counts as noise. With W a point's slopes over its noise, and C the
covariance so far, the next point has the largest det(I + W·C·Wᵀ).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.errors import InputError
from calib.model.base import Model, Span, batch_size
from calib.results.cases import LabelledSet
from calib.uses.limits import feasible, search_box, spread_over, uncertain
from calib.uses.prediction import run_case

CANDIDATES = 512  # points to choose from; a power of two spreads most evenly
DISTINCT = 0.08  # a distance between points, where the limits are 1 apart


class Plan(NamedTuple):
    points: pd.DataFrame  # SI
    shrinkage: dict[str, float]  # each interval's expected width, over its present one


def plan(case: LabelledSet, model: Model, limits: Mapping[str, Span], count: int) -> Plan:
    names = uncertain(case)
    if not names:
        raise InputError(
            "the set has no fitted coefficients with draws, so there is nothing to narrow."
        )
    candidates = feasible(model, case, spread_over(search_box(case, model, limits), CANDIDATES))
    values, results = run_case(case, model, candidates)
    draws = np.hstack([values[quantity][1:] for quantity in names])
    shape = (batch_size(values), len(next(iter(candidates.values()))))

    outputs = [name for name in case.stored.noise_laws if name in results]
    means = np.array([np.broadcast_to(results[name], shape) for name in outputs])
    noise = np.array(
        [case.noise_sd(name, mean, values)[0] for name, mean in zip(outputs, means, strict=True)]
    )
    for k, name in enumerate(outputs):
        if case.stored.noise_laws[name].log:
            means[k] = np.log(means[k])
    usable = np.isfinite(means).all(axis=(0, 1)) & (noise > 0).all(axis=0)
    usable &= (means[:, 0] != 0).all(axis=0)  # a device that is shut off is not being tested
    for fault in model.faults:
        usable &= ~np.broadcast_to(results[fault], shape)[0]
    if not usable.any():
        raise InputError("the model holds nowhere within these limits. Check them and their units.")

    standard = (draws - draws.mean(axis=0)) / draws.std(axis=0)
    centred = means[:, 1:, usable] - means[:, 1:, usable].mean(axis=1, keepdims=True)
    slopes = np.linalg.pinv(standard) @ centred
    # New readings will be as correlated as the old ones, so they count for as little.
    scatter = np.hypot(
        noise[:, usable] * case.stored.validation.widening,
        (centred - standard @ slopes).std(axis=1),
    )
    whitened = (slopes / scatter[:, None]).transpose(2, 0, 1)  # (candidates, outputs, coefficients)

    covariance, chosen = standard.T @ standard / len(standard), []
    points = pd.DataFrame({name: x[usable] for name, x in candidates.items()})
    places = ((points - points.min()) / (points.max() - points.min())).fillna(0).to_numpy()
    repeats = np.zeros(len(points))
    for _ in range(count):
        surprise = np.eye(len(outputs)) + whitened @ covariance @ whitened.transpose(0, 2, 1)
        # A repeat would share the model's error at that point, so distinct points come first.
        gain = np.where(repeats == repeats.min(), np.linalg.slogdet(surprise)[1], -1)
        chosen.append(int(gain.argmax()))
        repeats += np.linalg.norm(places - places[chosen[-1]], axis=1) < DISTINCT
        shared = whitened[chosen[-1]] @ covariance
        covariance = covariance - shared.T @ np.linalg.solve(surprise[chosen[-1]], shared)
    return Plan(
        points.iloc[chosen], dict(zip(names.values(), np.sqrt(np.diag(covariance)), strict=True))
    )
