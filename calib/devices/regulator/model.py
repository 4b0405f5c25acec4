"""The injection outlet of an irrigation canal.

Snezhko and Kobozev (2023), doi:10.26897/1997-6011-2023-5-111-117. Ours: the friction law,
`zeta_chamber`, the diffuser terms, and the branch on which nothing is drawn.
"""

import operator
from functools import partial
from typing import Any

import numpy as np

from calib.devices.balance import Balance
from calib.devices.friction import ROUGHNESS, friction_factor
from calib.devices.regulator.tables import tables
from calib.devices.water import TEMPERATURE, water
from calib.model import (
    NON_NEGATIVE,
    POSITIVE,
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
    circle_diameter,
    dimension,
    loss_coefficient,
    typical_row,
)

MOST_ITERATIONS = 100


def evaluate(v: Values) -> dict[str, Array]:
    H1 = v["upstream_level"] - v["well_level"]
    H0 = v["downstream_level"] - v["well_level"]
    A1 = v["nozzle_area"]
    A0 = np.where(v["chamber_area"] > A1, v["chamber_area"] - A1, np.nan)

    # Friction depends on the flows. Start from a jet of 1 m/s.
    Q1, Q0 = A1, 0.0
    for _ in range(MOST_ITERATIONS):
        v1, v0 = balance_at(v, Q1, Q0).speeds(H1, H0)
        unsettled = np.abs(A1 * v1 / Q1 - 1) > 1e-12
        Q1, Q0 = A1 * v1, A0 * v0
        if not unsettled.any():
            break
    return {
        "motive_flow": np.where(unsettled, np.nan, Q1),
        "injected_flow": np.where(unsettled, np.nan, Q0),
        "shut_off": Q0 == 0,
        "air_drawn_in": np.less(v["well_level"], v.get("port_top", -np.inf)),
        "free_outlet": np.less(v["downstream_level"], v.get("outlet_top", -np.inf)),
    }


def balance_at(v: Values, Q1: Any, Q0: Any) -> Balance:
    """The jet-pump balance, with the friction of these flows."""
    A1, A2 = v["nozzle_area"], v["chamber_area"]
    A0 = A2 - A1
    pipe = _friction(v, Q1, v["pipe_area"], v["pipe_length"])
    chamber = _friction(v, Q1 + Q0, A2, v["chamber_length"])
    outlet = (A2 / v.get("outlet_area", A2)) ** 2
    return Balance(
        k=A0 / A1,
        Z1=1 + v["zeta_nozzle"] + (v["zeta_entry"] + pipe) * (A1 / v["pipe_area"]) ** 2,
        Z0=1 + v["zeta_port"] * (A0 / v["port_area"]) ** 2 + v["zeta_expansion"] * (A0 / A1) ** 2,
        K=1 + chamber + v["zeta_chamber"] + v["zeta_diffuser"] + outlet,
    )


def _friction(v: Values, flow: Any, area: Any, length: Any) -> Any:
    diameter = circle_diameter(area)
    return friction_factor(_reynolds(v, flow, area), v["roughness"] / diameter) * length / diameter


def _reynolds(v: Values, flow: Any, area: Any) -> Any:
    return flow / area * circle_diameter(area) / water(v["temperature"]).viscosity


def characteristic(balance: Balance, u: Any) -> Any:
    """The relative head h(u; k) at the injection ratio u."""
    r = u / balance.k
    return balance.lift(r) / (balance.drive(r) - balance.lift(r))


def shut_off_head(v: Values) -> Any:
    """The relative head at which injection stops, under the drop in `v`."""
    drop = v["upstream_level"] - v["downstream_level"]
    closed = evaluate({**v, "well_level": v["downstream_level"] - 1e3 * drop})
    return characteristic(balance_at(v, closed["motive_flow"], 0.0), 0.0)


