"""The water in a device."""

from calib.formulas.water import LIQUID, water
from calib.model import Quantity

__all__ = ["TEMPERATURE", "water"]

TEMPERATURE = Quantity("temperature", "K", "water temperature", LIQUID, LIQUID, 293.15, 293.15)
