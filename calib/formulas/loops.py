"""Steps that go in a circle, as friction and flow do: x = g(x), for several x and whole arrays.

Each sweep moves x by ω·(g(x) − x). The relaxation factor ω is Aitken's, from the last two gaps r:

    ω ← −ω · r_before·(r − r_before) / |r − r_before|²

For one x this is the secant method.
"""

from collections.abc import Callable, Sequence

import numpy as np

from calib.arrays import Numeric

SETTLED, MOST_SWEEPS = 1e-12, 100  # a share of x that is well below what a derivative's step shows
LARGEST_FACTOR = 5.0  # a secant that is nearly level may be noise


def fixed_point(
    sweep: Callable[..., Sequence[Numeric]], guesses: Sequence[Numeric]
) -> list[Numeric]:
    """Solve x = sweep(x), with NaN where it does not settle.

    Each gap is measured against its x's largest size.
    """
    x = np.array(np.broadcast_arrays(*guesses, *(first := sweep(*guesses))))
    x, swept = x[: len(first)], x[len(first) :]
    size, factor, before = np.abs(x) + np.finfo(float).tiny, np.ones(x.shape[1:]), None
    for _ in range(MOST_SWEEPS):
        size = np.maximum(size, np.abs(swept))
        gap = (swept - x) / size
        if not (is_moving := (np.abs(gap) > SETTLED).any(axis=0)).any():
            break
        if before is not None:
            change = gap - before
            factor = -factor * (before * change).sum(axis=0) / (change * change).sum(axis=0)
            factor = np.where(factor > 0, np.minimum(factor, LARGEST_FACTOR), 1.0)
        x, before = x + factor * (swept - x), gap
        swept = np.array(np.broadcast_arrays(x[0], *sweep(*x))[1:])
    return [*np.where(is_moving, np.nan, swept)]
