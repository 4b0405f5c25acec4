"""The pump's laws. All are ours: the paper refers elsewhere for them.

To use a measured law, change it here. The compiled solver is rebuilt on the next run.
"""

from math import exp, log
from typing import Any, NamedTuple

from calib.models.integrator import compiled


class Cavity(NamedTuple):
    B1: float
    B2: float
    T_K: float
    volume: float
    B1_T_K_slope: float  # ∂(B1·T_K)/∂p; that in G1 is −breakdown_slope times it


@compiled
def margin(p: float, G1: float, c: Any) -> float:
    """The pressure above that of the pump's breakdown."""
    return float(p - c.breakdown_pressure - c.breakdown_slope * (G1 - c.reference_flow))


@compiled
def cavity(x: float, c: Any) -> Cavity:
    """Powers of z, the margin `x` over its value at the reference point."""
    z = x / (c.reference_pressure - c.breakdown_pressure)
    log_z = log(z)
    B1 = c.B1 * exp(c.B1_exponent * log_z)
    B2 = c.B2 * exp(c.B2_exponent * log_z - c.B2_fade * (z - 1))
    T_K = c.T_K * exp(-c.T_K_exponent * log_z)
    volume = -x / ((c.B1_exponent - 1) * B1)
    return Cavity(B1, B2, T_K, volume, B1 * T_K * (c.B1_exponent - c.T_K_exponent) / x)


@compiled
def rise(volume: float, c: Any) -> float:
    # The paper's volume of the inducer's passages that the cavities fill at breakdown.
    at_breakdown = 2.3 * c.inducer_pitch * (c.inducer_diameter**2 - c.hub_diameter**2) / 4
    return float(c.pump_rise * (1 - c.head_drop * (volume / at_breakdown) ** 2))


@compiled
def choking(G1: Any, c: Any) -> tuple[Any, Any]:
    """The pressure at which the pump chokes, and its slope in G1."""
    factor = c.choke_pressure / c.reference_flow**2
    return factor * G1**2, 2 * factor * G1
