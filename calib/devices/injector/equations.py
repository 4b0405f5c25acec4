"""The Venturi fertiliser injector.

Sushko and Chyzhykov (2023) define q, h, η, μ and the dosing formula. The predictive equations,
with the coupling and the cavitation plateau, are ours.
"""

from calib.devices.shared import BALANCE, SPEEDS
from calib.formulas.equations import Equations
from calib.model import Values

VENTURI = """
rho = water_density(temperature)
k = area_ratio
j = coupling
C = density_ratio
A1 = pi / 4 * nozzle_diameter**2
A0 = k * A1
H1 = (total_inlet - total_suction) / (rho * g)
H0 = (total_outlet - total_suction) / (rho * g)

free_flow = A0 * v0  # what would be drawn without cavitation
margin = atmospheric_pressure + total_suction - vapour_pressure(temperature)
plateau = limit_area * sqrt(2 * margin / (C * rho))  # the most that cavitation lets through
lower = min(free_flow, plateau)
higher = max(free_flow, plateau)
suction_flow = lower * (1 + (lower / higher)**knee)**(-1 / knee)  # a smooth minimum of the two
lost_pull = j * C * Z0 / Z1 * (v0**2 - (suction_flow / A0)**2)    # on the jet, to cavitation
motive_flow = A1 * sqrt(v1**2 - lost_pull)
shut_off = suction_flow == 0
cavitating = free_flow > plateau

flow_ratio = suction_flow / motive_flow
relative_head = H0 / H1
efficiency = flow_ratio * relative_head / (1 - relative_head)
discharge_coefficient = motive_flow / (pi / 4 * bore**2 * sqrt(2 * g * H1))
"""

TOTAL = """
total_inlet = inlet_pressure
total_outlet = outlet_pressure
total_suction = suction_pressure
"""

# Static readings lack the velocity heads of the paper's (1) and (2), which depend on the flows.
STATIC = """
inlet_speed = motive_flow / (pi / 4 * bore**2)
added_speed = suction_flow / (pi / 4 * bore**2)
suction_speed = suction_flow / (pi / 4 * suction_bore**2)
outlet_momentum = (inlet_speed + C * added_speed) * (inlet_speed + added_speed)
total_inlet = inlet_pressure + rho / 2 * inlet_speed**2
total_outlet = outlet_pressure + rho / 2 * outlet_momentum
total_suction = suction_pressure + rho / 2 * C * suction_speed**2
guess total_inlet = inlet_pressure
guess total_outlet = outlet_pressure
guess total_suction = suction_pressure
"""
EQUATIONS = {
    "total": Equations.read(BALANCE, SPEEDS, VENTURI, TOTAL),
    "static": Equations.read(BALANCE, SPEEDS, VENTURI, STATIC),
}


def equations(v: Values) -> Equations:
    return EQUATIONS[v.get("pressures", "total")]


def stock_flow(area: float, dose: float, strength: float, time: float, share: float) -> float:
    """The paper's (11) in SI: the stock solution that carries `dose` in a `share` of `time`."""
    return area * dose / (strength * share * time)
