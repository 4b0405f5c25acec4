"""A jet pump on a bench that records both flows."""

import operator

import numpy as np

from calib.devices.balance import LOSSES, Balance
from calib.devices.water import TEMPERATURE
from calib.model import (
    GRAVITY,
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Axis,
    Chart,
    Model,
    Quantity,
    Rule,
    Series,
    Values,
    circle_area,
    dimension,
    typical_row,
)


def evaluate(v: Values) -> dict[str, Array]:
    nozzle = circle_area(v["nozzle_diameter"])
    k = circle_area(v["chamber_diameter"]) / nozzle - 1
    balance = Balance(k, 1 + v["zeta_nozzle"], 1 + v["zeta_suction"], 1 + v["zeta_mixing"])
    r = np.where(k > 0, v["suction_flow"] / (k * v["motive_flow"]), np.nan)
    jet_head = _jet_head(v)
    return {"head_rise": balance.lift(r) * jet_head, "motive_head": balance.drive(r) * jet_head}


def _jet_head(v: Values) -> Array:
    return np.asarray((v["motive_flow"] / circle_area(v["nozzle_diameter"])) ** 2 / (2 * GRAVITY))


def derive(v: Values) -> dict[str, Array]:
    q, h = np.divide(v["suction_flow"], v["motive_flow"]), v["head_rise"] / v["motive_head"]
    return {"flow_ratio": q, "relative_head": h, "efficiency": q * h / (1 - h)}


def charts(v: Values, readings: Values) -> list[Chart]:
    if "head_rise" not in readings:
        return []
    ratio = np.broadcast_to(v["suction_flow"] / v["motive_flow"], readings["head_rise"].shape)
    by_row = np.ndim(v["nozzle_diameter"]) == 1
    series = [
        Series("record", ratio, np.atleast_2d(readings["head_rise"] / _jet_head(v))[0], "points")
    ]
    for nozzle in np.unique(v["nozzle_diameter"])[:6] if by_row else [v["nozzle_diameter"]]:
        tested = ratio[v["nozzle_diameter"] == nozzle] if by_row else ratio
        q = np.linspace(0, 1.1 * tested.max(), 50)
        sweep = typical_row(v) | {"nozzle_diameter": nozzle}
        sweep["suction_flow"] = q * sweep["motive_flow"]
        label = f"nozzle {1e3 * np.ravel(nozzle)[0]:.3g} mm"
        series.append(Series(label, q, evaluate(sweep)["head_rise"] / _jet_head(sweep)))
    x, y = Axis("suction flow / motive flow"), Axis("head rise / (v₁²/2g)")
    return [Chart("Characteristic", x, y, series)]


JET_PUMP = Model(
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
    evaluate=evaluate,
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
    derive=derive,
    charts=charts,
)
MODEL = JET_PUMP
