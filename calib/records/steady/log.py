"""A log's channels side by side: the level, the slope and the noise of any stretch of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.records.steady.channels import Channel, batch_variance

LEAST_MEMORIES = 3.0  # a plateau's length, in the rows that count as one independent reading
WITHIN_ONE_SD = 0.683
RANDOM_WALK, ONWARDS = 4.0, 1.5  # its growth for a doubled batch, and the doublings to allow for
BATCHES_IN_A_PIECE = 8


@dataclass(frozen=True)
class Log:
    """Arrays have shape (rows, channels)."""

    channels: list[Channel]
    memory: Array  # of each channel: its long-run variance over its noise's square
    spread: Array  # and its whole sd over its noise

    @cached_property
    def values(self) -> Array:
        return np.column_stack([channel.values for channel in self.channels])

    @cached_property
    def noise(self) -> Array:
        return np.column_stack([channel.noise for channel in self.channels])

    @cached_property
    def resolutions(self) -> Array:
        return np.array([channel.resolution for channel in self.channels])

    @cached_property
    def weights(self) -> Array:
        return np.asarray(np.isfinite(self.values) / (self.noise**2 * self.memory))

    def level(self, rows: Array) -> tuple[Array, Array]:
        """Each channel's mean, and its standard error."""
        weights = self.weights[rows]
        total = np.maximum(weights.sum(axis=0), np.finfo(float).tiny)
        return np.nansum(weights * self.values[rows], axis=0) / total, total**-0.5

    def line(self, rows: Array) -> tuple[Array, Array, Array]:
        """The straight line through the rows, its rise, and that rise in standard errors."""
        weights, (mean, error) = self.weights[rows], self.level(rows)
        time = rows[:, None] - (weights * rows[:, None]).sum(axis=0) * error**2
        leverage = np.maximum((weights * time**2).sum(axis=0), np.finfo(float).tiny)
        slope = np.nansum(weights * time * (self.values[rows] - mean), axis=0) / leverage
        return mean + slope * time, slope * np.ptp(rows), slope * np.sqrt(leverage)

    def sd(self, rows: Array) -> Array:
        return np.asarray(np.median(self.noise[rows], axis=0) * self.spread)

    def count(self, rows: Array) -> Array:
        return np.asarray(np.isfinite(self.values[rows]).sum(axis=0))

    def is_long(self, rows: Array) -> bool:
        """Against the memory of the noise, which may itself hold still for a while."""
        memories = np.maximum(self.memory / self.spread**2, 1)
        return bool((self.count(rows) >= LEAST_MEMORIES * memories).all())


def with_noise_about(log: Log, parts: list[Array]) -> Log:
    """The log with its noise estimated from what the pieces leave.

    Batches of an eighth of a piece take in a slow wander too.
    """
    lengths = np.sort([len(rows) for rows in parts])
    usual = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]
    left = np.concatenate([(log.values[r] - log.line(r)[0]) / log.noise[r] for r in parts])
    memory, spread = [], []
    for z, before in zip((z[np.isfinite(z)] for z in left.T), log.memory, strict=True):
        size = int(min(usual * len(z) / len(left) / BATCHES_IN_A_PIECE, len(z) / 20))
        spread.append(max(float(np.quantile(np.abs(z), WITHIN_ONE_SD)), 1.0) if len(z) else 1.0)
        sizes = [size >> k for k in range(size.bit_length())]
        variances = [max(batch_variance(z, each), 1.0) for each in sizes] or [before]
        # What still grows from the last size but one will grow further. A pulsation peaks early.
        growth = np.clip(variances[0] / variances[:2][-1], 1, RANDOM_WALK)
        memory.append(max(variances[0] * growth**ONWARDS, *variances))
    return Log(log.channels, np.array(memory), np.array(spread))
