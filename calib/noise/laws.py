"""The law of a reading's error, for fitting, checking, predicting and simulating alike.

    reading = mean + sd·z,  or in logarithms  reading = mean·exp(sd·z)
    sd² = sigma² + (relative·mean)²

z follows one of the laws in `TAILS`. To add a law, add an entry there, with z scaled so that
about 95 % of it lies within ±2: the checks call a reading beyond ±3 an outlier.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, lgamma, log, pi
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from calib.arrays import Array, Numeric
from calib.noise.whiteness import winsorised

COVERAGE = 0.95  # of every interval and band
UPPER_END = 0.975  # the share that lies below such an interval's upper end
MOST_DOF = 1e12  # stands for infinitely many, which some releases of SciPy do not take


@dataclass(frozen=True)
class Tails:
    """A density f of z that is symmetric about its one peak, at zero."""

    deviance: Callable[[Array], Array]  # −2·log(f(z)/f(0))
    log_peak: float  # log f(0)
    log_below: Callable[[Array], Array]  # the log of the chance of less than z, for clipping
    quantile: Callable[[Any], Any]  # the z that has this chance below it
    draw: Callable[[np.random.Generator, int], Array]
    information: float  # Fisher's, about the mean: the expected (f′/f)²
    # The variance of `winsorised` draws. None only if z has variance 1, and outliers are rare.
    winsorised_variance: float | None = None
    # A filter discounts a wild reading as a Student-t with so many degrees of freedom; 0 for never.
    filter_dof: float = 0.0

    def reach(self, dof: float = inf) -> float:
        """Half the width of the 95 % band of z. An sd estimated with few `dof` widens it."""
        return float(max(self.quantile(UPPER_END), student_reach(dof)))

    def chi_square(self, z: Array) -> float:
        """A sum of squares that is about len(z), if z follows this law."""
        if self.winsorised_variance is None:
            return float(z @ z)
        return float(winsorised(z) @ winsorised(z) / self.winsorised_variance)


def _special() -> Any:
    """Imported on first use, since it is slow to load."""
    from scipy import special

    return special


def _student(dof: float, winsorised_variance: float) -> Tails:
    """f(z) ∝ (1 + z²/ν)^(−(ν + 1)/2). Its information is from Lange, Little and Taylor (1989)."""
    return Tails(
        deviance=lambda z: (dof + 1) * np.log1p(z * z / dof),
        log_peak=lgamma((dof + 1) / 2) - lgamma(dof / 2) - log(dof * pi) / 2,
        log_below=lambda z: np.log(_special().stdtr(dof, z)),
        quantile=lambda chance: _special().stdtrit(dof, chance),
        draw=lambda random, count: random.standard_t(dof, count),
        information=(dof + 1) / (dof + 3),
        winsorised_variance=winsorised_variance,
        filter_dof=dof,
    )


NORMAL = "normal"
TAILS = {
    NORMAL: Tails(
        deviance=lambda z: z * z,
        log_peak=-log(2 * pi) / 2,
        log_below=lambda z: _special().log_ndtr(z),
        quantile=lambda chance: _special().ndtri(chance),
        draw=lambda random, count: random.normal(size=count),
        information=1.0,
    ),
    # Four degrees of freedom shrug off an outlier, and lose little where there is none.
    "heavy": _student(4.0, winsorised_variance=1.6),
}

if TYPE_CHECKING:
    TailsName = str
else:  # what the fit file and the parameter set accept
    TailsName = Literal[*TAILS]


def student_reach(dof: Numeric) -> Any:
    """Half the width of a 95 % interval, in sds that were estimated with `dof`."""
    return _special().stdtrit(np.minimum(dof, MOST_DOF), UPPER_END)


def noise_sd(sigma: Numeric, relative: Numeric, mean: Numeric, floor: Numeric = 0.0) -> Any:
    """Either term may be None. `floor` stands in for a smaller mean, to keep the sd above zero."""
    if relative is None:
        return sigma
    proportional = relative * np.maximum(np.abs(mean), floor)
    return proportional if sigma is None else np.sqrt(sigma**2 + proportional**2)


def errors_of(readings: Array, mean: Array, in_logs: Array | bool) -> Array:
    """sd·z. `in_logs` is for all readings, or for each."""
    if in_logs is False:
        return np.asarray(readings - mean)
    return np.where(in_logs, np.log(readings / mean), readings - mean)


def readings_of(errors: Array, mean: Array, in_logs: bool) -> Array:
    """The inverse of `errors_of`."""
    return np.asarray(mean * np.exp(errors) if in_logs else mean + errors)


def innovations(z: Array, before: Array, phi: Array) -> Array:
    """What is new in z, where it has the correlation `phi` with the z `before` it: AR(1)."""
    return np.asarray((z - phi * before) / np.sqrt(1 - phi**2))


def correlated(new: Array, phi: Array) -> Array:
    """The inverse of `innovations`, along one channel. `phi` is for each reading but the first."""
    z = new.copy()
    for k, share in enumerate(phi, 1):
        z[k] = share * z[k - 1] + np.sqrt(1 - share**2) * new[k]
    return z
