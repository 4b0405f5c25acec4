"""The report's charts of a filtered record."""

import numpy as np

from calib.arrays import Array
from calib.checks.cycle import FreeRun, mean_waveform
from calib.dynamics.signals import PHASES, evenly_sampled
from calib.model.charts import Axis, Chart, Series
from calib.results.bands import band
from calib.results.channels import Channel

FREQUENCIES_A_POINT = 20  # of the spectrum, which are averaged
CYCLES_SHOWN = 8


def innovation_spectrum(channel: Channel, axis: Axis) -> Chart:
    from scipy.special import chdtri

    times = channel.block.known["time"][channel.positions]
    z = channel.part.residuals.z[channel.at]
    grid = evenly_sampled(times, z)[0]
    width = min(FREQUENCIES_A_POINT, max(len(z) // 20, 1))
    power = np.abs(np.fft.rfft(z))[1:] ** 2 / len(z)
    frequencies = np.fft.rfftfreq(len(z), grid[1] - grid[0])[1:]
    x, y = (
        v[: len(v) // width * width].reshape(-1, width).mean(axis=1) for v in (frequencies, power)
    )
    ends = np.outer(chdtri(2 * width, [0.975, 0.025]) / (2 * width), np.ones(len(x)))
    series = [
        Series("white noise, 95 % band", x, np.ones(len(x)), band=ends),
        Series("innovations", x, y, "points"),
    ]
    title = f"Spectrum of the innovations of {axis.label}"
    return Chart(title, Axis("frequency", "Hz"), Axis("power, over white noise's"), series)


def free_running(channel: Channel, axis: Axis, along: Axis) -> list[Chart]:
    at = channel.at
    runs = [f for f in channel.part.residuals.free if at.start <= f.at[0] < at.stop and f.model]
    values = channel.part.residuals.problem.readings.value
    return [
        chart
        for free in runs
        for chart in (
            _trace(free, values[free.at], axis, along),
            _fold(free, values[free.at], axis),
        )
    ]


def _trace(free: FreeRun, record: Array, axis: Axis, along: Axis) -> Chart:
    shown = free.times < free.times[0] + CYCLES_SHOWN / free.record.frequency
    runs = free.runs[np.isfinite(free.runs).all(axis=1)][:, shown]
    label = "one free run, and the 95 % band of such runs"
    series = [
        Series("record", free.times[shown], record[shown], "points"),
        Series(label, free.times[shown], runs[0], band=band(runs)),
    ]
    return Chart(f"The model's {axis.label}, running free", along, axis, series, wide=True)


def _fold(free: FreeRun, record: Array, axis: Axis) -> Chart:
    middles = (np.arange(PHASES) + 0.5) / PHASES
    series = [
        Series("record", free.record.phase, record, "points"),
        Series("model running free, mean", middles, mean_waveform(free)),
    ]
    return Chart(f"The cycle of {axis.label}", Axis("phase, in cycles"), axis, series)
