"""The rows of a time record. The model sees every row of its inputs, with a reading or without."""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.errors import Caution, InputError, counted, listing, located
from calib.formats.fit_file import Data, FitFile
from calib.model.base import Model
from calib.noise.terms import sensor_of
from calib.setup.rows.binding import NO_ROW, Binding, averaged, check_columns, joined, mostly_empty
from calib.setup.rows.driver_grid import driven
from calib.setup.rows.gaps import bridged, filled_in, within
from calib.setup.rows.repeats import without_copies
from calib.setup.rows.time_order import in_time_order, parted_by_hold_out, with_labels_between
from calib.units import si_value


def time_rows(
    binding: Binding,
    model: Model,
    spec: FitFile,
    data: Data,
    needs_outputs: bool,
) -> Binding:
    """Run by run, each in the order of time and with every input filled in."""
    if "time" not in binding.columns:
        raise InputError("time must be a column of the record. Or give time_step under [[data]].")

    def wanted(run: Binding) -> Array:
        """The times at which the model must be right: none while a function is only tried."""
        if needs_outputs:
            return np.asarray(run.times[run.is_read])
        return run.times if model.outputs else np.empty(0)

    placed = _placed(with_labels_between(binding))
    check_columns(placed, spec.noise)
    placed = in_time_order(parted_by_hold_out(placed, spec.validation.hold_out or None))
    placed = without_copies(placed, data.repeats)

    runs, left_out = [], placed.left_out
    for whole in (every := placed.runs()):
        run = _shortened(whole)
        if not (run.is_read.any() if needs_outputs else len(run.rows)):
            placed = placed.warned(
                Caution(f"Left out {_named(whole)}, which has no complete reading.")
            )
            left_out += len(whole.rows)
            continue
        left_out += len(whole.rows) - len(run.rows)
        run = _with_inputs_held(run, wanted(run), whole)
        if data.average > 1:
            if needs_outputs and not run.logs():  # an empty row would cost a mean, and tell nothing
                left_out += int((~run.is_read).sum())
                run = run.take(run.is_read)
            left_out += len(run.rows) % data.average
            run = averaged(run, data.average)
        if run.drivers:
            own = len(run.rows)
            run = driven(run, wanted(run), _earliest(run, every, data))
            left_out += own - int((run.rows != NO_ROW).sum())
        runs.append(run)
    if not runs:
        raise InputError("every row has an empty cell that the fit needs. Check the columns.")

    whole = joined(runs).warned(*placed.warnings)
    whole = _scored(whole, data) if needs_outputs else whole
    outputs = {name: x for name, x in whole.outputs.items() if np.isfinite(x).any()}
    return replace(whole, outputs=outputs, left_out=left_out)


def _placed(binding: Binding) -> Binding:
    """The rows that have a time and a run. A reading with no sigma or label is lost alone."""
    empty = {name: labels == "" for name, labels in binding.labels.items()}
    lost = np.any([np.isnan(binding.times), *(empty[name] for name in binding.parted_by)], axis=0)
    if lost.all():
        raise InputError("every row has an empty cell that the fit needs. Check the columns.")
    empty["time"] = np.isnan(binding.times)
    outputs = dict(binding.outputs)
    for name, values in binding.columns.items():
        if (sensor := sensor_of(name)) in outputs:
            empty[name] = np.isnan(values) & np.isfinite(outputs[sensor])
            outputs[sensor] = np.where(empty[name], np.nan, outputs[sensor])
    binding = binding.warned(*mostly_empty({n: x & binding.is_read for n, x in empty.items()}))
    binding = replace(binding, outputs=outputs, left_out=int(lost.sum()))
    for name in binding.labels:
        binding = binding.unscored(empty[name])
    return binding.take(~lost)


def _shortened(run: Binding) -> Binding:
    """The run without the rows before the inputs begin and after they end."""
    for log in run.logs():
        if not len(log.known):
            return run.take(slice(0))
        is_covered = log.covers(run.times)
        if (lost := run.is_read & ~is_covered).any():
            run = run.warned(
                Caution(
                    f"The input {log.name} is logged only from {log.first:g} to {log.last:g} s, "
                    f"so the run was shortened by {counted(int(lost.sum()), 'reading')} (rows "
                    f"{listing(run.rows[lost], 3)}).",
                    "If a value holds on, list it under fill_down.",
                )
            )
        run = run.take(is_covered)
    return run


def _with_inputs_held(run: Binding, wanted: Array, whole: Binding) -> Binding:
    """Gaps are sought in the `whole` run, since shortening it may have cut through one."""
    times, inputs = run.times, {}
    for log in whole.logs():
        if len(wanted):
            gaps = list(log.gaps(times[0], wanted[-1]))
            run = run.warned(*bridged(log.name, gaps), *log.pauses(times[0], wanted[-1]))
            run = run.unscored(within(gaps, times))
        is_kept = (log.times >= times[0]) & (log.times <= times[-1])
        inputs[log.name] = filled_in(log.times, log.values, run.moves(log.name))[is_kept]
    return replace(run, columns=run.columns | inputs)


def _earliest(run: Binding, every: list[Binding], data: Data) -> float:
    """How far before its own first row a run may begin, where its drivers do."""
    have_own_rows = run.parted_by and all(driver.labels for driver in run.drivers)
    follows_another = any(other.times[-1] <= run.times[0] < run.times[-1] for other in every)
    if run.logs() or (follows_another and not have_own_rows):
        return float(run.times[0])
    return si_value(data.window[0], "s") if data.window else -np.inf


def _scored(binding: Binding, data: Data) -> Binding:
    """The binding without the readings of the warm-up, and without a run that has no others."""
    if data.score_from is not None:
        with located("score_from"):
            start = si_value(data.score_from, "s")
            is_early = (binding.times < start) & ~np.isclose(binding.times, start, 1e-12, 0)
            if not (binding.is_read & ~is_early).any():
                raise InputError(
                    f"no reading is left, as the record ends at {binding.times.max():g} s. "
                    "Check the value and its unit."
                )
        binding = binding.unscored(is_early)
    runs = binding.runs()
    if not binding.is_read.any():
        raise InputError("no reading is left. Fill the empty cells, or leave out average.")
    unread = [
        Caution(f"Left out {_named(r)}, which has no reading left.")
        for r in runs
        if not r.is_read.any()
    ]
    return joined([run for run in runs if run.is_read.any()]).warned(*unread)


def _named(run: Binding) -> str:
    return " ".join(["the run", *(str(run.labels[name][0]) for name in run.parted_by)])
