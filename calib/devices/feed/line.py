"""The feed line: rigid as in the paper, or compressible (ours).

Seen from the pump, a line of length L and wave speed a has the impedance (R + s·J)·tanh(θ)/θ, where
θ is near s·L/a. Lambert's continued fraction for tanh(θ)/θ, cut at 4n + 1, is
w0 + Σ w_k/(1 + θ²/x_k²). Each term is an acoustic mode, with a pressure q_k and a flow g_k.
"""

from collections.abc import Iterator
from itertools import count
from math import factorial, inf, pi, sqrt

import numpy as np
from numpy.polynomial import Polynomial

from calib.model.base import Values

RIGID, MOST_MODES = "rigid", 8
USUAL_WAVE_SPEED = 1200.0  # of water in a steel pipe
# Our choice: the cut fraction keeps the wave's phase within this many radians, up to this harmonic.
PHASE_ERROR, HARMONICS = 0.01, 10
# Our choice: the pump's negative resistance in a spike of pressure, over the line's impedance a/A.
# It is low, to keep three modes at the default damping; the reference pump's is about twice this.
SPIKE_RESISTANCE = 0.1


def feed_line(modes: int) -> str:
    """The equations that give dG1."""
    if not modes:
        return "dG1 = (p_tank - p1 - feed_loss) / (J1 + backflow_inertance)"
    rest, numbers = 1 / ((modes + 1) * (2 * modes + 1)), range(1, modes + 1)
    drops = " - ".join(f"d{k}" for k in numbers)
    lines = [
        "quarter_wave = pi * wave_speed / (2 * feed_length)  # its angular frequency",
        "damping_time = 2 * line_damping / quarter_wave",
        f"w0 = {rest}  # the share of the line that moves with the pump's inlet",
        f"dG1 = (p_tank - p1 - {drops} - w0 * feed_loss) / (w0 * J1 + backflow_inertance)",
    ]
    for k, (root, weight) in enumerate(_partial_fractions(modes), 1):
        lines += [
            f"w{k} = {weight}  # the share of the line in mode {k}",
            f"dq{k} = w{k} * J1 * ({root} * wave_speed / feed_length)**2 * (G1 - g{k})",
            f"d{k} = q{k} + damping_time * dq{k}",
            f"rate q{k} = dq{k}",
            f"rate g{k} = (d{k} / w{k} - feed_resistance * g{k} * abs(g{k})) / J1",
            f"first q{k} = w{k} * (tank_at_rest - first_pressure)  # the pressure of mode {k}",
            f"first g{k} = first_flow  # the flow of mode {k}",
        ]
    return "\n".join(lines)


def _partial_fractions(modes: int) -> Iterator[tuple[float, float]]:
    """Each mode's x_k and w_k, from the fraction as a ratio of polynomials in θ²."""
    square, top, bottom = Polynomial([0, 1]), Polynomial([1]), Polynomial([4 * modes + 1])
    for odd in range(4 * modes - 1, 0, -2):
        top, bottom = bottom, odd * bottom + square * top
    for pole in np.sort(np.asarray(bottom.roots(), float))[::-1]:
        yield float(np.sqrt(-pole)), float(-top(pole) / bottom.deriv()(pole) / pole)


def is_rigid(v: Values) -> bool:
    return isinstance(v.get("wave_speed", RIGID), str)


def quarter_wave(v: Values) -> float:
    """The line's quarter-wave frequency in Hz.

    The cavities ring more slowly, however stiff they are.
    """
    return (
        float(np.max((USUAL_WAVE_SPEED if is_rigid(v) else v["wave_speed"]) / v["feed_length"])) / 4
    )


def mode_count(v: Values) -> int:
    return 0 if is_rigid(v) else int(np.max(v["line_modes"]))


def ringing_phase(damping: float) -> float:
    """The phase φ = ω·L/a of the fastest wave that the pump may set ringing.

    The onset of choking strikes any line, which then rings in its half wave. A negative resistance
    of r times the line's impedance makes every wave grow at the rate r·a/L, and the damping ratio d
    of the quarter wave makes it decay at (2/π)·d·φ²·a/L. So all waves up to φ² = π·r/(2·d) grow.
    """
    return max(pi, sqrt(pi * SPIKE_RESISTANCE / (2 * damping))) if damping > 0 else inf


def modes_needed(phase: float) -> int:
    """How many acoustic modes carry a wave that takes up to `phase` radians to run along the line.

    The cut fraction is that of Padé's approximant to exp(2θ) of the order N = 2n + 1, whose phase
    is off by (N!)²/((2N)!·(2N + 1)!)·(2φ)^(2N + 1)/2.
    """
    for modes in count(1):
        order = 2 * modes + 1
        lead = factorial(order) ** 2 / (factorial(2 * order) * factorial(2 * order + 1))
        if lead * (2 * phase) ** (2 * order + 1) / 2 <= PHASE_ERROR or modes == MOST_MODES:
            break
    return modes
