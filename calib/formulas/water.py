"""Liquid water at atmospheric pressure, from the IAPWS formulations in `chemicals`."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from calib.arrays import Numeric
from calib.units import STANDARD_ATMOSPHERE

LIQUID = (273.15, 373.0)
DEGREE = 16  # of a polynomial that follows each property's logarithm to 1e-10


class Water(NamedTuple):
    density: Numeric
    viscosity: Numeric  # kinematic
    vapour_pressure: Numeric


def water(temperature: Numeric) -> Water:
    if np.ndim(temperature) == 0:
        return _at(float(temperature))
    distinct, where = np.unique(temperature, return_inverse=True)
    table = np.array([_at(float(value)) for value in distinct])
    return Water(*table.T[:, where.reshape(np.shape(temperature))])


@cache
def as_formulas(name: str) -> list[tuple[str, str]]:
    """A property as steps from the temperature a to y. It has no value unless water is liquid."""
    middle, half = np.mean(LIQUID), np.ptp(LIQUID) / 2
    series = np.polynomial.Chebyshev.interpolate(
        lambda x: np.log(getattr(water(middle + half * x), name)), DEGREE
    )
    *lower, highest = series.convert(kind=np.polynomial.Polynomial).coef.tolist()
    return [
        ("x", f"(a - {middle}) / {half}"),
        ("y", repr(highest)),
        *(("y", f"y * x + {coefficient!r}") for coefficient in reversed(lower)),
        ("y", f"where((a >= {LIQUID[0]}) * (a <= {LIQUID[1]}), exp(y), nan)"),
    ]


@lru_cache(maxsize=4096)
def _at(temperature: float) -> Water:
    from chemicals.iapws import iapws97_region1_rho
    from chemicals.vapor_pressure import Psat_IAPWS
    from chemicals.viscosity import mu_IAPWS

    density = iapws97_region1_rho(temperature, STANDARD_ATMOSPHERE)
    return Water(density, mu_IAPWS(temperature, density) / density, Psat_IAPWS(temperature))
