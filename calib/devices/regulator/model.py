"""The regulator's quantities, landmarks and charts."""

import operator

import numpy as np

from calib.arrays import Numeric
from calib.devices.regulator.equations import equations
from calib.devices.regulator.tables import tables
from calib.devices.shared import COLD_WATER, PLACES_OF_LOSS, ROUGHNESS, TEMPERATURE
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
    dimension,
    loss_coefficient,
    typical_row,
)
from calib.model.base import Neglected, nothing
from calib.model.steady import from_equations, steps_of


def shut_off_head(v: Values) -> Numeric:
    """The relative head at which injection stops, under the drop in `v`."""
    drop = v["upstream_level"] - v["downstream_level"]
    closed = {**v, "well_level": v["downstream_level"] - 1e3 * drop}
    return steps_of(REGULATOR, closed, "characteristic")[0]


def landmarks(v: Values) -> dict[str, Array]:
    h, drop = shut_off_head(v), v["upstream_level"] - v["downstream_level"]
    return {"shut_off_head": h, "shut_off_level": v["downstream_level"] - h * drop}


def charts(v: Values, readings: Values) -> list[Chart]:
    flows = {name: np.atleast_2d(flow)[0] for name, flow in REGULATOR.run(best_set(v)).items()}
    tested = REGULATOR.derive(best_set(v) | flows | dict(readings)) | dict(readings)
    usual = {name: np.nanmedian(flows[name]) for name in ("motive_flow", "injected_flow")}
    row, ideal = typical_row(v), {"Z1": 1.0, "Z0": 1.0, "K": 2.0}

    def curve(row: Values, *steps: str, **given: Numeric) -> list[Numeric]:
        """The injection ratio from shut-off to h = 0, and then these steps along it."""
        k, most = steps_of(REGULATOR, best_set(row), "k", "r", s=0.0, **given)
        u = np.linspace(0, np.ravel(k * most)[0], 60)
        return [
            u,
            *steps_of(REGULATOR, row, *steps, r=u / steps_of(REGULATOR, row, "k")[0], **given),
        ]

    u, *losses = curve(best_set(row), *PLACES_OF_LOSS, **usual)
    u_ideal, h_ideal = curve(best_set(row), "characteristic", **ideal)
    curves = [
        Series("record", tested["injection_ratio"], tested["relative_head"], "points"),
        Series("calibrated", u, curve(row, "characteristic", **usual)[1]),
        Series("ideal, no diffuser", u_ideal, h_ideal, "reference"),
    ]
    budget = [
        Series(place.replace("_", " "), u, loss / sum(losses), "share")
        for place, loss in zip(PLACES_OF_LOSS, losses, strict=True)
    ]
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

_DECLARED = Model(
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
    evaluate=nothing,
    equations=equations,
    assumptions=(
        "The balance of momentum and energy of Snezhko and Kobozev (2023), "
        "doi:10.26897/1997-6011-2023-5-111-117. The friction law, zeta_chamber, the diffuser "
        "and the branch on which nothing is drawn are calib's.",
        "The flow is steady, the port and the outlet lie under water, and the loss coefficients "
        "are constant unless they are tied.",
    ),
    flags={"shut_off": "shut off", "air_drawn_in": "air drawn in", "free_outlet": "free outlet"},
    faults=("air_drawn_in", "free_outlet"),
    settings=("port_top", "outlet_top"),  # they only raise flags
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
    charts=charts,
    neglected=(
        COLD_WATER,
        Neglected("zeta_chamber", "a loss of 0.05 in the chamber", lambda _: 0.05, "0"),
        Neglected(
            "zeta_diffuser",
            "a loss of 0.15 in the diffuser",
            lambda v: 0.15 * ("outlet_area" in v),
            "0",
        ),
    ),
    landmarks=Landmarks(
        "well_level",
        (
            Quantity("shut_off_head", "1", "h from which nothing is injected"),
            Quantity("shut_off_level", "m", "well level at that h"),
        ),
        landmarks,
    ),
    tables=lambda v, tested: tables(REGULATOR.run, v, tested),
)
REGULATOR: Model = from_equations(_DECLARED)
