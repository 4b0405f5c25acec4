"""Simple measures of a sampled signal."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from calib.arrays import Array

MOST_SLOWING = 5.0  # how many times a cycle's period may grow with its size
PHASES = 40
# The motion beneath a tone has at least this share of its height. It is slower by more than an
# octave, since a spiky cycle's second harmonic may be taller than its first.
BENEATH_A_TONE, ABOVE_MOTION = 0.1, 2.2
UNSTEADY = 0.5  # the share by which a tone's complex amplitude may differ in a quarter of a record
# Drift is tallest where it makes few waves in the record. The motion must be this many times that.
DRIFT_WAVES, ABOVE_DRIFT = 8, 3.0
MOST_LOUD_TONES = 3
ABOVE_NOISE = 4.5  # times the median amplitude, which white noise passes once in a million lines
ALIKE = 1.2  # periods within this factor belong to one cycle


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


class Motion(NamedTuple):
    times: Array  # evenly spaced
    signal: Array
    tones: list[float]  # the frequencies that were taken out


def motion_in(times: Array, signal: Array) -> tuple[Array, Array]:
    return without_loud_tones(times, signal)[:2]


def without_loud_tones(times: Array, signal: Array) -> Motion:
    """The tallest line is a tone if it is steady, and a slower line stands out beneath it."""
    times, signal = evenly_sampled(times, signal)
    tones: list[float] = []
    while np.ptp(times) and len(tones) < MOST_LOUD_TONES:
        frequencies, amplitudes = spectrum(times, signal, padding=16)
        tallest = frequencies[amplitudes.argmax()]
        slower = amplitudes[frequencies < tallest / ABOVE_MOTION].max(initial=0)
        drift = amplitudes[frequencies * np.ptp(times) < DRIFT_WAVES].max()
        if not slower > max(BENEATH_A_TONE * amplitudes.max(), ABOVE_DRIFT * drift):
            break
        turns = np.exp(2j * np.pi * tallest * (times - times[0]))
        turned = (signal - signal.mean()) / turns
        quarters = np.array([part.mean() for part in np.array_split(turned, 4)])
        if np.abs(quarters / turned.mean() - 1).max() > UNSTEADY:
            break
        signal = signal - (2 * turned.mean() * turns).real
        tones.append(float(tallest))
    return Motion(times, signal, tones)


def opening_period(times: Array, signal: Array) -> float:
    """The period of a record's first few cycles, since an oscillation may change as it grows."""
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
        if amplitudes.max() > ABOVE_NOISE * np.median(amplitudes):
            break
    if end == early:
        return opening_period(times, signal)
    return dominant_period(times[:end], signal[:end])


def dominant_period(times: Array, signal: Array) -> float:
    frequencies, amplitudes = spectrum(times, signal, padding=16)
    return float(min(1 / frequencies[amplitudes.argmax()], times[-1] - times[0]))


def interpolated(times: Array, signal: Array, at: Array) -> Array:
    """Interpolate along the last axis, by the cubic through the four nearest samples.

    The ends are held.
    """
    at, size = at.clip(times[0], times[-1]), min(4, len(times))
    first = (np.searchsorted(times, at) - size // 2).clip(0, len(times) - size)
    total = np.zeros((*signal.shape[:-1], at.shape[-1]))
    for j in range(size):
        others = [times[first + k] for k in range(size) if k != j]
        weight = np.prod([(at - other) / (times[first + j] - other) for other in others], axis=0)
        is_shared = at.ndim == 1  # or else each signal has times of its own
        rows = first + j
        total += weight * (
            signal.take(rows, -1) if is_shared else np.take_along_axis(signal, rows, -1)
        )
    return total


class Periods(NamedTuple):
    """The periods of a record that may pass from one cycle to another."""

    opening: float
    dominant: float

    @classmethod
    def of(cls, times: Array, signal: Array) -> "Periods":
        """A fit asks this of the same record for each description that it tries."""
        return cls._of(np.asarray(times, float).tobytes(), np.asarray(signal, float).tobytes())

    @classmethod
    @lru_cache(maxsize=8)
    def _of(cls, times: bytes, signal: bytes) -> "Periods":
        grid, even = motion_in(np.frombuffer(times), np.frombuffer(signal))
        if not np.ptp(grid):
            return cls(1.0, 1.0)
        first, dominant = ringing_period(grid, even), dominant_period(grid, even)
        # An opening that is at rest shows only tones or drift.
        is_motion = 1 / MOST_SLOWING < first / dominant < MOST_SLOWING
        return cls(first if is_motion else dominant, dominant)

    @property
    def are_alike(self) -> bool:
        return 1 / ALIKE < self.opening / self.dominant < ALIKE


class Cycle(NamedTuple):
    """A signal folded on its own phase, which may wander."""

    frequency: float
    amplitude: float  # half the mean waveform's swing
    phase: Array  # of each sample, in cycles from 0 to 1
    waveform: Array  # the mean in each of PHASES equal parts
    is_plain: bool  # whether the waveform is most of the signal

    def aligned_with(self, other: Array) -> Array:
        """This waveform, shifted in phase to fit another best."""
        shifts = np.arange(0, PHASES, 0.125)
        turned = np.interp(
            np.arange(PHASES) + shifts[:, None], np.arange(PHASES), self.waveform, period=PHASES
        )
        return np.asarray(turned[((turned - other) ** 2).sum(axis=1).argmin()])


def folded(times: Array, signal: Array) -> Cycle:
    """The phase is that of the fundamental, averaged over about two cycles around each sample."""
    from scipy.ndimage import gaussian_filter1d

    grid, even = motion_in(times, signal)
    period = dominant_period(grid, even)
    turned = (even - even.mean()) * np.exp(-2j * np.pi * grid / period)
    slow = gaussian_filter1d(turned, period / (grid[1] - grid[0]), mode="constant")
    cycles = grid / period + np.unwrap(np.angle(slow)) / (2 * np.pi)
    phase = (np.interp(times, grid, cycles) + 0.5) % 1  # crests in the middle
    part = np.minimum((phase * PHASES).astype(int), PHASES - 1)
    counts = np.bincount(part, minlength=PHASES)
    seen = np.flatnonzero(counts)
    waveform = np.interp(
        np.arange(PHASES), seen, np.bincount(part, signal)[seen] / counts[seen], period=PHASES
    )
    frequency = max(float(np.polyfit(grid - grid[0], cycles, 1)[0]), 1 / np.ptp(grid))
    is_plain = bool(np.var(signal - waveform[part]) < np.var(signal) / 2)
    return Cycle(frequency, float(np.ptp(waveform)) / 2 or 1e-300, phase, waveform, is_plain)
