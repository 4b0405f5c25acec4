"""The feed system's named quantities, and their packing for the compiled solver."""

from collections.abc import Sequence

import numpy as np

from calib.arrays import Array, Numeric
from calib.devices.feed.line import MOST_MODES, RIGID
from calib.devices.shared import TEMPERATURE
from calib.formulas.equations import OWN
from calib.formulas.graph import CONSTANTS
from calib.model.base import (
    ANY,
    NEGATIVE,
    NON_NEGATIVE,
    POSITIVE,
    SHARE,
    Quantity,
    Span,
    Values,
    dimension,
)


def _pressure(name: str, meaning: str, start: float, if_absent: str | None = None) -> Quantity:
    span = (start / 30, start * 30)
    return Quantity(
        name, "Pa", meaning, NON_NEGATIVE, span, start, None, if_absent, datum="absolute"
    )


def _neutral(name: str, unit: str, meaning: str, limits: Span, span: Span) -> Quantity:
    """An optional coefficient, whose default leaves the model as it is."""
    return Quantity(name, unit, meaning, limits, span, sum(span) / 20, default=0.0)


INPUTS = (
    Quantity("time", "s", "time of the reading"),
    Quantity("piston_flow", "kg/s", "logged flow that the piston pushes in", if_absent="none"),
    _pressure("tank_pressure", "logged pressure in the tank", 5e4, "steady"),
)
OUTPUTS = (
    Quantity(
        "inlet_pressure",
        "Pa",
        "p1, at the pump's inlet or at its tap",
        NON_NEGATIVE,
        datum="absolute",
    ),
    Quantity("outlet_pressure", "Pa", "p2, at its outlet", NON_NEGATIVE, datum="absolute"),
    Quantity("inlet_flow", "kg/s", "G1, in the feed line"),
    Quantity("outlet_flow", "kg/s", "G2, in the discharge line"),
    Quantity("cavity_volume", "m^3", "V, of the cavities", NON_NEGATIVE),
)
RESULTS = (*(quantity.name for quantity in OUTPUTS), "choked")
PARAMETERS = (
    Quantity("B1", "Pa/m^3", "elasticity of the cavities", NEGATIVE, (-1e13, -1e7), -1e10),
    Quantity("B2", "Pa*s/kg", "cavitation resistance", ANY, (-1e7, -1e2), -5e4),
    Quantity("T_K", "s", "time constant of the cavities", NON_NEGATIVE, (1e-4, 0.2), 5e-3),
    _neutral(
        "tau_K", "s", "lag of the cavities' pressure behind the inlet's", NON_NEGATIVE, (0, 2e-3)
    ),
    Quantity("B1_exponent", "1", "power of the margin in B1", (1.001, np.inf), (1.05, 4), 1.5),
    Quantity("B2_exponent", "1", "power of the margin in B2", ANY, (0, 5), 2.0),
    Quantity("T_K_exponent", "1", "inverse power of the margin in T_K", ANY, (0, 4), 1.0),
    Quantity("B2_fade", "1", "how fast B2 fades at a large margin", ANY, (0, 3), 0.5),
    _pressure("reference_pressure", "inlet pressure at which B1, B2 and T_K hold", 4e4),
    Quantity("reference_flow", "kg/s", "flow at which they hold", POSITIVE, (0.01, 1e3), 5.0),
    _pressure("breakdown_pressure", "inlet pressure at which the head breaks down", 2e3),
    _neutral(
        "breakdown_slope", "Pa*s/kg", "growth of breakdown_pressure with the flow", ANY, (-1e4, 1e4)
    ),
    _pressure("choke_pressure", "inlet pressure that chokes the reference flow", 2.5e4),
    Quantity("pump_rise", "Pa", "pressure rise without cavities", POSITIVE, (1e4, 1e8), 3e6),
    Quantity("head_drop", "1", "share of the rise lost at breakdown", SHARE, SHARE, 0.05),
    Quantity("pump_inertance", "1/m", "inertance of the pump", NON_NEGATIVE, (0, 1e5), 2e3),
    dimension("inducer_diameter", "m", "outer diameter of the inducer", 0.05),
    dimension("hub_diameter", "m", "diameter of its hub", 0.015),
    dimension("inducer_pitch", "m", "its pitch at the inlet", 0.03),
    dimension("feed_length", "m", "length of the feed line", 1.0),
    dimension("feed_bore", "m", "bore of the feed line", 0.05),
    Quantity(
        "feed_resistance", "Pa*s^2/kg^2", "feed line's loss over G1²", NON_NEGATIVE, (0, 1e5), 200.0
    ),
    _neutral("backflow_inertance", "1/m", "inertance of the backflow", NON_NEGATIVE, (0, 2e3)),
    Quantity("discharge_resistance", "Pa*s^2/kg^2", "loss over G2²", NON_NEGATIVE, (1e2, 1e8), 1e5),
    Quantity("discharge_inertance", "1/m", "inertance of the outlet", POSITIVE, (10, 1e6), 1e4),
    Quantity("density", "kg/m^3", "of the liquid", POSITIVE, (50, 2e3), 1e3, if_absent="water's"),
    _pressure("steady_pressure", "the run's inlet pressure at rest", 4e4, "reference_pressure"),
    Quantity(
        "steady_flow",
        "kg/s",
        "the run's flow at rest",
        POSITIVE,
        (0.01, 1e3),
        5.0,
        None,
        "reference_flow",
    ),
    _neutral("initial_pressure_offset", "Pa", "added to p at the start", ANY, (-1e5, 1e5)),
    _neutral("initial_flow_offset", "kg/s", "added to G1 at the start", ANY, (-2, 2)),
    _neutral("initial_outlet_flow_offset", "kg/s", "added to G2 at the start", ANY, (-1, 1)),
    Quantity(
        "start_time",
        "s",
        "when the run starts",
        if_absent="0; in a fit, the first time",
        instant=True,
    ),
    Quantity("accuracy", "1", "the solver's relative error a step", (1e-13, 1e-3), default=1e-8),
    Quantity("tank_drift", "Pa", "RMS wander of the tank pressure", NON_NEGATIVE, if_absent="none"),
    Quantity("tank_drift_step", "s", "time between its knots", POSITIVE, default=0.05),
    TEMPERATURE,
    _neutral("tank_ramp", "Pa/s", "steady change of the tank pressure", ANY, (-1e5, 1e5)),
    Quantity(
        "wave_speed",
        "m/s",
        'in the feed line, or "rigid"',
        POSITIVE,
        (50, 2000),
        1200.0,
        if_absent=RIGID,
        words=(RIGID,),
    ),
    Quantity(
        "line_damping",
        "1",
        "damping ratio of the line's quarter wave",
        SHARE,
        (1e-3, 0.3),
        0.01,
        0.01,
    ),
    Quantity(
        "line_modes", "1", "acoustic modes of the feed line", (1, MOST_MODES), if_absent="enough"
    ),
    _neutral("tap_distance", "m", "from the pump to the inlet's transducer", NON_NEGATIVE, (0, 2)),
    Quantity("shaft_speed", "rad/s", "of the run", POSITIVE, if_absent="reference_speed"),
    Quantity(
        "reference_speed",
        "rad/s",
        "at which the pump's values hold",
        POSITIVE,
        if_absent="shaft_speed",
    ),
    Quantity(
        "reference_density",
        "kg/m^3",
        "of the liquid that they hold for",
        POSITIVE,
        if_absent="density",
    ),
    _pressure("liquid_vapour_pressure", "of the liquid, for similarity", 2e3, "water's"),
    Quantity(
        "drive_frequency",
        "Hz",
        "of a frequency-response test",
        NON_NEGATIVE,
        if_absent="no response",
    ),
)


def value_of(v: Values, name: str) -> Numeric:
    """What a name in the equations stands for. An optional quantity that is absent has no value."""
    name = name.removesuffix(OWN)
    return v[name] if name in v else CONSTANTS.get(name, np.nan)


def start_of(v: Values) -> Numeric:
    return v["start_time"] if "start_time" in v else min(0.0, float(np.min(v["time"])))


def as_table(values: Sequence[Numeric], sets: int) -> Array:
    """One column for each value, which is a number or has shape (sets, 1)."""
    table = np.empty((sets, len(values)))
    varying = [k for k, value in enumerate(values) if type(value) is not float]
    table[:] = [value if type(value) is float else 0.0 for value in values] if varying else values
    for k in varying:
        table[:, k : k + 1] = values[k]
    return table
