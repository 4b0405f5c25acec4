"""Predicting readings that the fit has not seen.

95 % band = prediction ± reach·√(the noise's variance + slopes·covariance·slopes)
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.inference.curvature import linearised
from calib.inference.differences import value_and_jacobian
from calib.inference.least_squares import refine
from calib.inference.solution import PointEstimate
from calib.inference.steps import steps_at
from calib.inference.tasks import Runner, stream
from calib.problem.filtered import FilteredProblem
from calib.problem.problem import Problem
from calib.problem.readings import Readings
from calib.problem.timeline import last_share
from calib.problem.unknowns import TINY

MOST_FOLDS = 50  # each is a refit
FOLDS_OF_A_LARGE_TABLE = 10  # each fit then has 90 % of the rows, and is nearly the full one
FORECAST_SHARE = 0.3  # of a run. Its neighbours would give away a reading held out at random.
ROWS_TO_ONE_HELD = 3  # of a table that is fitted with runs: about the same share
# A motion with this variance, over the noise's, makes a naive forecast err by 12 % more.
STILL = 0.25
HORIZON = 0.25  # cycles: the furthest that a filter forecasts
HIDDEN_ONE_IN = 5  # such spans; the others let it find the state again


class HeldOut(NamedTuple):
    """Each reading's prediction: NaN if it was not held out, and infinite if it has no solution."""

    mean: Array
    inside: Array  # 1 within the 95 % band, else 0
    reach: Array  # half the width of that band, in the reading's unit
    naive: Array  # a forecast that knows no model

    @classmethod
    def none(cls, problem: Problem) -> "HeldOut":
        return cls(*np.full((len(cls._fields), len(problem.readings)), np.nan))


def cross_validate(
    estimates: list[PointEstimate], column: str | None, seed: int, run: Runner
) -> tuple[list[HeldOut], str]:
    """The held-out predictions of each problem, and in words how the readings were held out."""
    plans = [_folds(estimate, column, seed) for estimate in estimates]
    jobs = [
        (n, fold == k)
        for n, (fold, _) in enumerate(plans)
        for k in range(fold.max() + 1)
        if _can_predict(estimates[n].problem, fold == k)
    ]
    arguments = [(estimates[n].problem, estimates[n].u, held) for n, held in jobs]
    results = [HeldOut.none(estimate.problem) for estimate in estimates]
    for (n, held), found in zip(jobs, run("Cross-validating", _predict, arguments), strict=True):
        for whole, part in zip(results[n], found, strict=True):
            whole[held] = part
    return results, "; ".join(dict.fromkeys(how for _, how in plans))


def _folds(estimate: PointEstimate, column: str | None, seed: int) -> tuple[Array, str]:
    """Each reading's fold, or −1 for one that is never held out."""
    problem, readings = estimate.problem, estimate.problem.readings
    if column:
        labels = np.empty(len(readings), dtype=object)
        for channel in readings.channels:
            held = problem.block_of(channel.start).hold_out
            labels[channel] = np.take(held, readings.position[channel])  # type: ignore[arg-type]
        fold = np.unique(labels, return_inverse=True)[1]
        if fold.max() < MOST_FOLDS:
            return fold, f"one value of {column} at a time"
        return fold % MOST_FOLDS, f"the values of {column}, in {MOST_FOLDS} folds"
    if problem.model.is_time_series:
        how = "from the rest" if not problem.is_filtered else "up to a quarter cycle ahead"
        held, is_moved = _forecast_fold(estimate)
        span = "the motion in each run" if is_moved else "each run"
        how = f"the last {FORECAST_SHARE:.0%} of {span}, forecast {how}"
        is_table = ~np.isin(readings.block, [*problem.runs])
        held |= is_table & (readings.position % ROWS_TO_ONE_HELD == 1)
        return np.where(held, 0, -1), how + "; every third row of a table" * bool(is_table.any())
    row = readings.row
    if row.max() < MOST_FOLDS:
        return row, "one row at a time"
    shuffled = stream(seed, "folds").permutation(row.max() + 1)
    return shuffled[row] % FOLDS_OF_A_LARGE_TABLE, f"{FOLDS_OF_A_LARGE_TABLE} random folds"


def _forecast_fold(estimate: PointEstimate) -> tuple[Array, bool]:
    """The end of each run, and whether any fold had to be moved from there.

    An end tests nothing if it is mostly censored, or if the model lies within the noise of the
    run's mean, as after a ring-down. The fold is then the end of the span in which neither holds.
    """
    problem, readings = estimate.problem, estimate.problem.readings
    held, times, is_moved = last_share(problem, FORECAST_SHARE), problem.column("time"), False
    assert problem.anchor
    for at in problem.traces:
        mean, is_measured, end = problem.anchor.mean[0, at], readings.censored[at] == 0, held[at]
        noise = np.mean((readings.value[at] - mean) ** 2) + TINY
        motion = (mean - mean.mean()) ** 2 / noise
        is_telling = end.any() and is_measured[end].mean() > 0.5 and motion[end].mean() > STILL
        if not is_telling and len(alive := times[at][is_measured & (motion > 1)]) > 1:
            first = alive.max() - FORECAST_SHARE * np.ptp(alive)
            held[at], is_moved = (times[at] > first) & (times[at] <= alive.max()), True
    return held, is_moved


