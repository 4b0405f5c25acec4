"""A jet pump on a bench that records both flows."""

import operator

import numpy as np

from calib.devices.shared import BALANCE, LOSSES, TEMPERATURE
from calib.formulas.equations import Equations
from calib.model import (
    NON_NEGATIVE,
    POSITIVE,
    Axis,
    Chart,
    Model,
    Quantity,
    Rule,
    Series,
    Values,
    dimension,
    typical_row,
)
from calib.model.base import nothing
from calib.model.steady import from_equations, steps_of

JET = """
A1 = pi / 4 * nozzle_diameter**2
k = (chamber_diameter / nozzle_diameter)**2 - 1  # the drawn stream's area over the jet's
flow_ratio = suction_flow / motive_flow
r = where(k > 0, flow_ratio / k, nan)            # the drawn stream's speed over the jet's
jet_head = (motive_flow / A1)**2 / (2 * g)
head_rise = lift * jet_head
motive_head = drive * jet_head
relative_head = head_rise / motive_head
efficiency = flow_ratio * relative_head / (1 - relative_head)
"""
EQUATIONS = Equations.read(BALANCE, JET)


def equations(_: Values) -> Equations:
    return EQUATIONS


def charts(v: Values, readings: Values) -> list[Chart]:
    if "head_rise" not in readings:
        return []
    ratio = np.broadcast_to(v["suction_flow"] / v["motive_flow"], readings["head_rise"].shape)
    by_row = np.ndim(v["nozzle_diameter"]) == 1
    lift = readings["head_rise"] / steps_of(JET_PUMP, v, "jet_head")[0]
    series = [Series("record", ratio, np.atleast_2d(lift)[0], "points")]
    for nozzle in np.unique(v["nozzle_diameter"])[:6] if by_row else [v["nozzle_diameter"]]:
        tested = ratio[v["nozzle_diameter"] == nozzle] if by_row else ratio
        q = np.linspace(0, 1.1 * tested.max(), 50)
        sweep = typical_row(v) | {"nozzle_diameter": nozzle}
        sweep["suction_flow"] = q * sweep["motive_flow"]
        label = f"nozzle {1e3 * np.ravel(nozzle)[0]:.3g} mm"
        series.append(Series(label, q, steps_of(JET_PUMP, sweep, "lift")[0]))
    x, y = Axis("suction flow / motive flow"), Axis("head rise / (v₁²/2g)")
    return [Chart("Characteristic", x, y, series)]


_DECLARED = Model(
    name="jet-pump",
    summary="A jet pump on a bench that records both flows",
    inputs=(
        Quantity("motive_flow", "m^3/s", "flow through the nozzle", POSITIVE),
        Quantity("suction_flow", "m^3/s", "drawn flow", NON_NEGATIVE),
    ),
    parameters=(
        dimension("nozzle_diameter", "m", "diameter of the jet", 0.01),
        dimension("chamber_diameter", "m", "diameter of the mixing chamber", 0.04),
        *LOSSES,
        TEMPERATURE,
    ),
    outputs=(
        Quantity("head_rise", "m", "total head at the outlet over that at the suction"),
        Quantity("motive_head", "m", "total head at the inlet over that at the suction"),
    ),
    evaluate=nothing,
    equations=equations,
    assumptions=(
        "A one-dimensional balance of momentum and energy for a jet pump, with constant loss "
        "coefficients and no cavitation. Heads are total heads.",
    ),
    rules=(
        Rule(
            ("nozzle_diameter", "chamber_diameter"),
            operator.lt,
            "nozzle_diameter must be smaller than chamber_diameter",
        ),
    ),
    derived=(
        Quantity("flow_ratio", "1", "q: suction over motive flow"),
        Quantity("relative_head", "1", "h: head_rise over motive_head"),
        Quantity("efficiency", "1", "η = q·h/(1 − h)"),
    ),
    charts=charts,
)
JET_PUMP = from_equations(_DECLARED)
