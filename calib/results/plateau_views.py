"""What `steady` took from each logger's file, and what it left out."""

from collections.abc import Sequence

import numpy as np

from calib.errors import counted
from calib.model.charts import Axis, Chart, Series
from calib.setup.naming.plateaus import PlateauBinding, Trace
from calib.setup.rows.binding import Binding

MOST_LOGS = 12  # that are drawn


def plateau_charts(bindings: Sequence[Binding]) -> list[Chart]:
    logs = [binding for binding in bindings if isinstance(binding, PlateauBinding)]
    return [_chart(log.record, trace) for log in logs[:MOST_LOGS] for trace in log.traces]


def _chart(record: str, trace: Trace) -> Chart:
    name, x = trace.quantity.name, trace.along
    words = name.replace("_", " ")
    return Chart(
        f"{counted(len(trace.means), 'plateau')} of {words}: {record}",
        Axis("time", "s", "time") if trace.is_timed else Axis("row"),
        Axis(words, trace.quantity.unit, name),
        [
            Series("left out", x, trace.values, "trace"),
            Series("taken", x, np.where(trace.is_taken, trace.values, np.nan), "trace"),
            Series("point fitted", trace.middles, trace.means, "points"),
        ],
        wide=True,
    )
