"""The same pump at another shaft speed, or in another liquid (ours).

Its pressures at the reference point keep their cavitation number. Heat is left out, so this does
not hold for cryogens or hot water. The lines do not change.
"""

from calib.formulas.equations import Equations
from calib.model.base import Values

RATIOS = """
speed_ratio = given(shaft_speed / reference_speed, 1)
density_ratio = given(rho / reference_density, 1)
head_ratio = density_ratio * speed_ratio**2
p_v = given(liquid_vapour_pressure, vapour_pressure(temperature))
"""
SCALED = {
    "reference_flow": "reference_flow * density_ratio * speed_ratio",
    **{name: f"{name} * head_ratio" for name in ("B1", "pump_rise")},
    **{name: f"{name} * speed_ratio" for name in ("B2", "breakdown_slope")},
    **{name: f"{name} / speed_ratio" for name in ("T_K", "tau_K")},
    **{
        name: f"p_v + ({name} - p_v) * head_ratio"
        for name in ("reference_pressure", "breakdown_pressure", "choke_pressure")
    },
}
# Other authors take other volumes than V0.
NUMBERS = """
tip_speed = shaft_speed * inducer_diameter / 2
annulus = pi / 4 * (inducer_diameter**2 - hub_diameter**2)
V0 = annulus * inducer_diameter / 2
cavitation_number = (p1 - p_v) / (rho * tip_speed**2 / 2)
flow_coefficient = G1 / (rho * annulus * tip_speed)
compliance_number = -rho * tip_speed**2 / (2 * B1_now * V0)
gain_number = shaft_speed * rho * B2_now / B1_now
"""


def is_scaled(v: Values) -> bool:
    return "shaft_speed" in v or "reference_speed" in v or "reference_density" in v


def scaled(pump: Equations) -> Equations:
    steps = (f"scaled_{name} = {formula}" for name, formula in SCALED.items())
    at_speed = pump.renamed({name: f"scaled_{name}" for name in SCALED})
    return at_speed | Equations.read(RATIOS, *steps, NUMBERS)
