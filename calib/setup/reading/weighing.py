"""A flow that was weighed, where the model wants its volume: Q = ṁ / ρ."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from calib.errors import InputError, located
from calib.formats.fit_file import Free
from calib.model.base import Quantity
from calib.units import STANDARD_ATMOSPHERE, converts, is_unit, si_value

ROOM_TEMPERATURE = 293.15
LIQUID = (273.15, 373.15)
_DENSITY = Quantity("density", "kg/m^3")
_RATIO = Quantity("density_ratio", "1")
_TEMPERATURE = Quantity("temperature", "K")
DENSITY_RESTS_ON = (_DENSITY.name, _RATIO.name, _TEMPERATURE.name)

Given = Callable[[Quantity], Any]  # a column in SI, a fit file's entry, or None


class Density(NamedTuple):
    value: object
    source: str

    def __str__(self) -> str:
        return f"a density of {_span(self.value)} kg/m³ ({self.source})"


def is_weighed(unit: str | None, wanted: str) -> bool:
    return bool(unit and converts(unit, "kg/s") and is_unit(wanted) and converts(wanted, "m^3/s"))


def by_volume(unit: str) -> str:
    """A unit for the volume of a flow that was weighed in this one."""
    mass, _, time = unit.partition("/")
    volume = f"{'mL' if mass.strip().lower() in ('g', 'gr', 'г') else 'L'}/{time}"
    return volume if converts(volume, "m^3/s") else "L/s"


def density_for(flow: Quantity, given: Given) -> Density:
    """The model's own density, or else water's, times density_ratio for the stock."""
    liquid = _liquid(given)
    if not flow.liquid:
        return liquid
    ratio = _known(_RATIO, given)
    if ratio is None or np.all(ratio == 1):
        return liquid
    if flow.liquid == "mixture":
        raise InputError(
            "this is a mixture of stock and water, so its density varies. Give it by volume."
        )
    return Density(liquid.value * ratio, f"{liquid.source}, times density_ratio {_span(ratio)}")


def _liquid(given: Given) -> Density:
    from chemicals.iapws import iapws97_region1_rho

    if (density := _known(_DENSITY, given)) is not None:
        return Density(density, "the model's density")
    temperature = _known(_TEMPERATURE, given)
    temperature = ROOM_TEMPERATURE if temperature is None else temperature
    if np.any((temperature < LIQUID[0]) | (temperature > LIQUID[1])):
        raise InputError("water is not liquid at this temperature. Give the flow by volume.")
    water = np.vectorize(iapws97_region1_rho)(temperature, STANDARD_ATMOSPHERE)
    return Density(water, f"water at {_span(temperature - LIQUID[0])} °C")


def _known(quantity: Quantity, given: Given) -> Any:
    entry = given(quantity)
    if entry is None or isinstance(entry, np.ndarray):
        return entry
    if entry == "fit" or isinstance(entry, Free):
        raise InputError(
            f"a mass flow needs the density, and {quantity.name} is not fixed. Fix it, or work "
            "out the volume flow under compute, which carries its uncertainty."
        )
    with located(quantity.name):
        return si_value(entry, quantity.unit)


def _span(values: Any) -> str:
    ends = (f"{end(values):.5g}" for end in (np.nanmin, np.nanmax))
    return " to ".join(dict.fromkeys(ends))
