"""Simple measures of a sampled signal."""

import numpy as np

from calib.arrays import Array


def evenly_sampled(times: Array, signal: Array) -> tuple[Array, Array]:
    known = np.isfinite(signal)
    grid = np.linspace(times[known][0], times[known][-1], max(int(known.sum()), 4))
    return grid, np.interp(grid, times[known], signal[known])


def opening(samples: int) -> slice:
    """The first part of a record, which is taken to be undisturbed."""
    return slice(max(samples // 7, 256))


def spectrum(times: Array, signal: Array, padding: int = 1) -> tuple[Array, Array]:
    """Frequencies above zero and their amplitudes, for even samples."""
    window = np.hanning(len(signal))
    size = padding * len(signal)
    amplitude = 2 * np.abs(np.fft.rfft((signal - signal.mean()) * window, size)) / window.sum()
    return np.fft.rfftfreq(size, times[1] - times[0])[1:], amplitude[1:]


def opening_period(times: Array, signal: Array) -> float:
    """That of a record's first few cycles, since an oscillation may change as it grows."""
    early = opening(len(times))
    period = dominant_period(times[early], signal[early])
    first = slice(max(np.searchsorted(times, times[0] + 2.5 * period), 16))
    return min(dominant_period(times[first], signal[first]), 1.2 * period)


def ringing_period(times: Array, signal: Array) -> float:
    """The opening's period, or a longer stretch's if a damped opening is lost in the noise.

    That suits a guess of the coefficients. A growing horizon does better with too short a period.
    """
    early = opening(len(times)).stop
    for end in (early, 2 * early, 4 * early, 8 * early):
        amplitudes = spectrum(times[:end], signal[:end])[1]
        if amplitudes.max() > 4.5 * np.median(amplitudes):  # more than white noise would give
            break
    if end == early:
        return opening_period(times, signal)
    return dominant_period(times[:end], signal[:end])


def dominant_period(times: Array, signal: Array) -> float:
    frequencies, amplitudes = spectrum(times, signal, padding=16)
    return float(min(1 / frequencies[amplitudes.argmax()], times[-1] - times[0]))
