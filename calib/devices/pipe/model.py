"""A head-loss test of one pipe or fitting."""

import operator

import numpy as np

from calib.devices.shared import COLD_WATER, ROUGHNESS, TEMPERATURE
from calib.formulas.equations import Equations
from calib.model import (
    NON_NEGATIVE,
    Axis,
    Chart,
    Model,
    Quantity,
    Rule,
    Series,
    Values,
    dimension,
    loss_coefficient,
)
from calib.model.base import nothing
from calib.model.steady import from_equations, steps_of

EQUATIONS = Equations.read("""
speed = flow / (pi / 4 * diameter**2)
velocity_head = speed**2 / (2 * g)
reynolds = speed * diameter / kinematic_viscosity(temperature)
friction = friction_factor(where(flow > 0, reynolds, 1), roughness / diameter)  # Darcy's factor
head_loss = (friction * length / diameter + zeta) * velocity_head
""")


def equations(_: Values) -> Equations:
    return EQUATIONS


def charts(v: Values, readings: Values) -> list[Chart]:
    model, reynolds, velocity_head = steps_of(PIPE, v, "head_loss", "reynolds", "velocity_head")
    heads, reynolds = {"record": readings["head_loss"], "model": model}, np.atleast_2d(reynolds)[0]
    series = [
        Series(label, reynolds, np.atleast_2d(head / velocity_head)[0], "points")
        for label, head in heads.items()
    ]
    x, y = Axis("Reynolds number", logarithmic=True), Axis("λ·L/d + ζ")
    return [Chart("Resistance", x, y, series)]


_DECLARED = Model(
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
    evaluate=nothing,
    equations=equations,
    assumptions=(
        "Darcy and Weisbach's loss in a full round pipe in steady flow, with Colebrook's "
        "friction law and one local loss. The smooth join between laminar and turbulent flow is "
        "calib's.",
    ),
    rules=(Rule(("roughness", "diameter"), operator.lt, "roughness must be less than diameter"),),
    derived=(Quantity("reynolds", "1", "Reynolds number"),),
    charts=charts,
    neglected=(COLD_WATER,),
)
PIPE = from_equations(_DECLARED)
