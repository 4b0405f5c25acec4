"""The pump's laws. All are ours: the paper refers elsewhere for them.

A user's own laws take their place by the type of the constants `c`; see own_laws.py.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from calib.dynamics.compiling import INLINED, compiled
from calib.dynamics.lanes import Lanes, filled, greater, square
from calib.dynamics.operations import exp, log

LEAST_EXCESS = 0.05  # of B1's exponent over 1, in the volume at the reference point
NUDGE = 1e-4  # relative, for the slope of a user's law: its error is then near 1e-9
# Gauss and Legendre's rule on (0, 1), for the volume under a user's B1.
NODES, WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + np.array([[1], [0]])) / 2


class Cavity(NamedTuple):
    B1: Lanes
    B2: Lanes
    T_K: Lanes
    volume: Lanes
    B1_T_K_growth: Lanes  # ∂ln(B1·T_K)/∂ln z


class Margin(NamedTuple):
    """The pressure above that of breakdown, over its reference value. The laws need both forms."""

    z: Lanes
    log_z: Lanes


@compiled
def margin_at(p: Lanes, G1: Lanes, c: Any) -> Margin:
    z = (p - breakdown(G1, c)) * (1 / reference_margin(c))
    return Margin(z, log(z))


@compiled
def reference_margin(c: Any) -> Lanes:
    return c.reference_pressure - c.breakdown_pressure


@compiled
def breakdown(G1: Lanes, c: Any) -> Lanes:
    """The inlet pressure at which the pump's head breaks down."""
    return c.breakdown_pressure + c.breakdown_slope * (G1 - c.reference_flow)


def cavity(margin: Margin, c: Any) -> Cavity:
    raise TypeError("for compiled code only")


def choking(G1: Any, c: Any) -> tuple[Any, Any]:
    """The pressure at which the pump chokes, and its slope in G1."""
    raise TypeError("for compiled code only")


@overload(cavity, jit_options=INLINED)
def _chosen_cavity(margin, c):  # type: ignore[no-untyped-def]
    law = getattr(c.instance_class, "own_cavity", _our_cavity)
    return lambda margin, c: law(margin, c)


@overload(choking, jit_options=INLINED)
def _chosen_choking(G1, c):  # type: ignore[no-untyped-def]
    law = getattr(c.instance_class, "own_choking", _our_choking)
    return lambda G1, c: law(G1, c)


@compiled
def cavity_by(B1: Any, B2: Any, T_K: Any, margin: Margin, c: Any) -> Cavity:
    """From functions of z. Since dV/dx = 1/B1, V is its value at z = 1 plus that integral.

    At z = 1 it is that of a power law with the same B1 and the same slope.
    """
    (z, log_z), one, x_ref = margin, filled(1.0), reference_margin(c)
    up, down = 1 + NUDGE, 1 / (1 + NUDGE)
    exponent = log(B1(up * one, c) / B1(down * one, c)) / (2 * math.log(up))
    volume = -x_ref / (greater(exponent - 1, LEAST_EXCESS * one) * B1(one, c))
    for k in range(len(NODES)):
        at = exp(NODES[k] * log_z)
        volume += WEIGHTS[k] * log_z * x_ref * at / B1(at, c)
    # Written so that a T_K of zero has no growth.
    above, below = B1(z * up, c) * T_K(z * up, c), B1(z * down, c) * T_K(z * down, c)
    growth = (above - below) / (math.log(up) * (above + below - 1e-300))
    return Cavity(B1(z, c), B2(z, c), T_K(z, c), volume, growth)


@compiled
def choking_by(curve: Any, G1: Any, c: Any) -> tuple[Any, Any]:
    step = NUDGE * c.reference_flow
    return curve(G1, c), (curve(G1 + step, c) - curve(G1 - step, c)) / (2 * step)


@compiled
def _our_cavity(margin: Margin, c: Any) -> Cavity:
    """Powers of z. Each has its own exp(), so that the processor can work on all at once."""
    z, log_z = margin
    reference_volume = -reference_margin(c) / ((c.B1_exponent - 1) * c.B1)
    return Cavity(
        c.B1 * exp(c.B1_exponent * log_z),
        c.B2 * exp(c.B2_exponent * log_z - c.B2_fade * (z - 1)),
        c.T_K * exp(-c.T_K_exponent * log_z),
        reference_volume * exp((1 - c.B1_exponent) * log_z),
        c.B1_exponent - c.T_K_exponent,
    )


@compiled
def rise(volume: Lanes, c: Any) -> Lanes:
    # The paper's volume of the inducer's passages that the cavities fill at breakdown.
    at_breakdown = 2.3 * c.inducer_pitch * (square(c.inducer_diameter) - square(c.hub_diameter)) / 4
    return c.pump_rise * (1 - c.head_drop * square(volume / at_breakdown))


@compiled
def _our_choking(G1: Any, c: Any) -> tuple[Any, Any]:
    factor = c.choke_pressure / square(c.reference_flow)
    return factor * square(G1), 2 * factor * G1
