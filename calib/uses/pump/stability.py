"""Where a calibrated feed system oscillates, what sets off its large cycle, and its hysteresis."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.devices.feed.linear import is_choked_at_rest
from calib.devices.feed.model import FEED_SYSTEM
from calib.errors import InputError
from calib.formats.parameter_set import Estimate
from calib.model.charts import Axis, Chart, Series
from calib.results.bands import estimate
from calib.results.cases import LabelledSet, require_model
from calib.results.stored_model import model_of
from calib.uses.prediction import run_case
from calib.uses.pump.experiments import (
    RestingPumps,
    Sweep,
    hysteresis,
    smallest_trigger,
    unstable_range,
)

DRAWS, DRAWS_FOR_THE_PULSE = 400, 60
PRESSURE = Axis("steady inlet pressure", "Pa", "inlet_pressure", logarithmic=True)


class Stability(NamedTuple):
    pressure: float
    figures: dict[str, Estimate]
    remarks: list[str]
    sweep: Sweep
    charts: dict[str, Chart]


def stability(case: LabelledSet) -> Stability:
    require_model(case.stored, FEED_SYSTEM)
    bench = RestingPumps.of(run_case(case, model_of(case.stored), {"time": np.zeros(1)})[0])
    mode, best, pressure = bench.mode(), bench.take(slice(1)), bench.best("steady_pressure")
    if np.isnan(mode[0]):
        raise InputError("the set has no valid steady state. Check its operating point.")
    edges = unstable_range(bench)
    peaks = smallest_trigger(bench.take(slice(1 + DRAWS_FOR_THE_PULSE)))
    top = 1.25 * edges[1, 0] if np.isfinite(edges[1, 0]) else 5 * pressure
    sweep = hysteresis(best, np.geomspace(bench.pressures[0], top, 90))

    figures = {
        "frequency": estimate(mode.imag / (2 * np.pi), "Hz"),
        "growth rate": estimate(mode.real, "1/s"),
    }
    for name, edge in zip(("unstable from", "unstable up to"), edges, strict=True):
        if np.isfinite(edge[0]):
            figures[name] = estimate(edge, "Pa")
    if 0 < peaks[0] < np.inf:
        reached = np.where(np.isinf(peaks), np.nan, peaks)
        figures["smallest triggering pulse"] = estimate(reached, "kg/s")
    remarks = [*_on_the_range(edges[:, 0]), _on_the_pulse(bench, peaks[0]), *_on_the_sweep(sweep)]
    if np.any(is_choked_at_rest(best.values)):
        del figures["frequency"], figures["growth rate"]
        remarks.insert(0, "At this pressure the pump is choked, so it has no small oscillations.")
    charts = {"stability-map": _map(best, top), "hysteresis": _sweep_chart(sweep)}
    return Stability(pressure, figures, remarks, sweep, charts)


def _on_the_range(edges: Array) -> Iterator[str]:
    if np.isnan(edges).all():
        yield "The steady state is stable at every inlet pressure above choking."
    if np.isinf(edges[0]):
        yield "The unstable range reaches down to choking."
    if np.isinf(edges[1]):
        yield "The unstable range reaches past 50 times the operating pressure."


def _on_the_pulse(bench: RestingPumps, peak: float) -> str:
    form = f"{bench.pulse['pulse1_shape']}, {bench.best('pulse1_length'):.3g} s long"
    if peak == 0:
        return "At this operating point the pump reaches the choked cycle with no pulse at all."
    if peak == np.inf:
        return f"No pulse ({form}) up to the steady flow sets off a lasting choked cycle."
    return f"The pulse ({form}) comes at the worst phase of the small cycle."


def _on_the_sweep(sweep: Sweep) -> Iterator[str]:
    allowed = 0.3 * np.fmax(sweep.down, sweep.up) + 0.02 * sweep.pressures
    differs, kpa = np.abs(sweep.down - sweep.up) > allowed, sweep.pressures / 1e3
    spans = np.flatnonzero(np.diff(differs, prepend=False, append=False)).reshape(-1, 2)
    if where := " and ".join(f"{kpa[a]:.3g} to {kpa[b - 1]:.3g} kPa" for a, b in spans):
        yield f"Hysteresis: the sweeps down and up differ from {where}."
    else:
        yield "The sweeps down and up agree."
    yield (
        f"The sweep ends at {kpa[-1]:.3g} kPa. Away from the calibrated pressure, all of this "
        "rests on the model's assumed laws."
    )


def _sweep_chart(sweep: Sweep) -> Chart:
    quiet = 0.01 * sweep.pressures[0]  # drawn in place of any smaller swing
    curves = [
        Series("pressure lowered", sweep.pressures, sweep.down.clip(quiet)),
        Series("pressure raised", sweep.pressures, sweep.up.clip(quiet)),
    ]
    swing = Axis("swing of the inlet pressure", "Pa", "inlet_pressure.swing", logarithmic=True)
    return Chart("Sweeping the inlet pressure", PRESSURE, swing, curves)


def _map(bench: RestingPumps, top: float) -> Chart:
    pressures = np.geomspace(bench.pressures[0], 1.5 * top, 90)
    lengths = bench.best("feed_length") * np.geomspace(0.1, 20, 70)
    growth = [
        bench.mode(steady_pressure=pressures[:, None], feed_length=length).real
        for length in lengths
    ]
    series = [
        Series(
            "growth rate [1/s]; red is unstable", pressures, lengths, "field", z=np.array(growth)
        ),
        Series(
            "operating point",
            [bench.best("steady_pressure")],
            [bench.best("feed_length")],
            "points",
        ),
    ]
    return Chart(
        "Stability of the steady state",
        PRESSURE,
        Axis("feed line length", "m", logarithmic=True),
        series,
    )
