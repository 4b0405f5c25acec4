"""What a sensor does to a signal in time: it lags, filters and delays it, and picks up tones.

    reading = output / ((1 + lag·s) · anti-alias filter), `delay` later,  +  Σ tones
    tone    = sine·sin(ω·t) + cosine·cos(ω·t),  with t from the run's first row

The values are quantities named after their output, as in inlet_pressure.lag.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.dynamics.modes import Modes, response
from calib.dynamics.signals import interpolated
from calib.noise.terms import term_of

TONE_PARTS = ("frequency", "sine", "cosine")
_SHORTEST = 1e-15  # s: stands for a time of zero, whose pole would be infinite
# The poles of Padé's (2, 2) approximation of a delay of 1; its zeros are their negatives.
_PADE = np.array([-3 + 3**0.5 * 1j, -3 - 3**0.5 * 1j])


@dataclass(frozen=True)
class Instrument:
    """What the fit file says of one sensor, beyond its values."""

    poles: tuple[complex, ...] = ()  # of its anti-alias filter
    tones: tuple[float, ...] = ()  # the frequencies that were stated
    seeks: frozenset[str] = frozenset({"lag", "tones", "correlation"})  # left for calib to decide


def low_pass_poles(kind: str, order: int, cutoff: float) -> tuple[complex, ...]:
    """The poles of an analogue low-pass filter that passes half the power at `cutoff`."""
    from scipy.signal import besselap, buttap

    poles = besselap(order, "mag")[1] if kind == "bessel" else buttap(order)[1]
    return tuple(np.where(np.abs(poles.imag) < 1e-9, poles.real, poles) * 2 * np.pi * cutoff)


@dataclass(frozen=True)
class Sensor:
    """An instrument with its values, for a batch of sets."""

    output: str
    instrument: Instrument
    values: Mapping[str, Any]
    sets: int

    def term(self, name: str, default: float = 0.0) -> Array:
        """Shape (sets, 1), or (sets, rows) for a column."""
        value = self.values.get(term_of(self.output, name), default)
        return np.asarray(value + np.zeros((self.sets, 1)))

    def has(self, name: str) -> bool:
        return term_of(self.output, name) in self.values

    @property
    def modes(self) -> Modes:
        """The sensor's linear modes, for the filter.

        A stated delay shifts its clock, but a fitted one must be a mode.
        """
        poles, zeros = self._poles, np.empty((self.sets, 0))
        if np.ndim(self.values.get(term_of(self.output, "delay"), 0.0)):
            zeros = -_PADE / self.term("delay").clip(_SHORTEST)
        return Modes.of(np.hstack([poles, -zeros]), zeros)

    @property
    def _poles(self) -> Array:
        poles = np.tile(np.array(self.instrument.poles, dtype=complex), (self.sets, 1))
        lag = [-1 / self.term("lag").clip(_SHORTEST)] if self.has("lag") else []
        return np.hstack([poles, *lag])

    def tones(self, times: Array) -> Array:
        """The sum of the tones at these times."""
        total = np.zeros((self.sets, 1))
        for tone in tone_names(self.output, self.values):
            frequency, sine, cosine = (self.values[f"{tone}_{part}"] for part in TONE_PARTS)
            phase = 2 * np.pi * frequency * (times - self.values["time"][0])
            total = total + np.hypot(sine, cosine) * np.cos(phase - np.arctan2(sine, cosine))
        return total

    def reading(self, times: Array, truth: Array) -> Array:
        """What the sensor reads of one trajectory, of shape (sets, times)."""
        if self.has("lag") or self.has("delay") or self.instrument.poles:
            distinct, first, back = np.unique(times, return_index=True, return_inverse=True)
            modes = Modes.of(self._poles, np.empty((self.sets, 0)))
            truth = response(modes, distinct, truth.take(first, axis=1))
            if self.has("delay"):
                truth = interpolated(distinct, truth, distinct - self.term("delay"))
            truth = truth.take(back, axis=1)
        return truth + self.tones(times) if self.has("tone1_frequency") else truth


def tone_names(output: str, quantities: Mapping[str, Any]) -> Iterator[str]:
    """The names of an output's tones, such as inlet_pressure.tone1."""
    names = (f"{output}.tone{k}" for k in count(1))
    return takewhile(lambda name: f"{name}_frequency" in quantities, names)
