"""Where a calibrated feed system oscillates, what sets off its large cycle, and its hysteresis."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.devices.feed.line import is_rigid
from calib.devices.feed.linear import is_choked_at_rest
from calib.devices.feed.model import FEED_SYSTEM
from calib.errors import InputError
from calib.formats.parameter_set import Estimate
from calib.model.charts import Axis, Chart, Series
from calib.results.bands import as_columns, estimate
from calib.results.cases import LabelledSet, require_model
from calib.uses.pump.experiments import (
    Quenching,
    RestingPumps,
    Sweep,
    hysteresis,
    quenching,
    resting_pumps,
    smallest_trigger,
    unstable_range,
)

DRAWS, DRAWS_FOR_THE_PULSE, DRAWS_FOR_THE_SWEEP = 400, 60, 15
PRESSURE = Axis("steady inlet pressure", "Pa", "inlet_pressure", logarithmic=True)


class Stability(NamedTuple):
    pressure: float
    figures: dict[str, Estimate]
    remarks: list[str]
    sweep: Sweep
    charts: dict[str, Chart]

    def table(self) -> pd.DataFrame:
        """One row a figure, with its 95 % interval."""
        rows = (
            {"figure": name, **as_columns("value", figure), "unit": figure.unit}
            for name, figure in self.figures.items()
        )
        return pd.DataFrame(rows)


def stability(case: LabelledSet, at: Mapping[str, float | str] | None = None) -> Stability:
    require_model(case.stored, FEED_SYSTEM)
    bench = resting_pumps(case, at or {})
    mode, best, pressure = bench.mode(), bench.take(slice(1)), bench.best("steady_pressure")
    if np.isnan(mode[0]):
        raise InputError("the set has no valid steady state. Check its operating point.")
    edges = unstable_range(bench, bench.mode)
    peaks = smallest_trigger(bench.take(slice(1 + DRAWS_FOR_THE_PULSE)))
    top = 1.25 * edges[1, 0] if np.isfinite(edges[1, 0]) else 5 * pressure
    sweep = hysteresis(
        bench.take(slice(1 + DRAWS_FOR_THE_SWEEP)), np.geomspace(bench.pressures[0], top, 90)
    )

    figures = {
        "frequency": estimate(mode.imag / (2 * np.pi), "Hz"),
        "growth rate": estimate(mode.real, "1/s"),
    }
    figures |= _ends("unstable", edges)
    if 0 < peaks[0] < np.inf:
        reached = np.where(np.isinf(peaks), np.nan, peaks)
        figures["smallest triggering pulse"] = estimate(reached, "kg/s")
    remarks = [*_on_the_range(edges[:, 0]), _on_the_pulse(bench, peaks[0]), *_on_the_sweep(sweep)]
    figures |= _ends("hysteresis", _first_span(sweep))
    if not is_rigid(bench.values):
        acoustic = bench.acoustic_mode()
        figures["acoustic frequency"] = estimate(acoustic.imag / (2 * np.pi), "Hz")
        figures["acoustic growth rate"] = estimate(acoustic.real, "1/s")
        figures |= _ends("acoustic mode unstable", unstable_range(bench, bench.acoustic_mode))
        state = "UNSTABLE" if acoustic[0].real > 0 else "damped"
        remarks.append(
            f"The line's least damped acoustic mode is {state}. This rests on line_damping."
        )
    if np.any(is_choked_at_rest(best.values)):
        del figures["frequency"], figures["growth rate"]
        remarks.insert(0, "At this pressure the pump is choked, so it has no small oscillations.")
    charts = {"stability-map": _map(best, top), "hysteresis": _sweep_chart(sweep)}
    if peaks[0] > 0 and (quench := quenching(bench.take(slice(1 + DRAWS_FOR_THE_PULSE)))):
        window, remark = _window(quench)
        figures, remarks = figures | window, [*remarks, remark]
        charts |= {"quenching": _quench_chart(quench)} if window else {}
    return Stability(pressure, figures, remarks, sweep, charts)


def _ends(name: str, edges: Array) -> dict[str, Estimate]:
    """The estimates of the ends of a range of pressures, as far as it has them."""
    named = zip(("from", "up to"), np.where(np.isinf(edges), np.nan, edges), strict=True)
    return {f"{name} {end}": estimate(x, "Pa") for end, x in named if np.isfinite(x[0])}


def _first_span(sweep: Sweep) -> Array:
    """The ends of each set's first span.

    Each lies somewhere within a step, so the draws are spread over it.
    """
    flips = np.diff(sweep.differs, prepend=False, append=False, axis=1)
    ends = np.array([np.append(np.flatnonzero(row), [np.nan] * 2)[:2] for row in flips]).T
    within = np.append(0.5, np.linspace(0, 1, len(flips) - 1))
    return np.asarray(np.interp(ends - within, np.arange(len(sweep.pressures)), sweep.pressures))


def _window(quench: Quenching) -> tuple[dict[str, Estimate], str]:
    """The quenching window about the start and the peak that work for most draws, and are furthest
    from failing.
    """
    works, count, step = quench.works, len(quench.phases), quench.phases[1]
    if not works[0].any():
        return {}, f"No second pulse up to {quench.peaks[-1]:.3g} kg/s quenches the large cycle."
    # How many starts in a row work, from each one onwards and backwards.
    onwards, backwards = (
        np.cumprod([np.roll(works, side * k, axis=-1) for k in range(count)], axis=0).sum(axis=0)
        for side in (-1, 1)
    )
    depth = np.minimum(onwards, backwards).mean(axis=0) * works[0]
    peak, phase = np.unravel_index(depth.argmax(), depth.shape)
    here, middle = works[:, peak, phase], quench.phases[phase]
    within = np.append(0.5, np.linspace(0, 1, len(works) - 1))  # an edge lies between two starts
    opens = np.where(here, middle - step * (backwards[:, peak, phase] - within), np.nan)
    closes = np.where(here, middle + step * (onwards[:, peak, phase] - within), np.nan)
    sizes = np.where(works.any(axis=2), quench.peaks, np.nan)[works.any(axis=(1, 2))]
    ratio = (quench.peaks[1] / quench.peaks[0]) ** within[: len(sizes)]
    figures = {
        "smallest quenching pulse": estimate(np.nanmin(sizes, axis=1) / ratio, "kg/s"),
        "quenching from the phase": estimate(opens, "deg"),
        "quenching up to the phase": estimate(closes, "deg"),
        "probability of quenching": _chance(here[1:] if len(here) > 1 else here),
    }
    return figures, (
        f"A second pulse of {quench.peaks[peak]:.3g} kg/s quenches the large cycle if it starts "
        f"within that window, in degrees after a crest. The probability is for {middle:.0f}°."
    )


def _chance(trials: Array) -> Estimate:
    """The share of trials that succeed, with Wilson's interval, since the draws are few."""
    from scipy.stats import binomtest

    low, high = binomtest(int(trials.sum()), len(trials)).proportion_ci(method="wilson")
    return Estimate(value=trials.mean(), unit="1", sd=(high - low) / 4, interval=(low, high))


def _quench_chart(quench: Quenching) -> Chart:
    label = "probability less 0.5; red quenches"
    field = Series(label, quench.phases, quench.peaks, "field", z=quench.works.mean(axis=0) - 0.5)
    x, y = Axis("start, in degrees after a crest"), Axis("peak", "kg/s", logarithmic=True)
    return Chart("A second pulse on the large cycle", x, y, [field])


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
    differs, kpa = sweep.differs[0], sweep.pressures / 1e3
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
