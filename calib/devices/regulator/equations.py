"""The injection outlet of an irrigation canal.

Snezhko and Kobozev (2023), doi:10.26897/1997-6011-2023-5-111-117. Ours: the friction law,
`zeta_chamber`, the diffuser terms, and the branch on which nothing is drawn.
"""

from calib.devices.shared import BALANCE, POWER, SPEEDS
from calib.formulas.equations import Equations
from calib.model import Values

OUTLET = """
H1 = upstream_level - well_level    # the head at the inlet
H0 = downstream_level - well_level  # the head at the outlet
A1 = nozzle_area
A2 = chamber_area
A0 = where(A2 > A1, A2 - A1, nan)   # the section of the drawn stream
k = A0 / A1

pipe_loss = zeta_entry + pipe_friction * pipe_length / d_pipe
chamber_loss = zeta_chamber + chamber_friction * chamber_length / d_chamber
Z1 = 1 + zeta_nozzle + pipe_loss * (A1 / pipe_area)**2
Z0 = 1 + zeta_port * (A0 / port_area)**2 + zeta_expansion * (A0 / A1)**2
K = 1 + chamber_loss + zeta_diffuser + (A2 / given(outlet_area, A2))**2

motive_flow = A1 * v1
injected_flow = A0 * v0
total_flow = motive_flow + injected_flow
injection_ratio = injected_flow / motive_flow
relative_head = H0 / (H1 - H0)
characteristic = lift / (drive - lift)  # the relative head, from the balance

shut_off = injected_flow == 0
air_drawn_in = well_level < port_top
free_outlet = downstream_level < outlet_top
"""

# Friction depends on the flows, and they on it.
FRICTION = """
viscosity = kinematic_viscosity(temperature)
d_pipe = sqrt(4 / pi * pipe_area)
d_chamber = sqrt(4 / pi * chamber_area)
reynolds = motive_flow / pipe_area * d_pipe / viscosity
chamber_reynolds = total_flow / chamber_area * d_chamber / viscosity
nozzle_reynolds = motive_flow * sqrt(4 / pi / nozzle_area) / viscosity
port_reynolds = injected_flow * sqrt(4 / pi / port_area) / viscosity
pipe_friction = friction_factor(reynolds, roughness / d_pipe)                # Darcy's factor
chamber_friction = friction_factor(chamber_reynolds, roughness / d_chamber)  # Darcy's factor
guess pipe_friction = 0.02
guess chamber_friction = 0.02
"""
EQUATIONS = Equations.read(BALANCE, SPEEDS, POWER, OUTLET, FRICTION)


def equations(_: Values) -> Equations:
    return EQUATIONS
