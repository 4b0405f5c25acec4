"""The 95 % band of a result, and that of a new reading of it.

A batch has shape (sets, rows): the best set first, and then the draws. A result's band is the
middle 95 % of its draws. A reading's band is the middle 95 % of readings that are simulated from
those draws, which is the posterior predictive interval.
"""

from math import ceil

import numpy as np

from calib.arrays import Array
from calib.formats.parameter_set import Estimate, NoiseLaw
from calib.noise.laws import TAILS, readings_of
from calib.problem.problem import PIECE, Problem

# Simulated readings of one row. The band's ends rest on the 5 % that lie far out, so a short table
# gets many. With the fewest, the ends are still exact where the noise outweighs the draws' spread.
FEWEST_READINGS, MOST_READINGS, READINGS_IN_ALL = 200, 8000, 1_000_000
GOLDEN_RATIO = (1 + 5**0.5) / 2


def band(draws: Array) -> Array:
    """The 95 % ends along the first axis. NaN where over 2.5 % of the draws have no solution."""
    failed = np.isnan(draws)
    if not failed.any():
        return np.asarray(np.quantile(draws, [0.025, 0.975], axis=0))
    sound = failed.mean(axis=0) <= 0.025
    ends = np.nanquantile(np.where(sound, draws, 0.0), [0.025, 0.975], axis=0)
    return np.where(sound, ends, np.nan)


def reading_band(sets: Array, sd: Array, law: NoiseLaw) -> Array:
    """The ends, of shape (2, rows). `sd` is that of the noise, for each set and row."""
    of_draws = slice(1 if len(sets) > 1 else 0, None)
    draws, sd = sets[of_draws], np.broadcast_to(sd, sets.shape)[of_draws]
    count, rows = draws.shape
    wanted = min(max(READINGS_IN_ALL // rows, FEWEST_READINGS), MOST_READINGS)
    z = _even_errors(law, count * ceil(wanted / count)).reshape(count, -1, 1)
    step = max(PIECE // z.size, 1)
    ends = np.empty((2, rows))
    for at in (slice(first, first + step) for first in range(0, rows, step)):
        readings = readings_of(z * sd[:, None, at], draws[:, None, at], law.log)
        ends[:, at] = band(readings.reshape(z.size, -1))
    return ends


def reading_bands(problem: Problem, sets: Array) -> tuple[Array, Array]:
    """The best prediction of each of a problem's readings, and the ends of its band."""
    readings, prediction = problem.readings, problem.predict(sets)
    sd = np.broadcast_to(problem.weights(sets, prediction).sd, prediction.mean.shape)
    ends = np.empty((2, len(readings)))
    for at in readings.channels:
        law = NoiseLaw(tails=readings.tails[at.start], log=readings.log[at.start])
        ends[:, at] = reading_band(prediction.mean[:, at], sd[:, at], law)
    return prediction.mean[0], ends


def with_noise(sets: Array, sd: Array, law: NoiseLaw) -> Array:
    """The batch with one simulated reading in place of each draw. The best set stays as it is."""
    z = np.append(0.0, _even_errors(law, len(sets) - 1))
    return readings_of(z[:, None] * sd, sets, law.log)


def _even_errors(law: NoiseLaw, count: int) -> Array:
    """Evenly spaced quantiles of the noise. All rows share them, which keeps a band smooth."""
    # Steps of the golden ratio pair them evenly with draws that are quasi-random themselves.
    rank = (GOLDEN_RATIO * np.arange(1, count + 1) % 1).argsort().argsort()
    chance = (rank / max(count - 1, 1)).clip(0.5 / count, 1 - 0.5 / count)
    return np.asarray(TAILS[law.tails].quantile(chance))


def estimate(values: Array, unit: str) -> Estimate:
    """A value with its sd and interval, from the best set's value followed by those
    of the draws.
    """
    draws = values[1:][np.isfinite(values[1:])]
    if not len(draws) or not np.ptp(draws):
        return Estimate(value=values[0], unit=unit)
    low, high = (None if np.isnan(end) else end for end in band(values[1:]))
    return Estimate(value=values[0], unit=unit, sd=draws.std(), interval=(low, high))


def as_columns(name: str, found: Estimate) -> dict[str, float | None]:
    """NAME, NAME_low and NAME_high, as in a prediction."""
    low, high = found.interval or (found.value, found.value)
    return {name: found.value, f"{name}_low": low, f"{name}_high": high}
