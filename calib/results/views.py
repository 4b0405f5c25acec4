"""What the report shows of a fit, as charts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.checks.residuals import OUTLIER
from calib.checks.verdict import Checked
from calib.model.base import ANY, Span
from calib.model.charts import Axis, Chart, Series
from calib.problem.block import Block
from calib.problem.problem import PIECE
from calib.results.bands import band, reading_bands
from calib.results.channels import Channel, block_values, channels_of, row_flags, stored_ties
from calib.results.cycle_views import free_running, innovation_spectrum
from calib.results.plateau_views import plateau_charts
from calib.setup.study import Study

MOST_BLOCKS = 6  # that get pictures of their own
MOST_INPUTS = 4  # that residuals are drawn against
BAND_DRAWS, BAND_DRAWS_IN_TIME = 200, 32  # enough for the eye; a run in time costs far more
FEWEST_DRAWS = 12  # on a long record, where the model's share of a reading's band is small


@dataclass(frozen=True)
class Views:
    device: list[Chart]
    fit: list[Chart]
    held_out: list[Chart]
    residuals: list[Chart]
    corners: list[list[str]]  # the names that may stand in each corner plot
    groups_not_drawn: int


def views(study: Study, parts: list[Checked], unseen: Sequence[Chart] = ()) -> Views:
    """`unseen` shows the records that were kept for validation."""
    every = list(channels_of(study, parts))
    labels = list(dict.fromkeys(channel.label for channel in every))
    channels = [channel for channel in every if channel.label in labels[:MOST_BLOCKS]]
    fit, held_out, residuals = plateau_charts(study.bindings), [], []
    of_each_block = {id(channel.block): channel for channel in channels}
    bands = {key: _reading_bands(channel) for key, channel in of_each_block.items()}
    for output in dict.fromkeys(channel.output for channel in channels):
        mine = [channel for channel in channels if channel.output == output]
        axis = Axis(output.replace("_", " "), study.quantities[output].unit, output)
        along = _only_input(study, mine)
        fit += [_fit(c, bands[id(c.block)][output], axis, along) for c in mine]
        held_out += _held_out(mine, axis, along)
        residuals.append(_residuals(mine, axis, along))
        residuals += [
            _residuals(mine, axis, x) for x in _inputs(study, mine)[:MOST_INPUTS] if not along
        ]
        for c in (c for c in mine if along and c.is_filtered):
            assert along
            held_out += _labelled(free_running(c, axis, along), c.label)
            residuals += _labelled([innovation_spectrum(c, axis)], c.label)
    held_out += unseen
    residuals = [
        *(chart for part in parts[:MOST_BLOCKS] for chart in _variation(study, part)),
        *residuals,
    ]
    corners = [
        [u.name for u in part.residuals.problem.unknowns if u.role == "coefficient"]
        for part in parts[:MOST_BLOCKS]
    ]
    device = [
        chart
        for label in labels[:MOST_BLOCKS]
        for chart in _device([c for c in channels if c.label == label])
    ]
    return Views(
        device, fit, held_out, residuals, [c for c in corners if c], len(labels[MOST_BLOCKS:])
    )


def _titled(title: str, label: str) -> str:
    return f"{title}: {label}" if label else title


def _labelled(charts: list[Chart], label: str) -> list[Chart]:
    return [replace(chart, title=_titled(chart.title, label)) for chart in charts]


def _device(channels: list[Channel]) -> list[Chart]:
    block, solution = channels[0].block, channels[0].part.solution
    model = block.model_for_rows(solution.estimate.problem.model)
    readings = {channel.output: np.full(len(block.rows), np.nan) for channel in channels}
    for channel in channels:
        readings[channel.output][channel.positions] = channel.measured
    values = block_values(solution, block, BAND_DRAWS)
    # A column that a fitted sensor corrects is drawn as the best set corrects it.
    values |= {name: np.atleast_2d(values[name])[0] for name in block.columns}
    with np.errstate(all="ignore"):
        charts = model.charts(values, readings)
    limits = {quantity.name: quantity.limits for quantity in model.outputs}
    return [
        replace(
            chart,
            title=_titled(chart.title, channels[0].label),
            series=[_with_band(s, limits.get(chart.y.like or "", ANY)) for s in chart.series],
        )
        for chart in charts
    ]


def _with_band(series: Series, limits: Span) -> Series:
    """The best set alone, and the band that the draws after it make."""
    if np.ndim(series.y) < 2:
        return replace(series, x=np.atleast_2d(series.x)[0])
    ends = band(series.y[1:]).clip(*limits) if len(series.y) > 1 else None
    return replace(series, x=np.atleast_2d(series.x)[0], y=series.y[0], band=ends)


def _inputs(study: Study, channels: list[Channel]) -> list[Axis]:
    """Time, or else those that vary and that every channel has."""
    settings = [_settings(study, channel.block) for channel in channels]
    names = dict.fromkeys(name for each in settings for name, x in each.items() if np.ptp(x))
    in_time, found = channels[0].is_trace, []
    for name in ["time"] if in_time else names:
        if all(name in each for each in settings):
            x = np.concatenate([each[name] for each in settings])
            found.append(
                Axis(
                    name.replace("_", " "),
                    study.quantities[name].unit,
                    name,
                    _spans_decades(x) and not in_time,
                )
            )
    return found


def _settings(study: Study, block: Block) -> dict[str, Array]:
    """The columns that were set on the bench: what ties take, and not what they give."""
    ties = stored_ties(study, block)
    taken = {name for tied in ties for name in block.chain.ties[tied].names}
    raws = {name: block.known[name] for name in sorted(block.chain.raws & taken)}
    return {name: x for name, x in block.conditions.items() if name not in ties} | raws


def _spans_decades(x: Any) -> bool:
    return bool(0 < 100 * np.min(x) < np.max(x))


def _only_input(study: Study, channels: list[Channel]) -> Axis | None:
    found = _inputs(study, channels)
    return found[0] if len(found) == 1 else None


def _variation(study: Study, part: Checked) -> list[Chart]:
    if not (found := part.residuals.suspects.variation):
        return []
    quantities = study.problem.model.quantities() | study.quantities
    x = Axis(
        found.variable.replace("_", " "),
        quantities[found.variable].unit,
        found.variable,
        _spans_decades(found.x),
    )
    constant = [part.solution.estimate.values[found.unknown]] * 2
    series = [
        Series("from each reading alone", found.x, found.local, "points"),
        Series("the fitted constant", [found.x.min(), found.x.max()], constant, "reference"),
    ]
    return [
        Chart(
            f"{found.name} is not constant",
            x,
            Axis(found.name, quantities[found.name].unit, found.name),
            series,
        )
    ]


def _across(channel: Channel, along: Axis | None) -> Array:
    return channel.block.known[str(along.like)][channel.positions] if along else channel.mean


def _reading_bands(channel: Channel) -> dict[str, Array]:
    """The band of a reading, for each output of the channel's block."""
    problem, solution = channel.part.residuals.problem, channel.part.solution
    readings = problem.readings
    run = problem.rough().keeping(readings.block == readings.block[channel.at.start])
    most = BAND_DRAWS_IN_TIME if channel.is_trace else BAND_DRAWS
    count = min(most, max(PIECE // len(run.readings), FEWEST_DRAWS))
    sets = np.vstack([solution.estimate.values, solution.draws[:count]])
    with np.errstate(all="ignore"):
        _, ends = reading_bands(run, problem.coordinates.of(sets))
    return {run.readings.output[at.start]: ends[:, at] for at in run.readings.channels}


def _fit(channel: Channel, ends: Array, axis: Axis, along: Axis | None) -> Chart:
    problem, solution = channel.part.residuals.problem, channel.part.solution
    in_time = channel.is_trace
    ends = ends.clip(
        *channel.block.model_for_rows(problem.model).quantities()[channel.output].limits
    )

    x = _across(channel, along)
    order = np.argsort(x, kind="stable")
    flags = row_flags(solution, channel.block) if in_time else {}
    model = "filtered model" if channel.is_filtered else "model"
    series = [
        *(
            Series(problem.model.flags[n], x, raised[channel.positions], "shade")
            for n, raised in flags.items()
        ),
        Series("record", x, channel.measured, "points"),
        Series(
            f"{model}, 95 % band of a reading", x[order], channel.mean[order], band=ends[:, order]
        ),
    ]
    if not in_time and _spans_decades(channel.measured) and channel.mean.min() > 0:
        axis = replace(axis, logarithmic=True)
    across = along or replace(axis, label=f"model {axis.label}")
    return Chart(
        _titled(axis.label.capitalize(), channel.label), across, axis, series, wide=in_time
    )


def _held_out(channels: list[Channel], axis: Axis, along: Axis | None) -> list[Chart]:
    pairs = [(c, np.isfinite(c.part.held_out.mean[c.at])) for c in channels]
    pairs = [(channel, held) for channel, held in pairs if held.any()]
    if not pairs:
        return []
    if along and channels[0].is_trace:
        return [
            Chart(
                _titled(f"Forecast of {axis.label}", c.label),
                along,
                axis,
                [
                    Series("record", _across(c, along)[held], c.measured[held], "points"),
                    Series("forecast", _across(c, along)[held], c.part.held_out.mean[c.at][held]),
                ],
                wide=True,
            )
            for c, held in pairs
        ]
    series = [
        Series(c.label, c.part.held_out.mean[c.at][held], c.measured[held], "points")
        for c, held in pairs
    ]
    ends = [min(s.y.min() for s in series), max(s.y.max() for s in series)]
    x = replace(axis, label="predicted while held out")
    return [
        Chart(f"Held-out {axis.label}", x, axis, [*series, Series("", ends, ends, "reference")])
    ]


def _residuals(channels: list[Channel], axis: Axis, along: Axis | None) -> Chart:
    series = [
        Series(c.label, _across(c, along), c.part.residuals.z[c.at], "points") for c in channels
    ]
    ends = [min(s.x.min() for s in series), max(s.x.max() for s in series)]
    series += [Series("", ends, [level, level], "reference") for level in (-OUTLIER, 0, OUTLIER)]
    across = along or replace(axis, label=f"model {axis.label}", logarithmic=_spans_decades(ends))
    kind = "innovation" if channels[0].is_filtered else "residual"
    title, wide = f"{kind.capitalize()}s of {axis.label}", channels[0].is_trace
    title += f" against {across.label}" * (not wide and along is not None)
    return Chart(title, across, Axis(f"{kind} / sd"), series, wide)
