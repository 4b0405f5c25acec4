"""Which pieces of a log are plateaus, and which of their rows have settled."""

from itertools import pairwise

import numpy as np

from calib.arrays import Array
from calib.records.steady.channels import channels_of, first_autocorrelation_time
from calib.records.steady.log import Log, with_noise_about
from calib.records.steady.pieces import pieces

SHORTEST = 10  # rows of a plateau
LEAST_READINGS = 4  # of each channel in it
DISTINCT = (
    6.0  # sds, by which one that is short for its noise's memory must stand out on both sides
)
LEAST_SHARE = 0.2  # of the usual plateau's length; a shorter one is a pause or a fault
PASSES, AGREED = 6, 1.3  # the log is cut anew until its noise changes by less than this factor
# A piece is level if its drift is within so many standard errors, and within this share of how far
# the log moves on each side of it. Either may be large if the other is small.
LEVEL = ((3.5, 0.5), (8.0, 0.25), (np.inf, 0.02))
SAME = 4.5  # standard errors, within which two neighbours are one plateau
FRINGE = 2.0  # sds, within which a neighbour of under half the length is only a plateau's fringe
UNSETTLED = 3.5  # standard errors, by which the mean of an end may differ from the middle's
# What settles or sets off below the noise cannot be seen, so the ends are dropped in any case.
HEAD, TAIL = 0.25, 0.12
RIPPLE = 0.02  # of the mean. Within it, the means obey a square law to 0.04 %, which is its square.


def find_plateaus(columns: list[Array], groups: Array | None = None) -> tuple[list[Array], Array]:
    """The settled rows of each stretch in which all columns are steady and `groups` is constant.

    Also the columns, of shape (rows, columns), with NaN for whatever is no true reading.
    """
    channels = channels_of(columns)
    groups = np.zeros(len(columns[0]), dtype=int) if groups is None else groups
    log = Log(
        channels, np.array([*map(first_autocorrelation_time, channels)]), np.ones(len(channels))
    )
    edges = [0, *(np.flatnonzero(np.diff(groups)) + 1), len(groups)]
    for _ in range(PASSES):
        parts = [
            np.arange(start + part.start, start + part.stop)
            for start, stop in pairwise(edges)
            if stop - start >= SHORTEST
            for part in pieces(log.values[start:stop], log.weights[start:stop])
        ]
        if not parts:
            return [], log.values
        before, log = log, with_noise_about(log, parts)
        if (np.abs(np.log(log.memory / before.memory)) < np.log(AGREED)).all():
            break

    smooth = np.full(log.values.shape, np.nan)
    for rows in parts:
        smooth[rows] = np.where(log.count(rows), log.line(rows)[0], np.nan)
    level = [rows for rows in parts if len(rows) >= SHORTEST and _is_level(log, rows, smooth)]
    level = _joined(log, level, groups)
    level = [rows for rows in level if log.is_long(rows) or _is_distinct(log, rows, smooth)]
    level = _joined(log, _without_pauses(log, level, smooth), groups)

    is_sound = ~np.any([channel.is_faulty for channel in channels], axis=0)
    settled = [rows[is_sound[rows]] for rows in (_settled(log, rows) for rows in level)]
    found = [rows for rows in settled if log.count(rows).min() >= LEAST_READINGS]
    for rows in (np.flatnonzero(is_sound[a:b]) + a for a, b in pairwise(edges)):
        if _only_ripples(log, rows) and not any(rows[0] <= each[0] <= rows[-1] for each in found):
            found.append(rows)
    return sorted(found, key=lambda rows: rows[0]), log.values


def _only_ripples(log: Log, rows: Array) -> bool:
    """Whether a whole log is steady but for a slow ripple, which its pieces follow so that none is
    level.
    """
    if len(rows) < SHORTEST or log.count(rows).min() < SHORTEST:
        return False
    (mean, _), values = log.level(rows), log.values[rows]
    reach, rise = np.nanmax(np.abs(values - mean), axis=0), np.abs(log.line(rows)[1])
    return bool(((reach <= RIPPLE * np.abs(mean)) & (rise <= 1.5 * reach + log.resolutions)).all())


