"""The table of residuals.csv."""

from collections import defaultdict

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.checks.verdict import Checked
from calib.problem.block import CURVE_PART
from calib.results.channels import channels_of, row_flags, stored_ties, tested_columns
from calib.setup.study import Study


def residual_table(study: Study, parts: list[Checked]) -> pd.DataFrame:
    tables = []
    for part in parts:
        problem, table = part.residuals.problem, part.table()
        flags = np.full(len(table), "", dtype=object)
        for channel in channels_of(study, [part]) if problem.model.flags else ():
            for name, raised in row_flags(part.solution, channel.block).items():
                flags[channel.at][raised[channel.positions]] += f"; {problem.model.flags[name]}"
        inputs = _inputs(study, part)
        for k, name in enumerate(n for n in study.quantities if n in inputs):
            table.insert(3 + k, f"{name} [{study.quantities[name].unit}]", inputs[name])
        table.insert(
            table.columns.get_loc("output") + 1,
            "unit",
            [study.quantities[n].unit for n in table.output],
        )
        table = table.drop(columns=["inside_band", "reach", "naive"])
        tables.append(table.assign(flags=[text[2:] for text in flags]))
    return pd.concat(tables, ignore_index=True).replace(np.inf, np.nan)


def _inputs(study: Study, part: Checked) -> dict[str, Array]:
    """Each reading's conditions as they were read, and what is tied to them as it was fitted."""
    problem = part.residuals.problem
    found = defaultdict[str, Array](lambda: np.full(len(problem.readings), np.nan))
    for at in problem.readings.channels:
        block = problem.block_of(at.start)
        ties = stored_ties(study, block)
        tested = tested_columns(study, part.solution, block) if ties else {}
        columns = tested | {n: x for n, x in block.conditions.items() if n not in ties}
        for name in (name for name in columns if CURVE_PART not in name):
            found[name][at] = np.broadcast_to(columns[name], len(block.rows))[
                problem.readings.position[at]
            ]
    return dict(found)
