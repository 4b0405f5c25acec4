"""The pump's coefficients and its small oscillations, at any operating point."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.devices.feed.own_laws import LAWS, laws_in
from calib.devices.feed.quantities import liquid_density
from calib.model.base import Quantity, Span, Values
from calib.model.tables import DesignTable, Landmarks, Steps

OF_THE_CAVITY = ("B1", "B2", "T_K")
DERIVED = (
    Quantity("compliance", "kg/Pa", "C_K = −ρ/B1"),
    Quantity("flow_gain", "s", "ρ·B2/B1"),
    Quantity("frequency", "Hz", "of small oscillations about the steady state"),
    Quantity("growth_rate", "1/s", "of those oscillations; positive means unstable"),
)


def _operating_point(v: Values) -> tuple[Any, ...]:
    """The inlet pressure and the flow."""
    return tuple(v.get(f"steady_{name}", v[f"reference_{name}"]) for name in ("pressure", "flow"))


def is_choked_at_rest(v: Values) -> Any:
    p, G = _operating_point(v)
    return p <= laws_in(v).value("choking", v, G1=G)


def cavity_at_rest(v: Values) -> tuple[Any, ...]:
    """B1, B2 and T_K at the operating point."""
    p, G = _operating_point(v)
    x = p - v["breakdown_pressure"] - v["breakdown_slope"] * (G - v["reference_flow"])
    x = np.where(x > 0, x, np.nan)
    z = x / (v["reference_pressure"] - v["breakdown_pressure"])
    return tuple(laws_in(v).value(name, v, z=z, x=x) for name in OF_THE_CAVITY)


def at_the_operating_point(v: Values) -> dict[str, Array]:
    """A pump that is choked at rest has no steady state, and so no frequency."""
    from calib.devices.feed.linear import leading_mode

    (B1, B2, T_K), density = cavity_at_rest(v), liquid_density(v)

    # The compiled code takes one operating point a set.
    arrays = {name: x for name, x in v.items() if np.ndim(x) and name != "time"}
    shape = np.broadcast_shapes((1, 1), *map(np.shape, arrays.values()))
    flat = {name: np.broadcast_to(x, shape).reshape(-1, 1) for name, x in arrays.items()}
    mode = leading_mode({**v, **flat, "start_time": 0.0}).reshape(shape)
    mode = np.where(is_choked_at_rest(v), complex(np.nan, np.nan), mode)
    return {
        "B1": B1,
        "B2": B2,
        "T_K": T_K,
        "compliance": -density / B1,
        "flow_gain": density * B2 / B1,
        "frequency": mode.imag / (2 * np.pi),
        "growth_rate": mode.real,
    }


LANDMARKS = Landmarks(
    along="time",
    quantities=(
        *(Quantity(name, LAWS[name].unit, "at the operating point") for name in OF_THE_CAVITY),
        *DERIVED,
    ),
    find=at_the_operating_point,
    swept={"steady_pressure": "inlet_pressure"},
)


def tables(v: Values, _: Mapping[str, Span]) -> list[DesignTable]:
    """From just above choking to twice the run's pressure."""
    p, G = _operating_point(v)
    least = max(laws_in(v).value("choking", v, G1=G), v["breakdown_pressure"])
    table = DesignTable(
        "Cavitation coefficients against the inlet pressure",
        {"steady_pressure": Steps(1.01 * least, 2 * p, 10)},
        (*OF_THE_CAVITY, *(q.name for q in DERIVED)),
        of_landmarks=True,
        note="Away from the reference pressure the values follow the model's laws. Where a law's "
        "exponent was fixed, its error is not in the intervals.",
    )
    technical = f"{table.title}, in technical units"
    return [table, replace(table, title=technical, units=("technical",))]
