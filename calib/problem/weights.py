"""Whitening errors, in two steps.

First across the outputs of a row, which share its input errors, and then along each output, if it
is AR(1). With g the slopes of a row's outputs in one input, and s that input's sd:

    covariance of the row = diag(sd²) + Σ s²·g·gᵀ = L·Lᵀ,    z = L⁻¹·errors
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.noise.laws import innovations, noise_sd
from calib.noise.terms import term_of
from calib.problem.readings import Readings


class Prediction(NamedTuple):
    mean: Array  # (sets, readings)
    sensitivities: dict[str, Array]  # of the mean, in each input that has errors
    sd: Array | None = None  # of each reading's error, where a filter gives it


class Weights(NamedTuple):
    sd: Array  # of each reading by itself
    scale: Array  # the same, given the readings before it in its row
    mixing: list[tuple[Array, Array, Array]]  # (readings, earlier ones in their rows, factors)
    autoregression: tuple[Array, Array] | None  # the reading before, and the correlation with it

    def whiten(self, errors: Array) -> Array:
        z = errors / self.scale
        for later, earlier, factor in self.mixing:
            z[..., later] -= factor / self.scale[..., later] * z[..., earlier]
        if self.autoregression:
            before, phi = self.autoregression
            z = innovations(z, z[..., before], phi)
        return np.asarray(z)

    @property
    def log_scale(self) -> Array:
        logs = np.log(self.scale)
        return np.asarray(
            logs + np.log1p(-(self.autoregression[1] ** 2)) / 2 if self.autoregression else logs
        )


def weigh(readings: Readings, term: Callable[[str], Any], prediction: Prediction) -> Weights:
    """`term` gives a noise term's value at each reading, or None if no reading has it."""
    mean = prediction.mean
    sd = noise_sd(term("sigma"), term("relative"), mean, readings.floor)
    phi = term("correlation")
    autoregression = (
        None if phi is None else (readings.neighbours[0], phi ** readings.neighbours[1])
    )
    if not prediction.sensitivities:
        return Weights(sd, sd, [], autoregression)

    def sd_of_input(name: str) -> Any:
        return noise_sd(term(term_of(name, "sigma")), term(term_of(name, "relative")), term(name))

    # To first order, an input's error shifts every output of its row. Cholesky, tier by tier.
    shifts = [
        slope / np.where(readings.log, mean, 1) * sd_of_input(name)
        for name, slope in prediction.sensitivities.items()
    ]
    sd = np.sqrt(sd**2 + sum(shift**2 for shift in shifts))
    scale, mixing = sd.copy(), []
    factors: dict[tuple[int, int], Array] = {}
    for i, tier in enumerate(readings.tiers):
        present = tier >= 0
        for j, earlier in enumerate(readings.tiers[:i]):
            shared = sum(shift[..., tier] * shift[..., earlier] for shift in shifts)
            explained = sum(factors[i, k] * factors[j, k] for k in range(j))
            factors[i, j] = (shared - explained) / scale[..., earlier]
            mixing.append((tier[present], earlier[present], factors[i, j][..., present]))
        remaining = sd[..., tier] ** 2 - sum(factors[i, k] ** 2 for k in range(i))
        scale[..., tier[present]] = np.sqrt(remaining[..., present])
    return Weights(sd, scale, mixing, autoregression)
