"""The injector's quantities, landmarks and charts."""

import operator
from typing import Any

import numpy as np

from calib.arrays import Numeric
from calib.devices.injector.equations import equations
from calib.devices.injector.tables import tables
from calib.devices.shared import COLD_WATER, LOSSES, TEMPERATURE
from calib.errors import InputError
from calib.model import (
    NON_NEGATIVE,
    POSITIVE,
    SHARE,
    Array,
    Axis,
    Chart,
    Landmarks,
    Model,
    Quantity,
    Rule,
    Series,
    StandIn,
    Values,
    best_set,
    dimension,
    typical_row,
)
from calib.model.base import Neglected, nothing
from calib.model.steady import from_equations, steps_of
from calib.units import STANDARD_ATMOSPHERE

GOLDEN, GOLDEN_STEPS = (5**0.5 - 1) / 2, 30  # they place the peak to a millionth of the span


def needs(v: Values) -> tuple[str, ...]:
    if v.get("pressures") != "static":
        return ()
    if "relative_head" in v:  # the velocity heads between the two depend on the flows
        raise InputError(
            'relative_head is of total heads, so with pressures = "static" it cannot stand in for '
            "outlet_pressure. In a record, give outlet_pressure, or compute it from the column "
            'under another name, as in columns = { h = "relative_head" }. To predict, add '
            '--solve outlet_pressure --for "relative_head=…".'
        )
    return "bore", "suction_bore"


def landmarks(v: Values) -> dict[str, Array]:
    """The shut-off point, and the peak of η between it and h = 0, by golden section.

    Nothing is drawn from h = lift(0)/Z1 up. There the jet's speed is that of the nozzle alone.
    """
    Z1, closed_lift = steps_of(INJECTOR, v, "Z1", "closed_lift")
    h, suction = closed_lift / Z1, v["suction_pressure"]
    # A static gauge misses the velocity head in the bore, which is this share of the inlet's head.
    missed = (v["nozzle_diameter"] / v["bore"]) ** 4 / Z1 if v["pressures"] == "static" else 0.0
    drive = (v["inlet_pressure"] - suction) / (1 - missed)
    drive = np.where(drive > 0, drive, np.nan)
    low, shut_off = suction - missed * drive, suction + (h - missed) * drive

    def efficiency(outlet: Array) -> Numeric:
        return steps_of(INJECTOR, v, "efficiency", outlet_pressure=outlet)[0]

    high, best = shut_off, low + GOLDEN * (shut_off - low)
    top = efficiency(best)
    for _ in range(GOLDEN_STEPS):
        trial = low + high - best
        value = efficiency(trial)
        is_better = value > top
        worse, best = np.where(is_better, best, trial), np.where(is_better, trial, best)
        low, high = np.where(worse < best, worse, low), np.where(worse < best, high, worse)
        top = np.fmax(top, value)
    peak = INJECTOR.run_in_full({**v, "outlet_pressure": best})
    return {
        f"peak_{name}": peak[name] for name in ("efficiency", "flow_ratio", "relative_head")
    } | {
        "peak_outlet_pressure": best,
        "shut_off_head": h + 0 * drive,
        "shut_off_pressure": shut_off,
    }


def charts(v: Values, readings: Values) -> list[Chart]:
    def sweep(inlet: Numeric) -> dict[str, Any]:
        row = typical_row(v) | {"inlet_pressure": inlet}
        row["outlet_pressure"] = inlet * np.linspace(0, 0.95, 120)
        return row | INJECTOR.run(row)

    flows = readings.get("suction_flow", np.nan)
    inlet, outlet, flows = np.broadcast_arrays(
        *(np.atleast_2d(x)[0] for x in (v["inlet_pressure"], v["outlet_pressure"], flows))
    )
    tested = np.unique(inlet)
    in_steps = len(tested) <= 12
    suction = [] if in_steps else [Series("record", outlet, flows, "points")]
    for level in tested if in_steps else np.quantile(tested, [0, 0.25, 0.5, 0.75, 1]):
        curve = sweep(level)
        suction.append(Series("", curve["outlet_pressure"], curve["suction_flow"], "line", level))
        if in_steps:
            here = inlet == level
            suction.append(Series("", outlet[here], flows[here], "points", level))

    middle = sweep(np.median(inlet))
    bore = best_set(middle).get("bore", middle["nozzle_diameter"])
    ratios = INJECTOR.derive(middle)
    (discharge,) = steps_of(INJECTOR, middle, "discharge_coefficient", bore=bore)
    drawing = np.atleast_2d(middle["suction_flow"])[0] > 0
    curves = {
        "relative head h": ratios["relative_head"],
        "efficiency η": ratios["efficiency"],
        f"μ on the {'bore' if 'bore' in v else 'nozzle'}": discharge,
    }
    q = np.atleast_2d(ratios["flow_ratio"])[0][drawing]
    relative = [Series(name, q, np.atleast_2d(y)[0][drawing]) for name, y in curves.items()]
    return [
        Chart(
            "Suction at each inlet pressure",
            Axis("outlet pressure", "Pa", "outlet_pressure"),
            Axis("suction flow", "m^3/s", "suction_flow"),
            suction,
            family=Axis("inlet pressure", "Pa", "inlet_pressure"),
        ),
        Chart(
            "Ratios at the median inlet pressure", Axis("flow ratio q"), Axis("h, η, μ"), relative
        ),
    ]


