"""Sizing an injector for a dose, and a regulator for a site."""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.devices.injector.model import INJECTOR
from calib.devices.regulator.model import REGULATOR, scaled, shut_off_head
from calib.errors import InputError
from calib.formats.parameter_set import Estimate
from calib.results.bands import estimate
from calib.results.cases import LabelledSet, require_model
from calib.uses.prediction import run_case

SURE = 0.95


class Delivery(NamedTuple):
    flow: Estimate  # of stock, with the scatter of the record about the model
    probability: float
    highest_outlet: float | None  # at which the best fit still delivers
    surest_outlet: float | None  # at which the probability is still SURE
    outside_range: bool


def injector_delivery(case: LabelledSet, needed: float, pressures: dict[str, float]) -> Delivery:
    require_model(case.stored, INJECTOR)
    inlet = pressures["inlet_pressure"]
    if pressures["outlet_pressure"] >= inlet:
        raise InputError("the outlet pressure must be below the inlet's for an injector to work.")
    outlets = np.append(
        np.linspace(min(0, pressures["outlet_pressure"]), inlet, 1000, endpoint=False),
        pressures["outlet_pressure"],
    )
    values, results = run_case(case, INJECTOR, pressures | {"outlet_pressure": outlets})
    flows = np.broadcast_to(results["suction_flow"], (1 + case.draws, len(outlets)))
    # A real unit departs from the model as the record did, and alike at every outlet pressure.
    z = np.random.default_rng(0).normal(size=(len(flows), 1))
    z[0] = 0
    real = np.where(flows > 0, case.with_noise("suction_flow", flows, values, z).clip(0), flows)
    chance = (real[1:] >= needed).mean(axis=0)

    def highest(delivers: Array) -> float | None:
        return float(outlets[:-1][delivers[:-1]].max()) if delivers[:-1].any() else None

    return Delivery(
        estimate(real[:, -1], "m^3/s"),
        float(chance[-1]),
        highest(flows[0] >= needed),
        highest(chance >= SURE),
        bool(case.outside(pressures).any()),
    )


class Site(NamedTuple):
    scale: float  # of lengths, over the calibrated model's
    geometry: dict[str, float]
    figures: dict[str, Estimate]
    reynolds: tuple[float, float]
    tested_reynolds: tuple[float, float] | None


def regulator_site(case: LabelledSet, head: float, flow: float, changes: dict[str, float]) -> Site:
    """A similar regulator that passes `flow` under `head` with its well at the downstream level.

    Friction is worked out anew at the site's size. The loss coefficients are taken as they are.
    """
    from scipy.optimize import brentq

    require_model(case.stored, REGULATOR)
    levels = {"upstream_level": head, "downstream_level": 0.0, "well_level": 0.0}
    for name, (low, high) in case.tested().items():
        if name not in levels | changes:
            if low != high and name != "temperature":
                raise InputError(
                    f"{name} varied in the record. Calibrate one geometry, or use per."
                )
            changes = changes | {name: (low + high) / 2}
    values = run_case(case, REGULATOR, levels | changes)[0]

    def total(scale: float, well: Array | float = 0.0) -> tuple[Array, Array]:
        results = REGULATOR.run_in_full(scaled(values, scale) | {"well_level": well})
        return np.ravel(results["motive_flow"] + results["injected_flow"]), np.ravel(
            results["reynolds"]
        )

    guess = (flow / total(1.0)[0][0]) ** 0.5
    scale = brentq(lambda s: total(s)[0][0] - flow, guess / 3, guess * 3, rtol=1e-10)
    site = scaled(values, scale)
    drawdown = shut_off_head(site) * head
    (most, low_reynolds), (least, high_reynolds) = total(scale), total(scale, -drawdown)
    figures = {
        "flow, well at the downstream level": estimate(most, "m^3/s"),
        "flow when injection stops": estimate(least, "m^3/s"),
        "range of regulation, share of the flow": estimate(1 - least / most, "1"),
        "fall of the well that stops injection": estimate(np.ravel(drawdown), "m"),
    }
    geometry = {
        n: float(np.ravel(x)[0]) for n, x in site.items() if n.endswith(("_area", "_length"))
    }
    return Site(
        scale,
        geometry,
        figures,
        (low_reynolds[0], high_reynolds[0]),
        case.tested(derived=True).get("reynolds"),
    )
