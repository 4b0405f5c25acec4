"""A synthetic record: a fit file's model at its fixed and starting values."""

from typing import Any

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.formats.fit_file import Free, Noise
from calib.noise.laws import TAILS, correlated, noise_sd, readings_of
from calib.noise.terms import term_of
from calib.present.display import Units
from calib.problem.block import Block
from calib.setup.naming.sensors import clip_limits
from calib.setup.rows.binding import NO_ROW
from calib.setup.study import Study

ASSUMED_NOISE = 0.01  # of the value where the noise is relative, and else of the largest value


def synthetic_record(study: Study, random: np.random.Generator | None) -> pd.DataFrame:
    """A record in the original's units, so that the same fit file can read it.

    `random` adds noise.
    """
    problem, model = study.problem, study.problem.model
    start = problem.coordinates.values(problem.coordinates.start[None])
    units = Units(
        {name: unit for binding in study.bindings for name, unit in binding.units.items()}
    )
    outputs = [quantity.name for quantity in model.outputs]

    records, tables = [binding.record for binding in study.bindings], []
    driven = {binding.record: binding.driven for binding in study.bindings}
    for block in problem.blocks.values():
        values = block.values(start, problem.index)
        expected = block.expected(model, values, outputs, 1)
        columns = block.columns | {n: x[0] for n, x in zip(outputs, expected, strict=True)}
        for name in (*outputs, *block.nudges) if random else ():
            columns[name] = _noisy(study, block, name, columns[name], values, random)
        table: dict[str, Any] = {"record": block.record} if len(study.bindings) > 1 else {}
        table |= {name: label for name, label in block.labels.items() if name not in columns}
        table |= block.texts
        if (held := study.spec.validation.hold_out) and held not in (*columns, *table):
            table[held] = block.hold_out
        for name in (name for name in columns if name not in driven[block.record]):
            quantity = study.quantities[name]
            shown = units.of(name, quantity.unit, quantity.datum)
            heading = name if shown.unit == "1" else f"{name} [{shown.unit}]"
            table[heading] = shown.scale.from_si(columns[name])
        order = [records.index(block.record)] * len(block.rows)
        frame = pd.DataFrame(table, index=pd.MultiIndex.from_arrays([order, block.rows]))
        tables.append(frame[block.rows != NO_ROW])  # a driver's rows and columns stay in its file
    return pd.concat(tables).sort_index()


def without_noise_level(study: Study) -> list[str]:
    """The outputs that get ASSUMED_NOISE, since the fit file gives them no value and no start."""

    def is_given(entry: object) -> bool:
        return entry.start is not None if isinstance(entry, Free) else entry not in (None, "fit")

    laws = {q.name: study.spec.noise.get(q.name, Noise()) for q in study.problem.model.outputs}
    return [
        name for name, law in laws.items() if not (is_given(law.sigma) or is_given(law.relative))
    ]


def _noisy(
    study: Study,
    block: Block,
    name: str,
    truth: Array,
    values: dict[str, Array],
    random: Any,
) -> Array:
    law = study.spec.noise.get(name, Noise())
    sigma, relative, phi = (
        np.ravel(values.get(term_of(name, term), 0.0))
        for term in ("sigma", "relative", "correlation")
    )
    if name in without_noise_level(study):
        is_share = law.log or law.relative is not None
        sigma = ASSUMED_NOISE * (
            np.ones(1) if law.log else truth if is_share else np.nanmax(np.abs(truth))
        )
        relative = np.zeros(1)
    z = TAILS[law.tails].draw(random, len(truth))
    if phi.any():
        z = correlated(z, phi ** np.diff(block.clock))
    readings = readings_of(z * noise_sd(sigma, relative, truth), truth, law.log)
    air = next(each.atmosphere for each in study.bindings if each.record == block.record)
    return np.asarray(np.clip(readings, *clip_limits(study.quantities[name], law, air)))
