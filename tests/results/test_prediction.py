import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import calib
from tests.benches import DATASETS
from tests.helpers import calib_command, line, line_spec, noisy_line, printed_table, quick_fit


@pytest.mark.parametrize("noise", [False, True])
def test_the_band_of_a_straight_line(noise):
    x, y = noisy_line()
    found = quick_fit(line_spec(x, y)).predict(
        pd.DataFrame({"x": [0.5, 3.0]}, index=[7, 9]), noise=noise
    )
    slope, intercept = np.polyfit(x, y, 1)
    sigma = np.sqrt(np.sum((y - intercept - slope * x) ** 2) / 28)
    spread = sigma * np.sqrt(noise + 1 / 30 + (found.x - x.mean()) ** 2 / (30 * x.var()))
    assert found.y.tolist() == approx((intercept + slope * found.x).tolist())
    assert (found.y_high - found.y_low).tolist() == approx(
        (2 * stats.t(28).ppf(0.975) * spread).tolist(), rel=0.08
    )
    assert found.outside_range.to_dict() == {7: False, 9: True}


def test_a_users_model_must_be_named_again(tmp_path):
    quick_fit(line_spec(*noisy_line())).save(tmp_path)
    with pytest.raises(calib.InputError, match="Name the model again"):
        calib.load(tmp_path).predict({"x": 1.0})
    assert calib.load(tmp_path).predict({"x": 1.0}, model=line).y[0] == approx(3, abs=0.1)


@pytest.mark.long
def test_the_command_flags_rows(saved, tmp_path):
    (tmp_path / "c.csv").write_text(
        "upstream_level [cm],downstream_level [m],well_level [m],port_top [m]\n"
        "100,0.6,0.5,0\n80,0.6,0.38,0\n150,0.6,0.5,0.55\n75,0.9,0.5,0\n100,0.6,,0\n",
        encoding="utf-8",
    )
    found = printed_table(
        calib_command("predict", saved("regulator"), tmp_path / "c.csv", "--unit", "L/s")
    )
    assert found["injected_flow [L/s]"][:2].tolist() == approx([2.606, 0], abs=0.02)
    assert found["motive_flow_low [L/s]"][0] < 14.341 < found["motive_flow_high [L/s]"][0]
    assert found["flags"].fillna("").tolist() == [
        "",
        "shut off",
        "air drawn in",
        "no solution",
        "empty cell",
    ]
    # The second row's levels were each tested, but never together.
    assert found.outside_range.tolist() == [False, True, True, True, False]
    assert found["motive_flow [L/s]"][3:].isna().all()


def test_a_changed_geometry_is_outside_the_range(shipped):
    levels = {"upstream_level": 1.0, "downstream_level": 0.6, "well_level": 0.5}
    found = shipped("regulator", "mcmc").predict(levels | {"pipe_area": [0.01, 0.02]})
    assert found.outside_range.tolist() == [False, True]
    assert found.motive_flow[1] > found.motive_flow[0]


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"inlet_pressure": 3e5, "outlet_pressure": 1e5}, "depends on size.*0.75in, 1in, 1.5in"),
        (
            {"size": "2in", "inlet_pressure": 3e5, "outlet_pressure": 1e5},
            "'2in' was not calibrated",
        ),
        ({"size": "1in", "inlet_pressure": 3e5}, "no column 'outlet_pressure'"),
    ],
)
def test_conditions_that_are_refused(shipped, conditions, message):
    with pytest.raises(calib.InputError, match=message):
        shipped("injector", "mcmc").predict(conditions)


def test_a_file_without_units_is_not_taken_as_si(saved, tmp_path):
    (tmp_path / "c.csv").write_text(
        "upstream_level,downstream_level,well_level\n100,60,50\n", encoding="utf-8"
    )
    done = calib_command("predict", saved("regulator"), tmp_path / "c.csv")
    assert (done.returncode, "has no unit" in done.stderr) == (2, True)


def test_a_run_keeps_its_start_time(shipped):
    oracle = pd.read_csv(DATASETS / "feed-oracle-hard.csv").iloc[1500:1600]
    found = shipped("feed-system", "mcmc").predict(oracle[["time [s]"]])
    assert found.inlet_pressure.tolist() == approx(oracle["inlet_pressure [Pa]"].tolist(), abs=300)
