"""The table of residuals.csv."""

import numpy as np
import pandas as pd

from calib.checks.verdict import Checked
from calib.results.channels import channels_of, row_flags
from calib.setup.study import Study


def residual_table(study: Study, parts: list[Checked]) -> pd.DataFrame:
    tables = []
    for part in parts:
        problem, table = part.residuals.problem, part.table()
        flags = np.full(len(table), "", dtype=object)
        for channel in channels_of(study, [part]) if problem.model.flags else ():
            for name, raised in row_flags(part.solution, channel.block).items():
                flags[channel.at][raised[channel.positions]] += f"; {problem.model.flags[name]}"
        inputs = {name for block in problem.blocks.values() for name in block.conditions}
        for k, name in enumerate(n for n in study.quantities if n in inputs):
            table.insert(3 + k, f"{name} [{study.quantities[name].unit}]", problem.column(name))
        table.insert(
            table.columns.get_loc("output") + 1,
            "unit",
            [study.quantities[n].unit for n in table.output],
        )
        table = table.drop(columns=["inside_band", "reach", "naive"])
        tables.append(table.assign(flags=[text[2:] for text in flags]))
    return pd.concat(tables, ignore_index=True).replace(np.inf, np.nan)
