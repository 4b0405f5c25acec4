"""A cavitating pump between two lines, after a paper on the hard excitation of cavitation
self-oscillations in a rocket engine's feed system. docs/feed-system.md says which laws are ours.
"""

import operator

import numpy as np

from calib.arrays import Array
from calib.devices.feed.charts import charts
from calib.devices.feed.dynamics import DYNAMICS
from calib.devices.feed.forcing import knots, pulse_quantities
from calib.devices.feed.guess import guess
from calib.devices.feed.own_laws import LAWS
from calib.devices.feed.quantities import PARAMETERS
from calib.devices.feed.tables import DERIVED, LANDMARKS, at_the_operating_point, tables
from calib.model.base import NON_NEGATIVE, Model, Quantity, Rule, Values


# Numba is imported only by what runs the model, since that takes a while.
def evaluate(v: Values) -> dict[str, Array]:
    from calib.devices.feed.solver import solve

    return solve(v)


def derive(v: Values) -> dict[str, Array]:
    """A run has one operating point, so its first row serves for all."""
    found = at_the_operating_point({n: x[..., :1] if np.ndim(x) else x for n, x in v.items()})
    return {quantity.name: found[quantity.name] for quantity in DERIVED}


FEED_SYSTEM = Model(
    name="feed-system",
    summary="A cavitating pump between two lines, in self-oscillation",
    inputs=(Quantity("time", "s", "time of the reading"),),
    parameters=PARAMETERS,
    outputs=(
        Quantity("inlet_pressure", "Pa", "p1, at the pump's inlet", NON_NEGATIVE, datum="absolute"),
        Quantity("outlet_pressure", "Pa", "p2, at its outlet", NON_NEGATIVE, datum="absolute"),
        Quantity("inlet_flow", "kg/s", "G1, in the feed line"),
        Quantity("outlet_flow", "kg/s", "G2, in the discharge line"),
        Quantity("cavity_volume", "m^3", "V, of the cavities", NON_NEGATIVE),
    ),
    evaluate=evaluate,
    flags={"choked": "choked"},
    rules=(
        Rule(
            ("hub_diameter", "inducer_diameter"),
            operator.lt,
            "hub_diameter must be less than inducer_diameter",
        ),
        *(
            Rule(
                ("breakdown_pressure", name), operator.lt, f"{name} must exceed breakdown_pressure"
            )
            for name in ("reference_pressure", "steady_pressure")
        ),
    ),
    derived=DERIVED,
    of_run=("initial_", "pulse", "start_time", "steady_", "tank_drift"),
    operating_point=("reference_pressure", "reference_flow", "steady_pressure", "steady_flow"),
    settings=("tank_drift", "tank_drift_step"),
    landmarks=LANDMARKS,
    tables=tables,
    derive=derive,
    charts=charts,
    is_cheap=False,
    step=1e-3,
    guess=guess,
    knots=knots,
    replaceable=LAWS,
    of_laws=frozenset(
        {
            "B1",
            "B2",
            "T_K",
            "B1_exponent",
            "B2_exponent",
            "T_K_exponent",
            "B2_fade",
            "choke_pressure",
        }
    ),
    dynamics=DYNAMICS,
    repeated=pulse_quantities,
    repeated_example=("pulse1_start",),
    # Near the threshold of the large cycle a run magnifies the solver's error a thousandfold.
    # In a derivative that would pass for information, and make the error bars too small.
    implied=lambda v: {"start_time": float(np.min(v["time"])), "accuracy": 1e-12},
    rough={"accuracy": 1e-8},
)
MODEL = FEED_SYSTEM
