"""A head-loss test of one pipe or fitting."""

import operator
from typing import Any

import numpy as np

from calib.devices.friction import ROUGHNESS, friction_factor
from calib.devices.water import TEMPERATURE, water
from calib.model import (
    GRAVITY,
    NON_NEGATIVE,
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
    loss_coefficient,
)


def evaluate(v: Values) -> dict[str, Array]:
    friction = friction_factor(_reynolds(v), v["roughness"] / v["diameter"])
    resistance = friction * v["length"] / v["diameter"] + v["zeta"]
    return {"head_loss": np.where(v["flow"] == 0, 0.0, resistance * _velocity_head(v))}


def _velocity_head(v: Values) -> Any:
    return (v["flow"] / circle_area(v["diameter"])) ** 2 / (2 * GRAVITY)


def _reynolds(v: Values) -> Any:
    return 4 * v["flow"] / (np.pi * v["diameter"] * water(v["temperature"]).viscosity)


def derive(v: Values) -> dict[str, Array]:
    return {"reynolds": _reynolds(v)}


def charts(v: Values, readings: Values) -> list[Chart]:
    heads = {"record": readings["head_loss"], "model": evaluate(v)["head_loss"]}
    reynolds = np.atleast_2d(_reynolds(v))[0]
    series = [
        Series(label, reynolds, np.atleast_2d(head / _velocity_head(v))[0], "points")
        for label, head in heads.items()
    ]
    x, y = Axis("Reynolds number", logarithmic=True), Axis("λ·L/d + ζ")
    return [Chart("Resistance", x, y, series)]


PIPE = Model(
    name="pipe",
    summary="A head-loss test of one pipe or fitting",
    inputs=(Quantity("flow", "m^3/s", "flow through the pipe", NON_NEGATIVE),),
    parameters=(
        dimension("diameter", "m", "bore", 0.03),
        Quantity("length", "m", "length between the tappings", NON_NEGATIVE, (0, 1e3), 1.0),
        ROUGHNESS,
        loss_coefficient("zeta", "local loss, on the pipe speed", 0.0, 1000),
        TEMPERATURE,
    ),
    outputs=(Quantity("head_loss", "m", "head lost between the tappings", NON_NEGATIVE),),
    evaluate=evaluate,
    rules=(Rule(("roughness", "diameter"), operator.lt, "roughness must be less than diameter"),),
    derived=(Quantity("reynolds", "1", "Reynolds number"),),
    derive=derive,
    charts=charts,
)
MODEL = PIPE
