"""The runs within one time record: which labels part them, and their rows in order."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import Caution, counted
from calib.records.record import StepsBack
from calib.setup.rows.binding import Binding


def with_labels_between(binding: Binding) -> Binding:
    """A label may be written only beside readings. The rows between two of a kind are its too."""

    def filled(labels: Array) -> Array:
        if not (empty := labels == "").any():
            return labels
        codes, names = pd.factorize(labels)
        written = pd.Series(np.where(empty, np.nan, codes))
        above, below = written.ffill().to_numpy(), written.bfill().to_numpy()
        between = (above == below) & ~binding.is_read
        return np.where(between, names[np.nan_to_num(above).astype(int)], labels)

    return replace(binding, labels={name: filled(x) for name, x in binding.labels.items()})


def parted_by_hold_out(binding: Binding, hold_out: str | None) -> Binding:
    """A label that changes exactly where the clock starts again can only be that of the runs."""
    if hold_out is None or hold_out in binding.parted_by:
        return binding
    labels = binding.labels[hold_out]
    restarts, changes = _restarts(binding), (labels[1:] != labels[:-1]) & _continues(binding)
    if restarts.any() and (restarts == changes).all():
        return replace(binding, parted_by=(*binding.parted_by, hold_out))
    return binding


def in_time_order(binding: Binding) -> Binding:
    if backwards := int(_restarts(binding).sum()):
        binding = binding.warned(
            Caution(
                f"Time runs backwards at {counted(backwards, 'row')}, so the rows were sorted.",
                "If the file holds several runs, name the column that labels them, as in "
                'run = "test", or part them with first_row and last_row.',
            )
        )
    elif (np.diff(binding.times) < 0).any():  # only between runs, which the reader could not know
        warnings = tuple(text for text in binding.warnings if not isinstance(text, StepsBack))
        binding = replace(binding, warnings=warnings)
    return binding.take(np.argsort(binding.times, kind="stable"))


def _continues(binding: Binding) -> Array:
    """For each row but the first: whether it is of the same run as the row above."""
    return np.asarray(np.diff(binding.run_numbers()) == 0)


def _restarts(binding: Binding) -> Array:
    return np.asarray((np.diff(binding.times) < 0) & _continues(binding))
