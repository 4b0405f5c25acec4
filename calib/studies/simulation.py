"""A synthetic record: a fit file's model at its fixed and starting values."""

from typing import Any

import numpy as np
import pandas as pd

from calib.errors import InputError
from calib.formats.fit_file import Free, Noise
from calib.models.base import Array
from calib.problem.block import Block
from calib.problem.noise import HEAVY_DOF
from calib.problem.sensors import clip_limits
from calib.problem.study import Study
from calib.results.display import Units


def synthetic_record(study: Study, random: np.random.Generator | None) -> pd.DataFrame:
    """In the record's own units, so that the same fit file can read it. `random` adds noise."""
    problem, model = study.problem, study.problem.model
    start = problem.coordinates.values(problem.coordinates.start[None])
    units = Units(
        {name: unit for binding in study.bindings for name, unit in binding.units.items()}
    )
    outputs = [quantity.name for quantity in model.outputs]
    if random:
        outputs = [name for name in outputs if _has_noise_level(study.spec.noise.get(name))]
        if not outputs:
            raise InputError(
                "--noise needs a noise level. State one, as in "
                f'[noise] {model.outputs[0].name} = {{ relative = "1 %" }}.'
            )

    tables = []
    for block in problem.blocks.values():
        values = block.values(start, problem.index)
        expected = block.expected(model, values, outputs, 1)
        columns = block.columns | {n: x[0] for n, x in zip(outputs, expected, strict=True)}
        for name in columns if random else ():
            if random and name in study.spec.noise:
                columns[name] = _noisy(study, block, name, columns[name], values, random)
        table: dict[str, Any] = {"record": block.record} if len(study.bindings) > 1 else {}
        table |= {name: label for name, label in block.labels.items() if name not in columns}
        if (held := study.spec.validation.hold_out) and held not in (*columns, *table):
            table[held] = block.hold_out
        for name, column in columns.items():
            quantity = study.quantities[name]
            shown = units.of(name, quantity.unit, quantity.datum)
            table[name if shown.unit == "1" else f"{name} [{shown.unit}]"] = shown.scale.from_si(
                column
            )
        order = [list(dict.fromkeys(b.record for b in study.bindings)).index(block.record)] * len(
            block.rows
        )
        tables.append(pd.DataFrame(table, index=pd.MultiIndex.from_arrays([order, block.rows])))
    return pd.concat(tables).sort_index()


def _has_noise_level(law: Noise | None) -> bool:
    stated: list[Any] = (
        [entry for entry in (law.sigma, law.relative) if entry is not None] if law else []
    )
    return bool(stated) and not any(
        e == "fit" or (isinstance(e, Free) and e.start is None) for e in stated
    )


def _noisy(
    study: Study,
    block: Block,
    name: str,
    truth: Array,
    values: dict[str, Array],
    random: np.random.Generator,
) -> Array:
    law = study.spec.noise[name]
    sigma, relative, phi = (
        np.ravel(values.get(f"{name}.{term}", 0.0)) for term in ("sigma", "relative", "correlation")
    )
    z = (
        random.standard_t(HEAVY_DOF, len(truth))
        if law.tails == "heavy"
        else random.normal(size=len(truth))
    )
    memory = phi ** np.diff(block.clock)
    for k in range(1, len(z)) if phi.any() else ():
        z[k] = memory[k - 1] * z[k - 1] + np.sqrt(1 - memory[k - 1] ** 2) * z[k]
    errors = z * np.hypot(sigma, relative * truth)
    readings = truth * np.exp(errors) if law.log else truth + errors
    return np.asarray(np.clip(readings, *clip_limits(study.quantities[name], law)))
