"""This keeps the released import path of `linearise` working. Nothing in calib imports this."""

from calib.uses.pump.linear_model import LinearModel, linearise

__all__ = ["LinearModel", "linearise"]
