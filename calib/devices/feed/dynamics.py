"""What shakes a feed system's bench, and how the filter gets at its equations. It is all ours."""

from collections.abc import Callable

import numpy as np

from calib.arrays import Array
from calib.devices.feed.forcing import FLOW, SINE, TANK, forcing_at
from calib.devices.feed.guess import first_crest
from calib.devices.feed.own_laws import laws_in
from calib.devices.feed.quantities import constants
from calib.model.base import Disturbance, Dynamics, Values, batch_size


def _kernel(v: Values) -> Callable[..., int]:
    from calib.devices.feed.filtering import kernel

    return laws_in(v).module.filtered if laws_in(v).own else kernel()


def _drive(v: Values, times: Array) -> Array:
    kinds = ((FLOW, SINE), (TANK,))
    return np.stack([forcing_at(v, times, batch_size(v), kind) for kind in kinds], axis=-1)


def _fastest_rate(v: Values) -> float:
    from calib.devices.feed.linear import eigenvalues

    return float(np.nan_to_num(np.abs(eigenvalues(v))).max())


DYNAMICS = Dynamics(
    states=3,
    kernel=_kernel,
    constants=lambda v: constants(v, laws_in(v).constants),
    disturbances=(
        Disturbance(
            "shed_flow",
            "kg/s",
            "the flow that the cavities shed",
            lambda v: 0.002 * v["reference_flow"],
            usual_cycles=0.03,
        ),
        Disturbance(
            "tank_pressure",
            "Pa",
            "the tank pressure's wander",
            lambda v: 0.005 * v["reference_pressure"],
            usual_cycles=5.0,
        ),
    ),
    drive=_drive,
    first_state=("initial_pressure_offset", "initial_flow_offset", "initial_outlet_flow_offset"),
    fastest_rate=_fastest_rate,
    opens_at=first_crest,
)
