"""Whether errors, each over its sd, look like independent noise, and what is in them if not."""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array

MAD = 0.6745  # the median size of a standard normal number
# Bartlett's test. The first is the limit that white noise exceeds once in 1000 times, over the
# root of the number of frequencies. A departure below the second changes no error bar by much.
BARTLETT_LIMIT, HARMLESS_DEPARTURE = 1.95, 0.07
LINE_CHANCE = 1e-4  # of noise alone making a line anywhere in a spectrum
BACKGROUND_WIDTH = 150  # frequencies, over which a spectrum's floor is taken
PADDING = 8
PARTS, UNSTEADY_CHANCE = 8, 1e-3  # of a record, in which a steady line is alike
# A model has lost its record where this many errors in a row have this median size.
STRETCH, LOST = 25, 2.5


class Line(NamedTuple):
    frequency: float
    amplitude: complex  # the errors hold Re(amplitude·e^(iωt)), with t as given


def winsorised(z: Array) -> Array:
    """The errors with outliers cut down, so that those make no pattern by themselves."""
    limit = 3 * np.median(np.abs(z)) / MAD if len(z) else 0
    return np.asarray(np.clip(z, -limit, limit))


def autocorrelation(errors: Array) -> Array:
    """The autocorrelation at each lag, taken about zero and not about the mean."""
    covariance = np.fft.irfft(np.abs(np.fft.rfft(errors, 2 * len(errors))) ** 2)[: len(errors)]
    return np.asarray(covariance / (covariance[0] or 1.0))


def autocorrelation_time(errors: Array) -> float:
    """How many readings are worth one independent one: 1 + 2·Σρ, up to ρ's first zero."""
    rho = autocorrelation(errors)[1:]
    return float(1 + 2 * rho[: np.append(rho <= 0, True).argmax()].sum())


def colour(z: Array) -> float:
    """How far the cumulative spectrum strays from white noise's, where 1 is too far."""
    power = np.abs(np.fft.rfft(winsorised(z))[1:]) ** 2
    if not power.any():
        return 0.0
    departure = np.cumsum(power) / power.sum() - np.arange(1, len(power) + 1) / len(power)
    limit = max(BARTLETT_LIMIT / len(power) ** 0.5, HARMLESS_DEPARTURE)
    return float(np.abs(departure).max() / limit)


def is_white(z: Array) -> bool:
    return colour(z) < 1 and not worst_stretch(z)


def worst_stretch(z: Array) -> slice | None:
    """The stretch in which the errors are far larger than elsewhere, if there is one."""
    from scipy.ndimage import median_filter

    if len(z) < STRETCH:
        return None
    sizes = median_filter(np.abs(z), STRETCH, mode="mirror")
    if sizes.max() <= LOST * max(np.median(np.abs(z)) / MAD, 1):
        return None
    return slice(max(int(sizes.argmax()) - STRETCH // 2, 0), int(sizes.argmax()) + STRETCH // 2)


def lines(times: Array, errors: Array, sd: Array) -> list[Line]:
    """The peaks of the spectrum that stand out from its floor, the plainest first."""
    from scipy.ndimage import maximum_filter1d, median_filter

    steps = np.diff(times)
    if len(times) < BACKGROUND_WIDTH or not steps.any():
        return []
    step = float(np.median(steps[steps > 0]))
    # Uneven readings go to the nearest point of a finer grid.
    finer = 1 if np.abs(steps / step - np.round(steps / step)).max() < 0.05 else 4
    grid = np.bincount(
        np.round((times - times[0]) / step * finer).astype(int), winsorised(errors / sd)
    )
    power = np.abs(np.fft.rfft(grid, PADDING * len(grid))[: PADDING * len(grid) // finer // 2]) ** 2
    floor = median_filter(power[::PADDING], BACKGROUND_WIDTH, mode="reflect") / np.log(2)
    height = power / np.repeat(floor, PADDING)[: len(power)]
    is_peak = (height > np.log(len(times) / LINE_CHANCE)) & (
        power == maximum_filter1d(power, 8 * PADDING)
    )
    peaks = np.flatnonzero(is_peak[2 * PADDING :]) + 2 * PADDING  # the slowest are drift
    frequencies = peaks[np.argsort(-height[peaks])] * finer / (step * PADDING * len(grid))
    return [line_at(f, times, errors, sd) for f in frequencies]


def line_at(frequency: float, times: Array, errors: Array, sd: Array) -> Line:
    turns = np.exp(-2j * np.pi * frequency * times)
    return Line(frequency, complex(2 * np.average(errors * turns, weights=sd**-2.0)))


def is_steady(frequency: float, times: Array, z: Array) -> bool:
    """Whether a line has one amplitude and phase throughout, as a hump of noise has not.

    It is an F test of the mean of the amplitudes in equal parts, against their own scatter.
    """
    from scipy.special import fdtrc

    turned = winsorised(z) * np.exp(-2j * np.pi * frequency * times)
    parts = np.array([part.mean() for part in np.array_split(turned, PARTS)])
    ratio = PARTS * abs(parts.mean()) ** 2 / parts.var(ddof=1)
    return bool(fdtrc(2, 2 * (PARTS - 1), ratio) < UNSTEADY_CHANCE)
