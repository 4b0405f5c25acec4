"""Which test points to run next.

Points are chosen one by one for the greatest shrinkage of the posterior's volume (Bayesian
D-optimality). Outputs are regressed on the draws, so the slopes are averages over the posterior,
and what a straight line misses counts as noise. With W a point's slopes over its noise, and C the
covariance so far, the next point has the largest det(I + W·C·Wᵀ).

New readings share the bench's dimensions and its sensors' errors with the old ones. So the part of
each coefficient that follows the stated values is set aside first, and only the rest can shrink.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError
from calib.model.base import Model, Span
from calib.model.batches import batch_size
from calib.results.cases import LabelledSet
from calib.uses.limits import feasible, search_box, spread_over, uncertain
from calib.uses.prediction import run_case

CANDIDATES = 512  # points to choose from; a power of two spreads most evenly
DISTINCT = 0.08  # a distance between points, where the limits are 1 apart
VISIBLE = 3.0  # sds of a reading, by which some output must differ between distinct points


class Choice(NamedTuple):
    points: pd.DataFrame  # SI; a point that is to be repeated recurs
    shrinkage: dict[str, float]  # each interval's expected width, over its present one


def next_points(case: LabelledSet, model: Model, limits: Mapping[str, Span], count: int) -> Choice:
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
    stated = _stated_draws(case, len(standard))
    standard, centred = (x - stated @ (np.linalg.pinv(stated) @ x) for x in (standard, centred))
    slopes = np.linalg.pinv(standard) @ centred
    # New readings will be as correlated as the old ones, so they count for as little.
    scatter = np.hypot(
        noise[:, usable] * case.stored.validation.widening,
        (centred - standard @ slopes).std(axis=1),
    )
    whitened = (slopes / scatter[:, None]).transpose(2, 0, 1)  # (candidates, outputs, coefficients)

    points = pd.DataFrame({name: x[usable] for name, x in candidates.items()})
    places = ((points - points.min()) / (points.max() - points.min())).fillna(0).to_numpy()
    readings, noise = means[:, 0, usable], noise[:, usable]
    covariance = standard.T @ standard / len(standard)
    lasting = 1 - np.diag(covariance)
    chosen: list[int] = []
    is_new = np.ones(len(points), dtype=bool)
    for _ in range(count):
        surprise = np.eye(len(outputs)) + whitened @ covariance @ whitened.transpose(0, 2, 1)
        # A repeat would share the model's error at that point, so distinct points come first.
        times = np.bincount(chosen, minlength=len(points))
        is_open = is_new if is_new.any() else times == times[chosen].min()
        best = int(np.where(is_open, np.linalg.slogdet(surprise)[1], -1).argmax())
        chosen.append(best)
        is_new &= np.linalg.norm(places - places[best], axis=1) >= DISTINCT
        is_new &= (np.abs(readings - readings[:, [best]]) > VISIBLE * noise[:, [best]]).any(axis=0)
        shared = whitened[best] @ covariance
        covariance = covariance - shared.T @ np.linalg.solve(surprise[best], shared)
    left = np.sqrt((lasting + np.diag(covariance)).clip(0, 1))
    return Choice(points.iloc[chosen], dict(zip(names.values(), left.tolist(), strict=True)))


def _stated_draws(case: LabelledSet, count: int) -> Array:
    """Standardised, with a column for each stated value."""
    stored = case.stored
    entries = stored.parameters | stored.noise
    columns = [stored.draws[n][:count] for n in stored.draws if entries[n].status == "stated"]
    draws = np.reshape(columns, (-1, count)).T
    draws = draws[:, np.ptp(draws, axis=0) > 0]
    return np.asarray((draws - draws.mean(axis=0)) / draws.std(axis=0))
