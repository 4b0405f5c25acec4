"""One run and its drivers, on the union of their grids of time."""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, located
from calib.noise.terms import is_term
from calib.setup.rows.binding import NO_ROW, Binding, joined
from calib.setup.rows.gaps import SAME_TIME, Gap, Log, bridged, filled_in, within


def driven(run: Binding, wanted: Array, earliest: float) -> Binding:
    """`wanted` are the times that must be covered. Drivers may open the run from `earliest`."""
    drivers = [_rows_for(run, driver) for driver in run.drivers]
    logs = [(driver.record, log) for driver in drivers for log in _logs(driver)]
    start = max(earliest, *(log.first for _, log in logs))
    end = min(run.times[-1], *(log.last for _, log in logs))
    if len(wanted):
        start, end = min(start, wanted[0]), max(end, wanted[-1])
        for file, log in logs:
            with located(file):
                gaps = [*log.shortfalls(start, wanted[-1]), *log.gaps(start, wanted[-1])]
                _check_overlap(log, wanted, gaps)
                warnings = [*bridged(log.name, gaps), *log.pauses(start, wanted[-1])]
            run = run.warned(*(warning.at(file) for warning in warnings))
            run = run.unscored(within(gaps, run.times))
    else:
        start, end = min(start, run.times[0]), run.times[-1]

    # The drivers' rows stand first, so that the record's row is the last of its time.
    union = joined([*(_as_rows_of(run, driver) for driver in drivers), run])
    union = union.take(np.argsort(union.times, kind="stable"))
    inputs = {
        name: filled_in(union.times, x, run.moves(name))
        for name, x in union.columns.items()
        if not is_term(name)
    }
    union = replace(union, columns=union.columns | inputs, warnings=run.warnings)
    as_next = np.append(np.all([np.diff(x) == 0 for x in inputs.values()], axis=0), False)
    is_inside = (union.times >= start) & (union.times <= end)
    return union.take(is_inside & ~(as_next & (union.rows == NO_ROW)))


def _rows_for(run: Binding, driver: Binding) -> Binding:
    """The driver's rows that have the run's labels. A driver with no labels serves every run."""
    for name in (name for name in run.parted_by if name in driver.labels):
        driver = driver.take(driver.labels[name] == run.labels[name][0])
        if not len(driver.rows):
            raise InputError(
                f"{driver.record} has no rows whose {name} is '{run.labels[name][0]}'. Add them, "
                "or leave that run out with keep."
            )
    driver = driver.take(np.argsort(driver.times, kind="stable"))
    return replace(driver, columns=driver.columns | {"time": _snapped(driver.times, run.times)})


def _logs(driver: Binding) -> list[Log]:
    logs = driver.logs()
    for log in (log for log in logs if not len(log.known)):
        raise InputError(f"{driver.record}: {log.name} has no value for this run. Fill it.")
    return logs


def _check_overlap(log: Log, wanted: Array, gaps: list[Gap]) -> None:
    if (log.last < wanted[0] or log.first > wanted[-1]) and any(gap.is_long for gap in gaps):
        raise InputError(
            f"the input {log.name} is logged from {log.first:g} to {log.last:g} s, and the "
            f"readings from {wanted[0]:g} to {wanted[-1]:g} s, so all lie in a gap. Check the "
            'files. If the loggers began together and their clocks differ, give clock = "own".'
        )


def _snapped(times: Array, grid: Array) -> Array:
    """Times that differ from one of the grid only by rounding become that one."""
    slack = SAME_TIME * np.ptp(times) / len(times)
    nearest = grid[np.searchsorted(grid, times - slack).clip(max=len(grid) - 1)]
    return np.where(np.abs(nearest - times) <= slack, nearest, times)


def _as_rows_of(run: Binding, driver: Binding) -> Binding:
    """The driver's rows as the run's: empty but for the driver's columns, and labelled as the run's
    next row is.
    """
    empty = np.full(len(driver.rows), np.nan)
    following = np.searchsorted(run.times, driver.times).clip(max=len(run.rows) - 1)
    return replace(
        run,
        columns=dict.fromkeys(run.columns, empty) | driver.columns,
        outputs=dict.fromkeys(run.outputs, empty),
        labels={name: labels[following] for name, labels in run.labels.items()},
        rows=np.full(len(empty), NO_ROW),
    )