def landmarks(v: Values) -> dict[str, Array]:
    h, drop = shut_off_head(v), v["upstream_level"] - v["downstream_level"]
    return {"shut_off_head": h, "shut_off_level": v["downstream_level"] - h * drop}


def scaled(v: Values, factor: float) -> dict[str, Any]:
    """A geometrically similar regulator, with the same walls."""
    powers = {n: 2 if n.endswith("_area") else n.endswith(("_length", "_diameter")) for n in v}
    return {name: v[name] * factor**power if power else v[name] for name, power in powers.items()}


def derive(v: Values) -> dict[str, Array]:
    drop, total = v["upstream_level"] - v["downstream_level"], v["motive_flow"] + v["injected_flow"]
    return {
        "injection_ratio": v["injected_flow"] / v["motive_flow"],
        "relative_head": np.divide(v["downstream_level"] - v["well_level"], drop),
        "reynolds": _reynolds(v, v["motive_flow"], v["pipe_area"]),
        "total_flow": total,
        "nozzle_reynolds": _reynolds(v, v["motive_flow"], v["nozzle_area"]),
        "port_reynolds": _reynolds(v, v["injected_flow"], v["port_area"]),
        "chamber_reynolds": _reynolds(v, total, v["chamber_area"]),
    }


def charts(v: Values, readings: Values) -> list[Chart]:
    flows = {name: np.atleast_2d(flow)[0] for name, flow in evaluate(best_set(v)).items()}
    tested = derive(best_set(v) | flows | dict(readings)) | dict(readings)
    Q1, Q0 = np.nanmedian(flows["motive_flow"]), np.nanmedian(flows["injected_flow"])
    fitted = balance_at(typical_row(v), Q1, Q0)
    best = balance_at(typical_row(best_set(v)), Q1, Q0)
    ideal = Balance(best.k, Z1=1.0, Z0=1.0, K=2.0)

    def up_to_zero_head(balance: Balance) -> Array:
        v1, v0 = balance.speeds(1.0, 0.0)
        return np.linspace(0, np.ravel(balance.k * v0 / v1)[0], 60)

    u, u_ideal = up_to_zero_head(best), up_to_zero_head(ideal)
    curves = [
        Series("record", tested["injection_ratio"], tested["relative_head"], "points"),
        Series("calibrated", u, characteristic(fitted, u)),
        Series("ideal, no diffuser", u_ideal, characteristic(ideal, u_ideal), "reference"),
    ]
    losses = best.losses(u / best.k)
    total = sum(losses.values())
    budget = [Series(place, u, loss / total, "share") for place, loss in losses.items()]
    x = Axis("injection ratio u")
    return [
        Chart("Characteristic", x, Axis("relative head h"), curves),
        Chart("Where the head is lost", x, Axis("share of the loss"), budget),
    ]


INJECTION_RATIO = Quantity("injection_ratio", "1", "u: injected over motive flow", NON_NEGATIVE)
RELATIVE_HEAD = Quantity("relative_head", "1", "h: lift from the well over the outlet's drop")
TOTAL_FLOW = Quantity("total_flow", "m^3/s", "motive and injected together", NON_NEGATIVE)
AREA_RATIO = Quantity(
    "area_ratio", "1", "k: the drawn stream's area over the jet's", POSITIVE, (0.01, 100), 1.0
)
DIAMETERS = {"pipe": 0.11, "nozzle": 0.08, "port": 0.08, "chamber": 0.11, "outlet": 0.16}  # starts

