"""The feed system's own pictures."""

from collections.abc import Iterator

import numpy as np

from calib.arrays import Array
from calib.devices.feed.dynamics import solve
from calib.devices.feed.equations import LAWS, STEP_OF_LAW
from calib.devices.feed.forcing import FLOW, LOGGED, SINE, TANK, forcing_at, pulses
from calib.devices.feed.linear import at_rest, leading_mode
from calib.devices.feed.tables import OF_THE_CAVITY
from calib.dynamics.inputs import Signal
from calib.dynamics.signals import evenly_sampled, spectrum
from calib.model.base import Values
from calib.model.batches import batch_size, best_set
from calib.model.charts import Axis, Chart, Series

DRAWS = 80  # for the bands of the linear model
TIME = Axis("time", "s", "time")
AXES = {
    "inlet_pressure": Axis("inlet pressure", "Pa", "inlet_pressure"),
    "outlet_pressure": Axis("outlet pressure", "Pa", "outlet_pressure"),
    "inlet_flow": Axis("inlet flow", "kg/s", "inlet_flow"),
    "outlet_flow": Axis("outlet flow", "kg/s", "outlet_flow"),
    "cavity_volume": Axis("cavity volume", "m^3", "cavity_volume"),
}


def charts(v: Values, readings: Values) -> list[Chart]:
    best, sets, times = best_set(v), batch_size(v), v["time"]
    channel = next(name for name in AXES if name in readings)
    found = []
    for pulse in pulses(v):
        start, length = (
            float(np.ravel(best[f"{pulse}_{part}"])[0]) for part in ("start", "length")
        )
        near = (times > start - length) & (times < start + 3 * length)
        if near.sum() < 2:
            continue
        fine = np.linspace(times[near][0], times[near][-1], 400)
        zoom = _solved_at(v, fine)
        series = [
            Series("choked", fine, zoom["choked"][0], "shade"),
            Series("record", times[near], readings[channel][near], "points"),
            Series("model", fine, zoom[channel]),
        ]
        flow = [Series("", fine, forcing_at(v, fine, sets, (FLOW, SINE)))]
        found += [
            Chart(f"Around {pulse}", TIME, AXES[channel], series),
            Chart(f"The recovered {pulse}", TIME, Axis("piston flow", "kg/s"), flow),
        ]
    if v.get("tank_drift"):
        grid = np.linspace(times[0], times[-1], 400, endpoint=False)
        drift = [Series("", grid, forcing_at(v, grid, sets, (TANK,)))]
        found.append(
            Chart("The recovered drift", TIME, Axis("change of tank pressure", "Pa"), drift)
        )

    grid, record = evenly_sampled(times, readings[channel])
    run = {name: values[0] for name, values in _solved_at(best, grid).items()}
    frequencies, measured = spectrum(grid, record)
    shown = frequencies < 12 * frequencies[measured.argmax()]
    spectra = [
        Series("record", frequencies[shown], measured[shown], "points"),
        Series("model", frequencies[shown], spectrum(grid, run[channel])[1][shown]),
    ]
    amplitude = Axis(
        f"amplitude of {AXES[channel].label}", AXES[channel].unit, f"{channel}.swing", True
    )

    flows = np.linspace(np.nanmin(run["inlet_flow"]), np.nanmax(run["inlet_flow"]), 50)
    curve = np.ravel(at_rest(best | {"steady_flow": flows}, "p_ch")[0] + 0 * flows)
    portrait = [
        Series("model", run["inlet_flow"], run["inlet_pressure"], "trace"),
        Series("choking curve", flows, curve, "reference"),
    ]
    return [
        *found,
        Chart("Spectrum", Axis("frequency", "Hz"), amplitude, spectra),
        Chart("Phase portrait", AXES["inlet_flow"], AXES["inlet_pressure"], portrait),
        *_against_pressure(v),
    ]


def _against_pressure(v: Values) -> Iterator[Chart]:
    """The coefficients and the stability boundary. Their bands take the laws' form as exact."""
    v = {
        n: x[: 1 + DRAWS] if np.ndim(x) == 2 else x
        for n, x in v.items()
        if n not in ("time", *LOGGED)
    }
    p0, choking = (float(np.ravel(x)[0]) for x in at_rest(v, "p0", "p_ch"))
    pressures = np.geomspace(max(choking, p0 / 2), 2 * p0, 24)
    x, v = Axis("steady inlet pressure", "Pa", "inlet_pressure"), v | {"steady_pressure": pressures}
    for name, y in zip(
        OF_THE_CAVITY, at_rest(v, *map(STEP_OF_LAW.__getitem__, OF_THE_CAVITY)), strict=True
    ):
        curve = Series("", pressures, y + np.zeros((1, len(pressures))))
        yield Chart(f"{name} against the pressure", x, Axis(name, LAWS[name].unit, name), [curve])
    own = float(np.ravel(v["feed_length"])[0])
    factors = np.geomspace(1 / 3, 12, 9)
    onsets = np.array(
        [_onset(v | {"feed_length": v["feed_length"] * k}, pressures) for k in factors]
    )
    if (is_seen := np.isfinite(onsets).all(axis=1)).sum() > 1:
        series = [
            Series("unstable above this pressure", own * factors[is_seen], onsets[is_seen].T),
            Series("operating point", [own], [p0], "points"),
        ]
        yield Chart(
            "Stability boundary", Axis("feed line length", "m", logarithmic=True), x, series
        )


def _onset(v: Values, pressures: Array) -> Array:
    """For each set, the pressure at which the growth rate first turns positive."""
    growth = leading_mode(v).real.reshape(-1, len(pressures))
    after, sets = (growth > 0).argmax(axis=1), np.arange(len(growth))
    low, high = growth[sets, after - 1], growth[sets, after]
    found = pressures[after] - high / (high - low) * (pressures[after] - pressures[after - 1])
    return np.where(after > 0, found, np.nan)


def _solved_at(v: Values, times: Array) -> dict[str, Array]:
    """The run at other times than its rows."""
    every = np.union1d(times, v["time"]) if any(name in v for name in LOGGED) else times
    inputs = {name: Signal.of(v, name).at(every) for name in LOGGED if name in v}
    found = solve({**v, **inputs, "time": every})
    return {name: x[:, np.searchsorted(every, times)] for name, x in found.items()}
