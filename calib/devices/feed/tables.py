"""The pump's coefficients and its small oscillations, at any operating point."""

from collections.abc import Mapping
from dataclasses import replace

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


def at_the_operating_point(v: Values) -> dict[str, Array]:
    """A pump that is choked at rest has no steady state, and so no frequency."""
    from calib.devices.feed.linear import leading_mode

    laws, density = laws_in(v), liquid_density(v)
    p, G = (v.get(f"steady_{name}", v[f"reference_{name}"]) for name in ("pressure", "flow"))
    x = p - v["breakdown_pressure"] - v["breakdown_slope"] * (G - v["reference_flow"])
    x = np.where(x > 0, x, np.nan)
    z = x / (v["reference_pressure"] - v["breakdown_pressure"])
    B1, B2, T_K = (laws.value(name, v, z=z, x=x) for name in OF_THE_CAVITY)

    # The compiled code takes one operating point a set.
    arrays = {name: x for name, x in v.items() if np.ndim(x) and name != "time"}
    shape = np.broadcast_shapes((1, 1), *map(np.shape, arrays.values()))
    flat = {name: np.broadcast_to(x, shape).reshape(-1, 1) for name, x in arrays.items()}
    mode = leading_mode({**v, **flat, "start_time": 0.0}).reshape(shape)
    mode = np.where(p > laws.value("choking", v, G1=G), mode, complex(np.nan, np.nan))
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
    p, G = (v.get(f"steady_{name}", v[f"reference_{name}"]) for name in ("pressure", "flow"))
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
