"""A result's uncertainty, from its values over the draws."""

import numpy as np

from calib.arrays import Array
from calib.formats.parameter_set import Estimate


def estimate(values: Array, unit: str) -> Estimate:
    """From the best set's value followed by those of the draws."""
    draws = values[1:][np.isfinite(values[1:])]
    if not len(draws) or not np.ptp(draws):
        return Estimate(value=values[0], unit=unit)
    low, high = (None if np.isnan(end) else end for end in band(values[1:]))
    return Estimate(value=values[0], unit=unit, sd=draws.std(), interval=(low, high))


def as_columns(name: str, found: Estimate) -> dict[str, float | None]:
    """NAME, NAME_low and NAME_high, as in a prediction."""
    low, high = found.interval or (found.value, found.value)
    return {name: found.value, f"{name}_low": low, f"{name}_high": high}


def band(draws: Array) -> Array:
    """The 95 % ends along the first axis. NaN where over 2.5 % of the draws have no solution."""
    failed = np.isnan(draws)
    if not failed.any():
        return np.asarray(np.quantile(draws, [0.025, 0.975], axis=0))
    sound = failed.mean(axis=0) <= 0.025
    ends = np.nanquantile(np.where(sound, draws, 0.0), [0.025, 0.975], axis=0)
    return np.where(sound, ends, np.nan)