FLOW_RATIO = Quantity("flow_ratio", "1", "q: suction over motive flow", NON_NEGATIVE)
RELATIVE_HEAD = Quantity("relative_head", "1", "h: outlet over inlet head, above the suction's")

_DECLARED = Model(
    name="injector",
    summary="A Venturi fertiliser injector, with its cavitation plateau",
    inputs=(
        Quantity("inlet_pressure", "Pa", "pressure at the inlet", datum="gauge"),
        Quantity("outlet_pressure", "Pa", "pressure at the outlet", datum="gauge"),
        Quantity("suction_pressure", "Pa", "pressure at the port", default=0.0, datum="gauge"),
    ),
    parameters=(
        dimension("nozzle_diameter", "m", "diameter of the jet", 0.007),
        Quantity(
            "area_ratio", "1", "k: drawn stream's area over the jet's", POSITIVE, (0.01, 10), 0.3
        ),
        *LOSSES,
        Quantity(
            "coupling", "1", "j: share of the suction drop at the jet", SHARE, SHARE, 0.5, 1.0
        ),
        Quantity("density_ratio", "1", "C: stock over water", POSITIVE, (0.5, 2), 1.0, 1.0),
        dimension("limit_area", "m^2", "effective area of the cavitation plateau", 6e-6),
        Quantity(
            "knee", "1", "sharpness of the turn onto the plateau", POSITIVE, (1, 50), 6.0, 8.0
        ),
        Quantity(
            "atmospheric_pressure",
            "Pa",
            "pressure of the air",
            POSITIVE,
            (5e4, 1.1e5),
            STANDARD_ATMOSPHERE,
            STANDARD_ATMOSPHERE,
            datum="absolute",
        ),
        Quantity("bore", "m", "bore of the connections", POSITIVE, if_absent="no μ"),
        Quantity("suction_bore", "m", "bore of the suction tube", POSITIVE, if_absent="not used"),
        Quantity(
            "pressures", "", "what the gauges read", default="total", choices=("total", "static")
        ),
        TEMPERATURE,
    ),
    outputs=(
        Quantity("motive_flow", "m^3/s", "flow through the nozzle", NON_NEGATIVE),
        Quantity("suction_flow", "m^3/s", "flow of stock solution", NON_NEGATIVE, liquid="stock"),
    ),
    evaluate=nothing,
    equations=equations,
    assumptions=(
        "A one-dimensional balance of momentum and energy, whose suction turns smoothly onto a "
        "cavitation plateau. The ratios are those of Sushko and Chyzhykov (2023); the "
        "predictive equations are calib's.",
        "Pressures are gauge. They are total pressures, which include the velocity head, unless "
        "the option pressures is static. Nothing flows back through the suction port.",
    ),
    flags={"shut_off": "shut off", "cavitating": "cavitating"},
    rules=(
        Rule(("nozzle_diameter", "bore"), operator.lt, "nozzle_diameter must be less than bore"),
    ),
    needs=needs,
    derived=(
        FLOW_RATIO,
        RELATIVE_HEAD,
        Quantity("efficiency", "1", "η = q·h/(1 − h)"),
        Quantity("discharge_coefficient", "1", "μ: motive flow over the ideal flow of the bore"),
    ),
    stand_ins=(
        StandIn(
            RELATIVE_HEAD,
            "outlet_pressure",
            "suction_pressure + relative_head * (inlet_pressure - suction_pressure)",
        ),
        StandIn(FLOW_RATIO, "suction_flow"),
        StandIn(FLOW_RATIO, "motive_flow"),
    ),
    charts=charts,
    neglected=(
        COLD_WATER,
        Neglected("suction_pressure", "stock that is lifted by 0.5 m", lambda _: -5e3, '"0 kPa"'),
    ),
    landmarks=Landmarks(
        "outlet_pressure",
        (
            Quantity("peak_efficiency", "1", "the largest η at an inlet pressure"),
            Quantity("peak_flow_ratio", "1", "q at that peak"),
            Quantity("peak_relative_head", "1", "h at that peak"),
            Quantity("peak_outlet_pressure", "Pa", "outlet pressure at that peak", datum="gauge"),
            Quantity("shut_off_head", "1", "h from which nothing is drawn"),
            Quantity("shut_off_pressure", "Pa", "outlet pressure at that h", datum="gauge"),
        ),
        landmarks,
    ),
    tables=tables,
)
INJECTOR = from_equations(_DECLARED)
