"""A finished fit, block by block and output by output."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.checks.verdict import Checked
from calib.devices import DEVICES
from calib.formats.parameter_set import InputRange
from calib.formulas.values import with_ties
from calib.inference.solution import Solution
from calib.model.base import Quantity
from calib.noise.terms import PLACE, is_term, kind_of, sensor_of, term_of
from calib.problem.block import Block
from calib.setup.study import Study

FAULTS = ("offset", "gain", "convert_offset", "convert_gain")


def block_values(solution: Solution, block: Block, draws: int = 0) -> dict[str, Any]:
    """What the model is called with: the best set, followed by some draws."""
    sets = np.vstack([solution.estimate.values, solution.draws[:draws]])
    return block.values(sets, solution.estimate.problem.index)


def block_labels(study: Study, block: Block) -> dict[str, str]:
    return block.labels | ({"record": block.record} if len(study.bindings) > 1 else {})


def stored_ties(study: Study, block: Block) -> dict[str, str]:
    """The ties that hold for the device, whatever the record, and so are worked out in every use.

    A formula that only turns raw readings into a quantity belongs to the bench. So does one for
    an input of a built-in device, whose tables set each input by itself.
    """
    model, computed = study.problem.model, {n for data in study.spec.data for n in data.compute}
    outputs, inputs = ({q.name for q in each} for each in (model.outputs, model.inputs))

    def is_of_the_device(name: str, taken: set[str]) -> bool:
        if term_of(name, PLACE) in block.free or outputs & {name, *taken}:
            return False
        if name in computed:
            is_set = model.is_time_series or (name in inputs and model.name in DEVICES)
            return bool(taken & block.columns.keys()) and not is_set
        return name not in inputs or name in study.spec.parameters

    return {n: f.text for n, f in block.chain.ties.items() if is_of_the_device(n, {*f.names})}


def tested_columns(study: Study, solution: Solution, block: Block) -> dict[str, Array]:
    """Each row's conditions at the best fit: the model's columns, and those that its ties take."""
    ties = stored_ties(study, block)
    taken = {name for tied in ties for name in block.chain.ties[tied].names}
    given = [n for n in (*block.columns, *sorted(block.chain.raws & taken)) if not is_term(n)]
    # Users ask about an input as they read it, unless its sensor was corrected on purpose.
    corrected = {sensor_of(n) for n in (*block.known, *block.free) if kind_of(n) in FAULTS}
    as_read = {n: block.known[n] for n in given if n not in {*ties, *corrected}}
    tested = with_ties(block_values(solution, block) | as_read, ties)
    return {name: np.ravel(tested[name]) for name in given}


def range_of(
    quantity: Quantity, values: Array, labels: dict[str, str], derived: bool = False
) -> InputRange:
    finite = values[np.isfinite(values)]
    name, unit, low, high = quantity.name, quantity.unit, finite.min(), finite.max()
    return InputRange(name=name, unit=unit, low=low, high=high, labels=labels, derived=derived)


def row_flags(solution: Solution, block: Block) -> dict[str, Array]:
    """The model's flags in each row.

    A filtered record has none, since one trajectory does not keep its phase.
    """
    model = block.model_for_rows(solution.estimate.problem.model)
    if solution.estimate.problem.is_filtered:
        return {}
    results = block.run(model, block_values(solution, block))
    return {name: np.broadcast_to(results[name], (1, len(block.rows)))[0] for name in model.flags}


@dataclass(frozen=True)
class Channel:
    """One output of one block."""

    label: str
    block: Block
    part: Checked
    at: slice

    @property
    def output(self) -> str:
        return str(self.part.residuals.problem.readings.output[self.at.start])

    @property
    def is_trace(self) -> bool:
        return self.part.residuals.problem.is_in_time(self.block)

    @property
    def is_filtered(self) -> bool:
        return self.is_trace and self.part.residuals.problem.is_filtered

    @property
    def positions(self) -> Array:
        return self.part.residuals.problem.readings.position[self.at]

    @property
    def measured(self) -> Array:
        return self.part.residuals.problem.readings.value[self.at]

    @property
    def mean(self) -> Array:
        return self.part.residuals.mean[self.at]


def channels_of(study: Study, parts: list[Checked]) -> Iterator[Channel]:
    blocks = study.problem.blocks.values()
    groups_suffice = len({block.group for block in blocks}) == len(blocks)
    for part in parts:
        readings = part.residuals.problem.readings
        for at in readings.channels:
            block = part.residuals.problem.block_of(at.start)
            label = ", ".join(filter(None, [block.group, None if groups_suffice else block.record]))
            yield Channel(label, block, part, at)
