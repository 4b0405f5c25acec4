"""Which injector delivers a dose."""

from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.devices.injector.equations import stock_flow
from calib.devices.injector.model import INJECTOR
from calib.errors import InputError
from calib.formats.parameter_set import Estimate, StoredSet
from calib.formulas.water import water
from calib.model.batches import batch_size
from calib.results.bands import as_columns, estimate
from calib.results.cases import LabelledSet, atmosphere_of, cases, require_model
from calib.results.stored_model import model_of
from calib.results.tested_range import TestedRange
from calib.units import si_value
from calib.uses.evaluation import positive
from calib.uses.prediction import run_case

SURE = 0.95  # a probability, as for every interval
OUTLETS = 1000  # pressures tried, which gives the highest to about 0.1 % of the inlet's


class Delivery(NamedTuple):
    flow: Estimate  # of stock, with the scatter of the record about the model
    probability: float
    highest_outlet: float | None  # at which the best fit still delivers
    surest_outlet: float | None  # at which the probability is still SURE
    outside_range: bool
    motive_flow: Estimate  # that the block must supply
    pressure_loss: float
    stock_share: Estimate  # of the flow that leaves the injector


def size(
    stored: StoredSet,
    *,
    area: float | str,
    dose: float | str,
    strength: float | str,
    time: float | str,
    inlet: float | str,
    outlet: float | str,
    suction: float | str | None = None,
    share: float = 0.8,
    density: float | str | None = None,
) -> list[dict[str, Any]]:
    """The rows of `ParameterSet.size`."""
    if positive("share", share, "1") > 1:
        raise InputError(f"share: {share} is more than all the time. Write 0.8 for 80 %.")
    stock = positive("strength", strength, "kg/m^3")
    needed = stock_flow(
        positive("area", area, "m^2"),
        positive("dose", dose, "kg/m^2"),
        stock,
        positive("time", time, "s"),
        positive("share", share, "1"),
    )
    heavier = None if density is None else positive("density", density, "kg/m^3")
    pressures = {
        f"{name}_pressure": si_value(value, "Pa", "gauge", atmosphere_of(stored))
        for name, value in {"inlet": inlet, "outlet": outlet, "suction": suction}.items()
        if value is not None
    }
    rows = []
    for case in cases(stored):
        found = injector_delivery(case, needed, pressures, heavier)._asdict()
        flow = as_columns("suction_flow", found.pop("flow"))
        more = as_columns("motive_flow", found.pop("motive_flow"))
        shares = as_columns("concentration", found.pop("stock_share"))
        more |= {name: x and stock * x for name, x in shares.items()}
        rows.append({**case.labels, "needed_flow": needed, **flow, **found, **more})
    return rows


def injector_delivery(
    case: LabelledSet, needed: float, pressures: dict[str, float], density: float | None = None
) -> Delivery:
    """`density` is the stock's. Without it, the stock is the liquid that was calibrated with."""
    require_model(case.stored, INJECTOR)
    model, inlet = model_of(case.stored), pressures["inlet_pressure"]
    if pressures["outlet_pressure"] >= inlet:
        raise InputError("the outlet pressure must be below the inlet's for an injector to work.")
    held = {name: (low + high) / 2 for name, (low, high) in case.tested().items()}
    if density is not None:
        temperature = np.ravel(model.with_defaults(case.values(held))["temperature"])[0]
        if not 0.5 <= (ratio := float(density / water(temperature).density)) <= 2:
            raise InputError(
                f"density: {density:g} kg/m³ is no stock's. Write it as in '1.3 kg/L'."
            )
        pressures = pressures | {"density_ratio": ratio}
    outlets = np.append(
        np.linspace(min(0, pressures["outlet_pressure"]), inlet, OUTLETS, endpoint=False),
        pressures["outlet_pressure"],
    )
    values, results = run_case(case, model, pressures | {"outlet_pressure": outlets})
    sets = batch_size(values) if batch_size(values) > 1 else 1 + case.draws
    flows = np.broadcast_to(results["suction_flow"], (sets, len(outlets)))
    # A real unit departs from the model as the record did, and alike at every outlet pressure.
    real = np.where(flows > 0, case.with_noise("suction_flow", flows, values).clip(0), flows)
    chance = (real[1:] >= needed).mean(axis=0)

    motive = np.broadcast_to(results["motive_flow"], flows.shape)[:, -1]

    def highest(delivers: Array) -> float | None:
        return float(outlets[:-1][delivers[:-1]].max()) if delivers[:-1].any() else None

    return Delivery(
        estimate(real[:, -1], "m^3/s"),
        float(chance[-1]),
        highest(flows[0] >= needed),
        highest(chance >= SURE),
        bool(TestedRange.of(case, model).outside(pressures).any()),
        estimate(motive, "m^3/s"),
        inlet - pressures["outlet_pressure"],
        estimate(real[:, -1] / (real[:, -1] + motive), "1"),
    )
