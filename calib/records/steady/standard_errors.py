"""The standard error of each plateau's mean, where neighbouring readings are not independent.

    se² = k · s² / (n · (1 − φ)²)

φ is the correlation of neighbouring readings, and s² the variance of x[i] − φ·x[i−1]. k allows for
the memory that AR(1) misses: it is the mean square of those differences' slowest cosine components,
in units of s². One plateau is too short to show φ and k, so all share them.
"""

import numpy as np

from calib.arrays import Array
from calib.noise.laws import student_reach
from calib.records.steady.channels import resolution_of

COSINES, FEWEST_COSINES = 60, 4  # in all plateaus together, and in each
MOST_CORRELATION = 0.995
UNLIKE = 4.5  # times the others' k, which chance gives about once in 1000: then it keeps its own


def standard_errors(values: Array, plateaus: list[Array]) -> Array:
    """`values` is one column, with NaN for gaps."""
    from scipy.fft import dct

    readings = [x[np.isfinite(x)] for x in (values[rows] for rows in plateaus)]
    lefts = [x - x.mean() if np.ptp(x) else np.zeros(len(x)) for x in readings]
    noisy = [k for k, left in enumerate(lefts) if left.any()]
    errors = np.zeros(len(plateaus))
    if noisy:
        phi = _correlation([lefts[k] / lefts[k].std() for k in noisy])
        news = [lefts[k][1:] - phi * lefts[k][:-1] for k in noisy]
        variances = np.array([max(new.var(ddof=1), np.finfo(float).tiny) for new in news])
        each = max(COSINES // len(noisy), FEWEST_COSINES)
        powers = [
            dct(new, norm="ortho")[1 : 1 + max(min(each, len(new) // 4), 1)] ** 2 / variance
            for new, variance in zip(news, variances, strict=True)
        ]
        own = np.array([power.mean() for power in powers])
        is_unlike = own > UNLIKE * max(float(np.median(own)), 1.0)
        shared = np.concatenate([p for p, odd in zip(powers, is_unlike, strict=True) if not odd])
        counts = np.array([len(new) + 1 for new in news])
        # So that ±1.96 se covers 95 %, although k and s² are estimates.
        widening = student_reach(1 / (1 / len(shared) + 1 / counts)) / student_reach(np.inf)
        k = np.where(is_unlike, own, shared.mean())
        errors[noisy] = widening * np.sqrt(k * variances / counts) / (1 - phi)
    spread = np.sqrt(np.mean([left.var() for left in lefts]))
    return np.asarray(np.hypot(errors, _rounding(resolution_of(values), spread)))


def _correlation(lefts: list[Array]) -> float:
    """Taking out a mean lowers it by about (1 + 3φ)/n, which is put back."""
    phi = sum(x[1:] @ x[:-1] for x in lefts) / sum(x[:-1] @ x[:-1] for x in lefts)
    phi += (1 + 3 * phi) / np.mean([len(x) for x in lefts])
    return float(np.clip(phi, 0, MOST_CORRELATION))


def _rounding(resolution: float, spread: float) -> float:
    """The RMS error of rounding that no averaging removes, if the noise σ dithers too little.

    In steps of the resolution, its square is Σ exp(−(2πjσ)²) / (2π²j²), over j = 1, 2, …, and the
    readings' own variance is σ² + 1/12 less that square.
    """
    if not resolution:
        return 0.0
    sigma, j = np.linspace(0, 1, 101), np.arange(1, 200)[:, None]
    square = (np.exp(-((2 * np.pi * j * sigma) ** 2)) / (2 * np.pi**2 * j**2)).sum(axis=0)
    seen = sigma**2 + 1 / 12 - square
    return float(resolution * np.sqrt(np.interp((spread / resolution) ** 2, seen, square)))
