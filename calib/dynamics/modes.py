"""Linear systems as sums of modes, and their exact step.

A mode with pole p follows its input u by w' = p·(w − u). Over a step h in which u is the parabola
through its values at the start, the middle and the end, w⁺ = e^(p·h)·w + intake·(those three).
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.dynamics.signals import interpolated

SAME_TIME = 1e-7  # of the longest step: times or steps this close count as equal
_SERIES_BELOW, _SERIES_TERMS = 0.1, 9  # |p·h| under which the closed forms lose their digits
# Row k: the coefficient of (t/h)^k in the parabola, from its three values.
_PARABOLA = np.array([[1.0, 0, 0], [-3, 4, -1], [2, -4, 2]])


class Modes(NamedTuple):
    """reading = direct·u + Σ Re(residue·w). Of a complex pair, only the upper pole is listed."""

    poles: Array  # (sets, modes)
    residues: Array  # (sets, modes)
    direct: Array  # (sets,)

    @classmethod
    def of(cls, poles: Array, zeros: Array) -> "Modes":
        """Partial fractions of Π(1 − s/zero)/Π(1 − s/pole), for distinct poles."""
        others = np.where(
            np.eye(poles.shape[1], dtype=bool), 1, 1 - poles[..., None] / poles[:, None]
        )
        residues = np.prod(1 - poles[..., None] / zeros[:, None], axis=2) / others.prod(axis=2)
        direct = 1 - residues.sum(axis=1).real  # since a steady input is read as it is
        upper = poles[0].imag >= 0
        return cls(poles[:, upper], (residues * (1 + (poles.imag > 0)))[:, upper], direct)


def exact_step(poles: Array, steps: Array) -> tuple[Array, Array]:
    """The decay, of shape (sets, steps, modes), and the intake, with a last axis of 3."""
    z = poles[:, None] * steps[:, None]
    small = np.abs(z) < _SERIES_BELOW
    decay, safe = np.exp(z), np.where(small, 1, z)
    # φ_k(z) = Σ z^j/(j + k)!, and −z·k!·φ_(k+1) is what a mode takes in of (t/h)^k.
    phi, taken = decay, []
    for k in range(3):
        series = np.polyval(
            [1 / factorial(j + k + 1) for j in range(_SERIES_TERMS)][::-1], z * small
        )
        phi = np.where(small, series, (phi - 1 / factorial(k)) / safe)
        taken.append(-z * factorial(k) * phi)
    return decay, np.stack(taken, axis=-1) @ _PARABOLA


def response(modes: Modes, times: Array, signal: Array) -> Array:
    """The reading of a smooth signal of shape (sets, times), which was on its way before them."""
    from calib.dynamics.recursion import accumulate

    total = modes.direct[:, None] * signal
    if len(times) < 2:
        return signal
    steps, kind = distinct_steps(np.diff(times))
    decays, intakes = exact_step(modes.poles, steps)
    middle = interpolated(times, signal, (times[1:] + times[:-1]) / 2)
    slope = (signal[:, 1] - signal[:, 0]) / (times[1] - times[0])
    for k, (pole, residue) in enumerate(zip(modes.poles.T, modes.residues.T, strict=True)):
        w = np.empty(signal.shape, dtype=complex)
        w[:, 0] = signal[:, 0] + slope / pole  # as it trails a ramp
        parts = (signal, middle, decays[..., k], intakes[:, :, k], kind)
        accumulate()(*map(np.ascontiguousarray, parts), w)
        total = total + (residue[:, None] * w).real
    return np.asarray(total)


def distinct_steps(steps: Array) -> tuple[Array, Array]:
    """The different lengths among them, and which each step has."""
    grains = np.round(steps / (SAME_TIME * steps.max() or 1.0))
    _, first, kind = np.unique(grains, return_index=True, return_inverse=True)
    return steps[first], kind
