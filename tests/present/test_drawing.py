import matplotlib.text
import numpy as np
import pandas as pd
import pytest

import calib
from calib.inference.tasks import in_turn
from calib.model.base import NON_NEGATIVE
from calib.present.display import Units
from calib.present.report.canvas import styled
from calib.present.report.figures import chart_figure
from calib.results.views import views
from calib.runs.result import result_files
from calib.runs.workers import Workers
from tests.helpers import quick_fit, shipped_spec


def test_a_band_stays_within_the_limits_of_its_output():
    x = np.linspace(0, 1, 20)
    y = np.abs(x + np.random.default_rng(0).normal(0, 0.1, 20))

    def lowest(**limits):
        model = calib.Model(
            name="ramp",
            summary="",
            inputs=(calib.Quantity("x", "1"),),
            parameters=(calib.Quantity("a", "1", start=1.0),),
            outputs=(calib.Quantity("y", "1", **limits),),
            evaluate=lambda v: {"y": v["a"] * v["x"]},
        )
        data = [{"file": pd.DataFrame({"x": x, "y": y})}]
        result = quick_fit({"model": model, "data": data, "parameters": {"a": "fit"}})
        return views(result._study, result._parts).fit[0].series[-1].band.min()

    assert lowest() < 0 == lowest(limits=NON_NEGATIVE)


@pytest.mark.parametrize("scale", [1e-7, 1.0, -98765.0])
@pytest.mark.parametrize("is_family", [False, True])
def test_every_text_lies_within_its_figure(scale, is_family):
    series = [
        calib.Series(f"a rather long label {k}", [0, 1e4], [0, k * scale], level=1e5 * k)
        for k in range(1, 6)
    ]
    axes = calib.Axis("outlet pressure", "Pa"), calib.Axis("suction flow", "m^3/s")
    chart = calib.Chart("A long title " * 6, *axes, series, family=axes[0] if is_family else None)
    with styled():
        figure = chart_figure(chart, Units(), "synthetic data")
        figure.draw_without_rendering()
    texts = [t for t in figure.findobj(matplotlib.text.Text) if t.get_visible() and t.get_text()]
    boxes = [text.get_window_extent() for text in texts]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.get_points())
    assert max(box.count_overlaps(boxes) for box in boxes) == 1


@pytest.mark.long
def test_workers_draw_the_same_report():
    result = quick_fit(shipped_spec("jet-pump") | {"validation": {"hold_out": False}})
    with Workers(2) as workers:
        workers._executor = workers._pool()
        assert result_files(result, workers.run) == result_files(result, in_turn)