REGULATOR = Model(
    name="regulator",
    summary="The injection outlet of an irrigation canal",
    inputs=(
        Quantity("upstream_level", "m", "water level in the supply canal"),
        Quantity("downstream_level", "m", "water level at the outlet"),
        Quantity("well_level", "m", "water level in the regulating volume"),
    ),
    parameters=(
        dimension("pipe_area", "m^2", "section of the motive pipe", 0.01),
        Quantity("pipe_length", "m", "length of the motive pipe", NON_NEGATIVE, (0, 100), 1.0),
        dimension("nozzle_area", "m^2", "section of the jet; pipe_area if no nozzle", 0.005),
        dimension("port_area", "m^2", "section of the port from the well", 0.005),
        dimension("chamber_area", "m^2", "section of the mixing chamber", 0.01),
        Quantity("chamber_length", "m", "length of the chamber", NON_NEGATIVE, (0, 100), 0.6),
        Quantity(
            "outlet_area",
            "m^2",
            "section at the diffuser's end",
            POSITIVE,
            (1e-4, 100),
            0.02,
            if_absent="chamber_area",
        ),
        ROUGHNESS,
        loss_coefficient("zeta_entry", "entry to the pipe, on the pipe speed", 0.5),
        loss_coefficient("zeta_nozzle", "nozzle, on the jet's speed", 0.05, 2),
        loss_coefficient("zeta_port", "port, on the port speed", 0.5, 10),
        loss_coefficient("zeta_expansion", "expansion of the drawn stream, on Q0/A1", 0.1),
        loss_coefficient("zeta_chamber", "chamber beyond its friction, on its speed", 0.0, 2),
        loss_coefficient("zeta_diffuser", "diffuser, on the chamber speed", 0.0, 2),
        Quantity("port_top", "m", "level of the port's top edge", if_absent="not checked"),
        Quantity("outlet_top", "m", "level of the outlet's top edge", if_absent="not checked"),
        TEMPERATURE,
    ),
    outputs=(
        Quantity("motive_flow", "m^3/s", "flow through the nozzle", NON_NEGATIVE),
        Quantity("injected_flow", "m^3/s", "flow drawn from the well", NON_NEGATIVE),
    ),
    evaluate=evaluate,
    flags={"shut_off": "shut off", "air_drawn_in": "air drawn in", "free_outlet": "free outlet"},
    faults=("air_drawn_in", "free_outlet"),
    rules=(
        Rule(
            ("nozzle_area", "chamber_area"),
            operator.lt,
            "nozzle_area must be smaller than chamber_area",
        ),
        Rule(("nozzle_area", "pipe_area"), operator.le, "nozzle_area cannot exceed pipe_area"),
        Rule(
            ("chamber_area", "outlet_area"), operator.le, "chamber_area cannot exceed outlet_area"
        ),
    ),
    derived=(
        INJECTION_RATIO,
        RELATIVE_HEAD,
        Quantity("reynolds", "1", "Reynolds number in the motive pipe"),
        TOTAL_FLOW,
        *(
            Quantity(f"{part}_reynolds", "1", f"Reynolds number in the {part}")
            for part in ("nozzle", "port", "chamber")
        ),
    ),
    stand_ins=(
        *(
            StandIn(
                dimension(f"{part}_diameter", "m", f"in place of {part}_area", start),
                f"{part}_area",
                f"pi / 4 * {part}_diameter**2",
            )
            for part, start in DIAMETERS.items()
        ),
        StandIn(AREA_RATIO, "nozzle_area", "chamber_area / (1 + area_ratio)"),
        StandIn(
            RELATIVE_HEAD,
            "well_level",
            "downstream_level - relative_head * (upstream_level - downstream_level)",
        ),
        StandIn(TOTAL_FLOW, "motive_flow"),
        StandIn(TOTAL_FLOW, "injected_flow"),
        StandIn(INJECTION_RATIO, "injected_flow"),
        StandIn(INJECTION_RATIO, "motive_flow"),
    ),
    derive=derive,
    charts=charts,
    landmarks=Landmarks(
        "well_level",
        (
            Quantity("shut_off_head", "1", "h from which nothing is injected"),
            Quantity("shut_off_level", "m", "well level at that h"),
        ),
        landmarks,
    ),
    tables=partial(tables, evaluate),
)
MODEL = REGULATOR
