"""The momentum balance of a jet pump, which the three steady devices share.

A motive jet (area A1, speed v1) and a drawn stream (A0, v0) mix in a chamber of area A1 + A0.
Heads are total heads over the suction head, in units of v1²/2g, and r = v0/v1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.model import GRAVITY, loss_coefficient

LOSSES = (
    loss_coefficient("zeta_nozzle", "loss of the motive stream, on the jet's speed", 0.05, 2),
    loss_coefficient("zeta_suction", "loss of the drawn stream, on its own speed", 0.1),
    loss_coefficient("zeta_mixing", "loss after mixing, on the chamber speed", 0.2, 2),
)


@dataclass(frozen=True)
class Balance:
    k: Any  # A0/A1
    Z1: Any  # one plus the losses of the motive stream
    Z0: Any  # one plus the losses of the drawn stream
    K: Any  # one plus the losses after mixing
    j: Any = 1.0  # share of the drawn stream's pressure drop that the nozzle exit feels
    C: Any = 1.0  # density of the drawn liquid over that of the motive one

    @property
    def shares(self) -> tuple[Any, Any]:
        """The parts a and b of the chamber that the jet and the drawn stream fill."""
        a = 1 / (1 + self.k)
        return a, 1 - a

    def lift(self, r: Any) -> Any:
        """The outlet head."""
        (a, b), C = self.shares, self.C
        return 2 * a + C * (2 * b - self.Z0) * r**2 - self.K * (a + b * r) * (a + C * b * r)

    def drive(self, r: Any) -> Any:
        """The inlet head."""
        return self.Z1 - self.j * self.C * self.Z0 * r**2

    def speeds(self, inlet_head: Any, outlet_head: Any) -> tuple[Any, Any]:
        """v1 and v0 under heads in metres, or NaN where there is no solution.

        Where nothing is drawn the suction port counts as closed (ours), and v0 is zero.
        """
        (a, b), K, C = self.shares, self.K, self.C
        s = outlet_head / inlet_head
        closed_lift = 2 * a - K * a**2
        c2 = C * (2 * b - K * b**2 - self.Z0 * (1 - self.j * s))
        c1 = -K * a * b * (1 + C)
        c0 = np.maximum(closed_lift - s * self.Z1, 0)
        r = 2 * c0 / (np.sqrt(c1**2 - 4 * c2 * c0) - c1)
        jet_head = np.where(
            c0 > 0, inlet_head / self.drive(r), (inlet_head - outlet_head) / (self.Z1 - closed_lift)
        )
        solved = (inlet_head > 0) & (s < 1) & (jet_head > 0) & np.isfinite(jet_head)
        v1 = np.sqrt(2 * GRAVITY * np.where(solved, jet_head, np.nan))
        return v1, r * v1

    def losses(self, r: Any) -> dict[str, Any]:
        """Where the power goes when j = C = 1, over Q1·v1²/2g."""
        a, b = self.shares
        u, chamber = self.k * r, a + b * r
        return {
            "motive line": self.Z1 - 1,
            "suction port": u * (self.Z0 - 1) * r**2,
            "mixing": (1 - chamber) ** 2 + u * (r - chamber) ** 2,
            "chamber and outlet": (1 + u) * (self.K - 1) * chamber**2,
        }