def _moves(log: Log, rows: Array, smooth: Array) -> Array:
    """How many sds each channel moves within the piece's own length: (sides, channels)."""
    (mean, _), sd = log.level(rows), log.sd(rows)
    sides = smooth[max(rows[0] - len(rows), 0) : rows[0]], smooth[rows[-1] + 1 :][: len(rows)]
    # A side that the file's end cuts short says nothing.
    seen = [side for side in sides if np.isfinite(side).any(axis=1).sum() >= SHORTEST]
    return np.array(
        [np.nan_to_num(np.abs(side - mean) / sd).max(axis=0) for side in seen] or [0 * sd]
    )


def _is_distinct(log: Log, rows: Array, smooth: Array) -> bool:
    return bool(_moves(log, rows, smooth).max(axis=1).min() >= DISTINCT)


def _is_level(log: Log, rows: Array, smooth: Array) -> bool:
    if log.count(rows).min() < LEAST_READINGS:
        return False
    (_, rise, z), moves = log.line(rows), _moves(log, rows, smooth)
    drift = np.where(np.abs(rise) > 1.5 * log.resolutions, np.abs(rise) / log.sd(rows), 0.0)
    # Another channel's move excuses only a drift that is hard to see.
    move = np.where(drift <= DISTINCT, moves.max(axis=1).min(), moves.min(axis=0))
    allowed = [(np.abs(z) <= errors) & (drift <= share * move) for errors, share in LEVEL]
    return bool(np.any([*allowed, drift <= 1], axis=0).all())


def _without_pauses(log: Log, level: list[Array], smooth: Array) -> list[Array]:
    """One far shorter than the rest stays only as a clear step between two other levels."""
    usual = np.median([len(rows) for rows in level] or [0])

    def is_step(k: int) -> bool:
        is_burst = 0 < k < len(level) - 1 and _agree(log, level[k - 1], level[k + 1], 0.0)
        is_clear = log.count(level[k]).min() >= 2 * SHORTEST and log.is_long(level[k])
        return is_clear and not is_burst and _is_distinct(log, level[k], smooth)

    return [rows for k, rows in enumerate(level) if len(rows) >= LEAST_SHARE * usual or is_step(k)]


def _agree(log: Log, first: Array, second: Array, most: Array | float) -> bool:
    """Whether their levels differ by no more than that, beyond what noise and rounding explain."""
    (a, of_a), (b, of_b) = log.level(first), log.level(second)
    reach = np.max([SAME * np.hypot(of_a, of_b), log.sd(second), 1.01 * log.resolutions], axis=0)
    return bool((np.abs(a - b) <= reach + most).all())


def _joined(log: Log, level: list[Array], groups: Array) -> list[Array]:
    """A burst, a drop-out, a wander or the end of its settling may have parted one plateau."""
    joined = level[:1]
    for rows in level[1:]:
        last = joined[-1]
        shorter, longer = sorted((last, rows), key=len)
        between = np.isfinite(log.values[last[-1] + 1 : rows[0]]).all(axis=1).sum()
        _, rise, z = log.line(last)
        if between > len(longer) or np.ptp(groups[last[0] : rows[-1]]):
            joined.append(rows)
        elif _agree(log, last, rows, 0.0):
            joined[-1] = np.concatenate([last, rows])
        elif _agree(log, last, rows, np.abs(rise) * (np.abs(z) > UNSETTLED) * 2):
            joined[-1] = rows
        elif 2 * len(shorter) < len(longer) and _agree(log, last, rows, FRINGE * log.sd(rows)):
            joined[-1] = longer
        else:
            joined.append(rows)
    return joined


def _settled(log: Log, rows: Array) -> Array:
    count = len(rows)
    middle, _ = log.level(rows[count // 3 : count - count // 8])
    z = np.nan_to_num((log.values[rows] - middle) * np.sqrt(log.weights[rows]))
    start, stop = _unsettled(z[: count // 2]), count - _unsettled(z[::-1][: count // 4])
    length = stop - start
    return rows[start + round(HEAD * length) : stop - round(TAIL * length)]


def _unsettled(z: Array) -> int:
    """How many of the first rows stand out together, if any do."""
    start = 0
    while start < len(z):
        counts = np.arange(1, len(z) - start + 1)
        excess = np.abs(np.cumsum(z[start:], axis=0)).max(axis=1) / np.sqrt(counts)
        if excess.max() <= UNSETTLED:
            break
        start += int(excess.argmax()) + 1
    return start