def _can_predict(problem: Problem, held: Array) -> bool:
    """Whether every coefficient keeps some data.

    One without would keep what the held rows gave it.
    """
    remaining = np.unique(problem.readings.block[~held])
    informed = {name for number in remaining for name in problem.blocks[number].free.values()}
    with_prior = {name for prior in problem.priors for name in prior.names}
    needed = {problem.unknowns[k].name for k in problem.fitted} - with_prior
    return bool(needed <= informed and (~held).sum() >= max(len(needed), 1))


def _predict(problem: Problem, u: Array, held: Array) -> HeldOut:
    training, test = problem.keeping(~held), problem.keeping(held)
    u = refine(training, u, warm=True).u
    readings, fitted = test.readings, problem.fitted
    if isinstance(problem, FilteredProblem):
        return short_forecasts(problem, u, linearised(training, u).root, held)

    def errors(v: Array) -> Array:
        return readings.errors(test.predict(v, sensitivities=False).mean)

    with np.errstate(all="ignore"):
        prediction = test.predict(u[None])
        _, jacobian = value_and_jacobian(test, errors, u, fitted, steps_at(test, u, fitted))
        of_model = jacobian.along(linearised(training, u).axes).squares
        sd = np.sqrt(np.ravel(test.weights(u[None], prediction).sd) ** 2 + of_model)
    dof = max(len(training.readings) - problem.learnt, 1) if len(problem.noise) else np.inf
    naive = _fitted_means(problem, held)
    return judged(readings, prediction.mean[0], sd * readings.reach(dof), naive)


def _fitted_means(problem: Problem, held: Array) -> Array:
    """For each held reading, the mean of its output's other readings, in its group
    if any are left.
    """
    readings = problem.readings
    groups = {number: block.group or "" for number, block in problem.blocks.items()}
    fitted, group = pd.Series(readings.value).mask(held), pd.Series(readings.block).map(groups)
    nearer, wider = (
        fitted.groupby(keys).transform("mean")
        for keys in ([readings.output, group], readings.output)
    )
    return np.asarray(nearer.fillna(wider).to_numpy()[held])


def _last_seen(readings: Readings, is_seen: Array) -> Array:
    last = np.empty(len(readings))
    for at in readings.channels:
        seen = np.maximum.accumulate(np.where(is_seen[at], np.arange(at.stop - at.start), -1))
        last[at] = np.where(seen < 0, np.nan, readings.value[at][seen])
    return last


def short_forecasts(problem: FilteredProblem, u: Array, root: Array, held: Array) -> HeldOut:
    """Forecasts of the held readings. The filter sees no reading for one span in every few.

    The sds take in the uncertainty of `u` itself, from a step of one sd along each row of `root`.
    """
    sets = problem.coordinates.clip(np.vstack([u, u + root]))
    turn, times = np.zeros(len(held)), problem.column("time")
    for at in problem.traces:
        period = problem.periods[problem.readings.block[at.start]].dominant
        turn[at] = np.floor(times[at] / period / HORIZON) % HIDDEN_ONE_IN
    mean, sd, naive = np.empty((3, len(held)))
    for hidden in (held & (turn == k) for k in range(HIDDEN_ONE_IN)):
        found = problem.forecast(sets, ~hidden)
        assert found.sd is not None
        of_model = np.nansum((found.mean[1:] - found.mean[0]) ** 2, axis=0)
        mean[hidden] = found.mean[0, hidden]
        sd[hidden] = np.sqrt(found.sd[0] ** 2 + of_model)[hidden]
        naive[hidden] = _last_seen(problem.readings, ~hidden)[hidden]
    readings = problem.readings.take(held)
    return judged(readings, mean[held], sd[held] * readings.reach(), naive[held])


def judged(readings: Readings, mean: Array, reach: Array, naive: Array) -> HeldOut:
    """`reach` is of the error, and so of the logarithm under log noise."""
    with np.errstate(all="ignore"):
        error = readings.errors(mean)
    beyond_limit = readings.censored * error < 0
    mean = np.where(beyond_limit, readings.value, mean)
    return HeldOut(
        np.nan_to_num(mean, nan=np.inf, posinf=np.inf),
        (np.abs(error) <= reach) | beyond_limit,
        np.where(readings.log, 0.0, reach),  # a reading that has a logarithm is not zero
        np.where(readings.censored * (readings.value - naive) < 0, readings.value, naive),
    )
