"""What several devices share: the water, the walls, and the momentum balance of a jet pump."""

from calib.formulas.water import LIQUID
from calib.model.base import NON_NEGATIVE, Neglected, Quantity, loss_coefficient

TEMPERATURE = Quantity("temperature", "K", "water temperature", LIQUID, LIQUID, 293.15, 293.15)
COLD_WATER = Neglected("temperature", "water at 10 °C and not 20 °C", lambda _: -10.0, '"20 degC"')
ROUGHNESS = Quantity("roughness", "m", "wall roughness", NON_NEGATIVE, (0.0, 5e-3), 1e-5)
LOSSES = (
    loss_coefficient("zeta_nozzle", "loss of the motive stream, on the jet's speed", 0.05, 2),
    loss_coefficient("zeta_suction", "loss of the drawn stream, on its own speed", 0.1),
    loss_coefficient("zeta_mixing", "loss after mixing, on the chamber speed", 0.2, 2),
)

# A motive jet (area A1, speed v1) and a drawn stream (A0, v0) mix in a chamber of area A1 + A0.
# A device supplies k = A0/A1 and r = v0/v1, and may replace any line here with its own.
BALANCE = """
Z1 = 1 + zeta_nozzle   # one plus the losses of the motive stream
Z0 = 1 + zeta_suction  # one plus the losses of the drawn stream
K = 1 + zeta_mixing    # one plus the losses after mixing
C = 1                  # the density of the drawn liquid over that of the motive one
j = 1                  # the share of the drawn stream's drop in pressure that the jet feels
a = 1 / (1 + k)        # the share of the chamber that the jet fills
b = 1 - a              # the share that the drawn stream fills
mixed = K * (a + b * r) * (a + C * b * r)
lift = 2 * a + C * (2 * b - Z0) * r**2 - mixed  # outlet over suction head, in units of v1^2/2g
drive = Z1 - j * C * Z0 * r**2                  # inlet over suction head, in the same units
"""

# The speeds under the heads H1 at the inlet and H0 at the outlet, both over the suction's.
# That the suction port counts as closed where nothing is drawn is ours.
SPEEDS = """
s = H0 / H1
closed_lift = 2 * a - K * a**2  # the lift with nothing drawn
c2 = C * (2 * b - K * b**2 - Z0 * (1 - j * s))
c1 = -K * a * b * (1 + C)
c0 = max(closed_lift - s * Z1, 0)                # zero where nothing is drawn
r = 2 * c0 / (sqrt(c1**2 - 4 * c2 * c0) - c1)    # v0/v1, from lift = s * drive
jet_head = where(c0 > 0, H1 / drive, (H1 - H0) / (Z1 - closed_lift))
v1 = where((H1 > 0) * (s < 1) * (drive > 0), sqrt(2 * g * jet_head), nan)  # the jet's speed
v0 = r * v1                                      # the drawn stream's speed
"""

# Where the power goes when j = C = 1, over Q1·v1²/2g. The mixing loss is the regulator paper's.
POWER = """
chamber_speed = a + b * r
motive_line = Z1 - 1
suction_port = k * r * (Z0 - 1) * r**2
mixing = (1 - chamber_speed)**2 + k * r * (r - chamber_speed)**2
chamber_and_outlet = (1 + k * r) * (K - 1) * chamber_speed**2
"""
PLACES_OF_LOSS = ("motive_line", "suction_port", "mixing", "chamber_and_outlet")
