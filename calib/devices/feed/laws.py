"""The pump's laws. All are ours: the paper refers elsewhere for them.

To use a measured law, change it here. The compiled solver is rebuilt on the next run.
"""

from math import exp, log
from typing import Any, NamedTuple

from calib.dynamics.compiling import compiled


class Cavity(NamedTuple):
    B1: float
    B2: float
    T_K: float
    volume: float
    B1_T_K_growth: float  # ∂ln(B1·T_K)/∂ln z


@compiled
def log_margin(p: float, G1: float, c: Any) -> float:
    """ln z, where z is the pressure above that of breakdown, over its reference value."""
    return log((p - breakdown(G1, c)) / reference_margin(c))


@compiled
def reference_margin(c: Any) -> float:
    return float(c.reference_pressure - c.breakdown_pressure)


@compiled
def breakdown(G1: float, c: Any) -> float:
    """The inlet pressure at which the pump's head breaks down."""
    return float(c.breakdown_pressure + c.breakdown_slope * (G1 - c.reference_flow))


@compiled
def cavity(log_z: float, c: Any) -> Cavity:
    """Powers of z. Each has its own exp(), so that the processor can work on all at once."""
    reference_volume = -reference_margin(c) / ((c.B1_exponent - 1) * c.B1)
    return Cavity(
        c.B1 * exp(c.B1_exponent * log_z),
        c.B2 * exp(c.B2_exponent * log_z - c.B2_fade * (exp(log_z) - 1)),
        c.T_K * exp(-c.T_K_exponent * log_z),
        reference_volume * exp((1 - c.B1_exponent) * log_z),
        c.B1_exponent - c.T_K_exponent,
    )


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
