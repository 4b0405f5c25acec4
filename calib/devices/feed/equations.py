"""A cavitating pump between two lines: the paper's equations (1) to (5), with our laws and choking.

The source is a paper on the hard excitation of cavitation self-oscillations in a rocket engine's
feed system. It uses weight flow; here G is mass flow. The states are p, the pressure at the cavity,
the flows G1 in and G2 out, and W, the cavity volume that gathers while the pump is choked.
"""

from functools import cache

import numpy as np

from calib.devices.feed.line import feed_line, mode_count
from calib.devices.feed.similarity import is_scaled, scaled
from calib.formulas.equations import OWN, Equations
from calib.formulas.parser import parse
from calib.model.base import Law, Values

# The paper's. As printed, its α and the last term of R1 lack the 1/ρ that their dimensions need.
PUMP = """
rho = given(density, water_density(temperature))
C_K = -rho / B1_now  # the compliance of the cavities
R2 = B1_now * T_K_now / rho
alpha = derivative(R2, p) * (G1 - G2)
R1 = B2_now - R2 + derivative(p_br, G1) - derivative(R2, G1) * (G1 - G2)
net_inflow = G1 - G2 + G_d  # of mass, into the cavities
imbalance = (1 + alpha) * dp - net_inflow / C_K - R1 * dG1 - R2 * dG2  # zero while free
p1 = p + tau_K * dp  # the pressure at the inlet
V_br = 2.3 * inducer_pitch * (inducer_diameter**2 - hub_diameter**2) / 4  # V at breakdown
rate p = dp
"""

# Ours: the paper refers elsewhere for these. A fit file's [laws] may replace them.
_OF_THE_CAVITY = {"z": "1", "x": "Pa", "G1": "kg/s"}
LAWS = {
    "B1": Law("Pa/m^3", _OF_THE_CAVITY, "B1 * z**B1_exponent"),
    "B2": Law("Pa*s/kg", _OF_THE_CAVITY, "B2 * z**B2_exponent * exp(-B2_fade * (z - 1))"),
    "T_K": Law("s", _OF_THE_CAVITY, "T_K * z**-T_K_exponent"),
    "choking": Law("Pa", {"G1": "kg/s"}, "choke_pressure * (G1 / reference_flow)**2"),
}
STEP_OF_LAW = {"B1": "B1_now", "B2": "B2_now", "T_K": "T_K_now", "choking": "p_ch"}
CAVITY = """
p_br = breakdown_pressure + breakdown_slope * (G1 - reference_flow)  # the head breaks down here
x_ref = reference_pressure - breakdown_pressure
positive z = (p - p_br) / x_ref  # the margin over breakdown, as a share of its reference value
x = x_ref * z
free_volume = -x / ((B1_exponent - 1) * B1_now)  # from dV/dx = 1/B1
V = free_volume + where(mode == 1, W, 0)         # the volume of the cavities
rise = pump_rise * (1 - head_drop * (V / V_br)**2)
"""

# Ours, after the paper's description. Choking has two modes, so that each has smooth equations.
CHOKING = """
choked = mode > 0  # mode 0 is free; 1 holds a gathered volume; 2 has none, yet cannot leave p_ch
solve dp = where(choked, dp - derivative(p_ch, G1) * dG1, imbalance)  # the rate of p
gathering = -net_inflow / rho
rate W = where(choked, gathering, 0)
holding = imbalance * C_K / reference_flow  # negative if the free equations would lift p off p_ch
guard = where(choked, where(mode == 1, W / V_br, min(-W / V_br, holding)), (p - p_ch) / x_ref)
next_mode = where(choked, where(W > 0, 1, 2 * (holding >= 0)), where(gathering > 0, 1, 2))
reset mode = next_mode
reset p = p_ch
reset W = where(next_mode == 0, 0, W)
"""

# The paper's lines. `line.feed_line` gives dG1.
LINES = """
J1 = feed_length / (pi / 4 * feed_bore**2)  # the inertance of the feed line
feed_loss = feed_resistance * G1 * abs(G1)
p_line = p_sink + discharge_resistance * G2 * abs(G2)
dG2 = (p1 + rise - p_line) / (pump_inertance + discharge_inertance)
rate G1 = dG1
rate G2 = dG2
inlet_pressure = p1 + tap_distance / feed_length * (J1 * dG1 + feed_loss)
outlet_pressure = p_line + discharge_inertance * dG2
inlet_flow = G1
outlet_flow = G2
cavity_volume = V
"""

# `forcing` gives G_d, the flow that the piston pushes in, and tank_change.
RUN = """
p0 = given(steady_pressure, reference_pressure)  # the inlet pressure at rest
G0 = given(steady_flow, reference_flow)          # the flow at rest
tank_at_rest = p0 + feed_resistance * G0**2
p_tank = given(tank_pressure, tank_at_rest) + tank_change
p_sink = p0 + at(rise, p, p0, G1, G0, mode, 0) - discharge_resistance * G0**2
first_flow = G0 + initial_flow_offset
first_choking = at(p_ch, G1, first_flow)
first_pressure = max(p0 + initial_pressure_offset, first_choking)
first p = first_pressure  # the pressure at the cavity
first G1 = first_flow     # the flow into the pump
first G2 = G0 + initial_outlet_flow_offset  # the flow out of it
first W = 0               # the volume gathered while choked
first mode = first_pressure <= first_choking  # 0 while the pump is free
"""
FORCED = ("G_d", "tank_change")
# A floor on (the local exponent of a user's B1) − 1, which keeps the reference volume finite.
LEAST_EXCESS = 0.05


def equations_in(v: Values) -> Equations:
    """The equations under the laws, the line and the similarity that the values ask for, with no
    forcing.
    """
    return _equations(v.get("laws", ""), mode_count(v), is_scaled(v))


@cache
def _equations(own_laws: str, line_modes: int, is_similar: bool) -> Equations:
    """`own_laws` is as in "B1 = …; T_K = …"."""
    pairs = (law.partition(" = ") for law in own_laws.split("; ") if law)
    own = {name: parse(text) for name, _, text in pairs}
    texts = [PUMP, CAVITY, CHOKING, LINES, feed_line(line_modes), RUN]
    texts += [f"{STEP_OF_LAW[name]} = {law.usual}" for name, law in LAWS.items()]
    ours = Equations.read(*texts, *[_volume_by_quadrature()] * ("B1" in own))
    # A parameter of the user's may bear the name of one of our steps.
    taken = {n for name, law in own.items() for n in law.names if n not in LAWS[name].variables}
    theirs = {name: name + OWN for name in taken if name in (*ours.defined, *FORCED)}
    whole = ours | Equations({STEP_OF_LAW[name]: f.renamed(theirs) for name, f in own.items()})
    return scaled(whole) if is_similar else whole


def _volume_by_quadrature() -> str:
    """V at z = 1 is that of a power law with the same B1 and slope. The rest is ∫dx/B1, in ln z."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    terms = (
        f"{weight / 2} * at(x / B1_now, z, z**{(node + 1) / 2})"
        for node, weight in zip(nodes, weights, strict=True)
    )
    return f"""
        excess = max(at(derivative(B1_now, z) / B1_now, z, 1) - 1, {LEAST_EXCESS})
        free_volume = -at(x / B1_now, z, 1) / excess + log(z) * ({" + ".join(terms)})
    """
