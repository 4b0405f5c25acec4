"""Liquid water at atmospheric pressure, from the IAPWS formulations in `chemicals`."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from calib.model import Quantity
from calib.units import STANDARD_ATMOSPHERE

LIQUID = (273.15, 373.0)
TEMPERATURE = Quantity("temperature", "K", "water temperature", LIQUID, LIQUID, 293.15, 293.15)


class Water(NamedTuple):
    density: Any
    viscosity: Any  # kinematic
    vapour_pressure: Any


def water(temperature: Any) -> Water:
    if np.ndim(temperature) == 0:
        return _at(float(temperature))
    distinct, where = np.unique(temperature, return_inverse=True)
    table = np.array([_at(float(value)) for value in distinct])
    return Water(*table.T[:, where.reshape(np.shape(temperature))])


@lru_cache(maxsize=4096)
def _at(temperature: float) -> Water:
    from chemicals.iapws import iapws97_region1_rho
    from chemicals.vapor_pressure import Psat_IAPWS
    from chemicals.viscosity import mu_IAPWS

    density = iapws97_region1_rho(temperature, STANDARD_ATMOSPHERE)
    return Water(density, mu_IAPWS(temperature, density) / density, Psat_IAPWS(temperature))
