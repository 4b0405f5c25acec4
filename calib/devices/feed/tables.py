"""The pump's coefficients and its small oscillations, at any operating point."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import prod

import numpy as np

from calib.arrays import Array
from calib.devices.feed.equations import LAWS, STEP_OF_LAW
from calib.devices.feed.linear import ENTRIES, at_rest, leading_mode, responses
from calib.model.base import PARTS, Quantity, Span, Values
from calib.model.tables import DesignTable, Landmarks, Steps

OF_THE_CAVITY = ("B1", "B2", "T_K")
NUMBERS = (
    Quantity("cavitation_number", "1", "(p1 − p_v)/(ρ·U²/2), with U the inducer's tip speed"),
    Quantity("flow_coefficient", "1", "G/(ρ·A·U), with A the inducer's annulus"),
    Quantity("compliance_number", "1", "−ρ·U²/(2·B1·V0), with V0 = A·D/2"),
    Quantity("gain_number", "1", "Ω·ρ·B2/B1"),
)
DERIVED = (
    Quantity("compliance", "kg/Pa", "C_K = −ρ/B1"),
    Quantity("flow_gain", "s", "ρ·B2/B1"),
    Quantity("frequency", "Hz", "of small oscillations about the steady state"),
    Quantity("growth_rate", "1/s", "of those oscillations; positive means unstable"),
    *NUMBERS,
)
RATIOS = {"response": "Pa*s/kg", **ENTRIES}
RESPONSES = tuple(
    Quantity(f"{name}_{part}", "rad" if part == "phase" else unit, meaning, wraps=part == "phase")
    for name, unit in RATIOS.items()
    for meaning in ["of the transfer matrix" if name in ENTRIES else "of p1 over the piston flow"]
    for part in PARTS
)


def at_the_operating_point(v: Values) -> dict[str, Array]:
    """A pump that is choked at rest has no steady state, and so no frequency."""
    laws = (STEP_OF_LAW[name] for name in OF_THE_CAVITY)
    B1, B2, T_K, compliance, z, p, choking = at_rest(v, *laws, "C_K", "z", "p0", "p_ch")
    arrays = {name: x for name, x in v.items() if getattr(x, "ndim", 0) and name != "time"}
    shape = np.broadcast_shapes((1, 1), *map(np.shape, arrays.values()))
    flat = {name: np.broadcast_to(x, shape).reshape(-1, 1) for name, x in arrays.items()}
    mode = leading_mode({**v, **flat})
    steady = np.where(p <= choking, np.nan, 1.0)
    mode = steady * np.broadcast_to(mode, prod(shape)).reshape(shape)
    found = {
        "B1": B1,
        "B2": B2,
        "T_K": T_K,
        "compliance": compliance,
        "flow_gain": -B2 * compliance,
    }
    if "shaft_speed" in v:
        names = [quantity.name for quantity in NUMBERS]
        found |= dict(zip(names, at_rest(v, *names), strict=True))
    if "drive_frequency" in v:
        response, T = responses(v, v["drive_frequency"])
        ratios = zip(RATIOS, (response, *(T[..., *at] for at in np.ndindex(2, 2))), strict=True)
        found |= {f"{n}_{part}": steady * f(x) for n, x in ratios for part, f in PARTS.items()}
    found = {name: np.where(z > 0, x, np.nan) for name, x in found.items()}
    return found | {"frequency": mode.imag / (2 * np.pi), "growth_rate": mode.real}


def columns_of_responses(has: Callable[[str], bool]) -> dict[str, str | bool]:
    """How to read a table of responses, such as transfer-matrix.csv.

    Its frequency is the driving one. A ratio that it gives in both forms is read in one alone.
    """
    if not any(has(quantity.name) for quantity in RESPONSES):
        return {}
    twice = [name for name in RATIOS if all(has(f"{name}_{part}") for part in PARTS)]
    columns: dict[str, str | bool] = {f"{n}_{p}": False for n in twice for p in ("gain", "phase")}
    if has("frequency") and not has("drive_frequency"):
        columns |= {"drive_frequency": "frequency", "frequency": False}
    return columns


LANDMARKS = Landmarks(
    along="time",
    quantities=(
        *(Quantity(name, LAWS[name].unit, "at the operating point") for name in OF_THE_CAVITY),
        *DERIVED,
        *RESPONSES,
    ),
    find=at_the_operating_point,
    swept={"steady_pressure": "inlet_pressure"},
    columns=columns_of_responses,
)


def tables(v: Values, _: Mapping[str, Span]) -> list[DesignTable]:
    """The design tables, from just above choking to twice the run's pressure."""
    p, choking, breakdown = (float(x) for x in at_rest(v, "p0", "p_ch", "p_br"))
    table = DesignTable(
        "Cavitation coefficients against the inlet pressure",
        {"steady_pressure": Steps(1.01 * max(choking, breakdown), 2 * p, 10)},
        (*OF_THE_CAVITY, *(q.name for q in DERIVED if q not in NUMBERS)),
        of_landmarks=True,
        note="Away from the reference pressure the values follow the model's laws. Where a law's "
        "exponent was fixed, its error is not in the intervals.",
    )
    numbers = replace(
        table,
        title="Compliance and gain against the cavitation number",
        show=tuple(quantity.name for quantity in NUMBERS),
        note=f"{table.note} Similarity leaves out heat, so it fails for cryogens and hot water.",
    )
    technical = replace(table, title=f"{table.title}, in technical units", units=("technical",))
    return [table, technical, *[numbers] * ("shaft_speed" in v)]
