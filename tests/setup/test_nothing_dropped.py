"""What a fit file or a record states must reach the fit, or be told of. All are synthetic."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.formats.fit_file import read_fit_file
from calib.setup.study import read_study
from tests.helpers import line_spec

X = np.array([1.0, 2, 3, 4, 5])
NOON = pd.Timestamp("2024-05-01 12:00:00")


def bound(spec):
    return read_study(spec).bindings[0]


def told(spec):
    return " ".join(bound(spec).warnings)


def with_columns(columns, noise=None, **data):
    spec = line_spec(X, 2 * X, noise=noise or {})
    spec["data"] = [{"file": spec["data"][0]["file"].assign(**columns), **data}]
    return spec


def follower(time, u, k):
    return {"y": k * u}


def driven(heading, noise=None, **data):
    record = {"file": pd.DataFrame({"time [s]": X, "y [m]": X}), "name": "y"}
    driver = {"file": pd.DataFrame({"time [s]": X, heading: 10 * X}), "inputs_for": "y", **data}
    return {
        "model": follower,
        "data": [record, driver],
        "parameters": {"k": "fit", "spare": 2} if "compute" in data else {"k": "fit"},
        "noise": noise or {},
    }


def test_a_drivers_conversion_keeps_its_errors():
    convert = {"u": {"gain": "2 ± 0.1 kPa/V", "offset": "1 ± 0.3 kPa"}}
    binding = bound(driven("u [V]", convert=convert))
    assert binding.free["u.convert_gain"].sd == approx(0.05)
    assert binding.free["u.convert_offset"].sd == approx(300)


def test_a_driver_refuses_an_error_that_it_cannot_carry():
    convert = {"raw": {"gain": "2 ± 0.1 kPa/V"}}
    with pytest.raises(calib.InputError, match=r"convert.raw: .* cannot carry"):
        bound(driven("raw [V]", convert=convert, compute={"u": "spare * raw"}))


def test_a_drivers_accuracy_counts_from_the_zero_of_its_own_scale():
    (error,) = bound(driven("u [degC]", {"u": {"accuracy": "1 %"}})).chain.errors
    assert error.slope * 293.15 + error.intercept == approx(20)


def test_a_drivers_doubtful_unit_is_pointed_out():
    assert told(driven("u [ML/h]")).count("read as megalitres") == 1


def test_a_sigma_column_adds_to_a_relative_noise():
    binding = bound(with_columns({"y_sigma": X - 1}, {"y": {"relative": 0.01}}))
    assert binding.columns["y.sigma"] == approx(X - 1)


@pytest.mark.parametrize("heading", ["x_sigma", "x_gain", "y_relative", "y_offset", "y_sigma [kg]"])
def test_a_column_named_like_a_noise_term_is_pointed_out(heading):
    binding = bound(
        with_columns({heading: X}, {"y": {"relative": 0.01}} if "kg" in heading else {})
    )
    assert set(binding.columns) == {"x"}
    assert f"'{heading.split()[0]}' was not used" in " ".join(binding.warnings)


def test_an_inputs_unused_sigma_column_leaves_its_plateaus_their_errors():
    x = np.repeat(X, 60) + np.random.default_rng(0).normal(0, 0.01, 300)
    spec = line_spec(x, 2 * x)
    spec["data"] = [{"file": spec["data"][0]["file"].assign(x_sigma=9.0), "steady": True}]
    assert bound(spec).columns["x.sigma"].max() < 0.01


def test_a_named_sigma_column_takes_the_unit_of_a_mapped_output():
    frame = pd.DataFrame({"x": X, "Level [mm]": X, "sd": 2.0})
    spec = line_spec(X, X, noise={"y": {"sigma": {"column": "sd"}}})
    spec["data"] = [{"file": frame, "columns": {"y": "Level"}}]
    assert bound(spec).columns["y.sigma"] == approx(0.002)


@pytest.mark.parametrize("tone", ["25 Hz", "1500 rpm", "1500 rev/min", "25 rps", "1500 1/min", 25])
def test_a_tone_counts_revolutions(tone):
    problem = read_study(driven("u", {"y": {"tones": [tone]}})).problem
    assert problem.instruments["y"].tones == approx((25,))


def injector(columns=None, parameters=None, **data):
    frame = {"inlet_pressure [bara]": 3 + X, "outlet_pressure [bar]": 1, "motive_flow [L/s]": X}
    geometry = {"nozzle_diameter": "fit", "area_ratio": 0.2, "limit_area": "6 mm^2"}
    return {
        "model": "injector",
        "data": [{"file": pd.DataFrame(frame | (columns or {})), **data}],
        "parameters": geometry | {"zeta_mixing": 0.1, "coupling": 0.3} | (parameters or {}),
    }


BAROMETER = {"atmospheric_pressure [kPa]": 80 + X}


def test_a_barometers_column_converts_row_by_row():
    columns = bound(injector(BAROMETER)).columns
    assert columns["inlet_pressure"] == approx([319e3, 418e3, 517e3, 616e3, 715e3])
    assert columns["outlet_pressure"] == approx(1e5)


@pytest.mark.parametrize(
    "spec",
    [
        injector(parameters={"atmospheric_pressure": "fit"}),
        injector(BAROMETER, {"suction_pressure": "0.7 bara"}),
    ],
)
def test_a_marked_pressure_is_refused_without_one_known_atmosphere(spec):
    with pytest.raises(calib.InputError, match=r"atmospheric_pressure .* as gauge"):
        bound(spec)


def test_a_fitted_atmosphere_is_no_fault_where_nothing_is_shifted():
    spec = injector(parameters={"atmospheric_pressure": "fit"}, units={"inlet_pressure": "barg"})
    assert bound(spec).columns["inlet_pressure"][0] == approx(4e5)


def test_a_clipping_limit_takes_the_stated_atmosphere():
    def evaluate(v):
        return {"p": v["k"] * v["x"]}

    given = calib.Quantity("k", "1"), calib.Quantity("atmospheric_pressure", "Pa")
    output = calib.Quantity("p", "Pa", datum="gauge")
    spec = {
        "model": calib.Model("m", "", (calib.Quantity("x", "1"),), given, (output,), evaluate),
        "data": [{"file": pd.DataFrame({"x": X, "p [bara]": X})}],
        "parameters": {"k": "fit", "atmospheric_pressure": "0.8 bar"},
        "noise": {"p": {"clipped_above": "5 bara"}},
    }
    assert read_study(spec).problem.readings.value[-1] == approx(4.2e5)


def test_a_bare_offset_on_a_celsius_gain_is_pointed_out_or_refused():
    def spec(offset):
        return driven("u [V]", convert={"u": {"gain": "10 ± 1 degC/V", "offset": offset}})

    assert 'write "233.15 degC"' in told(spec(233.15))
    assert bound(spec(233.15)).chain.errors[0].intercept == approx(-233.15)
    with pytest.raises(calib.InputError, match='"-40 degC"'):
        bound(spec(-40))


def test_one_speed_in_two_ways_is_refused():
    data = [{"file": pd.DataFrame({f"x [{unit}]": X, "y": X})} for unit in ("rad/s", "Hz")]
    with pytest.raises(calib.InputError, match=r"x is in rad/s.* x is in Hz"):
        bound(line_spec(X, X) | {"data": data})


def test_a_formula_of_time_follows_the_shared_clock():
    def record(lead):
        stamps = NOON + pd.to_timedelta(lead + X - 1, "s")
        return {"file": pd.DataFrame({"time": stamps, "y": X}), "compute": {"u": "2 * time"}}

    spec = {"model": follower, "data": [record(0), record(2)], "parameters": {"k": "fit"}}
    assert read_study(spec).bindings[1].columns["u"] == approx([4, 6, 8, 10, 12])


@pytest.mark.parametrize(
    ("stated", "sd"),
    [
        ({"start": 0.5, "sd": "10 %"}, 0.05),
        ({"start": "2 mm", "sd": "10 %"}, 2e-4),
        ({"start": "70 %", "sd": "2 %"}, 0.02),
        ("70 percent ± 2 %", 0.02),
        ("0.5 ± 10 pct", 0.05),
        ({"start": 0, "sd": "2 %"}, 0.02),
    ],
)
def test_an_sd_in_per_cent_means_the_same_however_it_is_written(stated, sd):
    spec = line_spec(X, X, parameters={"a": stated, "b": "fit"})
    (prior,) = read_study(spec).problem.normal_priors
    assert prior.covariance.item() == approx(sd**2)


def test_a_window_and_a_filter_on_time_both_hold():
    spec = driven("u")
    spec["data"][0] |= {"window": ["2 s", "5 s"], "keep": {"time": {"max": "4 s"}}}
    assert bound(spec).times.tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    "headings", [["Zeit"], ["t [s]", "datetime"], ["elapsed [s]", "clock"]], ids=" ".join
)
def test_the_time_column_is_found(headings):
    stamps = NOON + pd.to_timedelta(2 * X, "s")
    columns = {"Zeit": NOON + pd.to_timedelta(X, "s"), "datetime": stamps, "clock": "A"}
    frame = pd.DataFrame({h: columns.get(h, X - 1) for h in headings} | {"u": X, "y": X})
    frame = frame.assign(**{"fill [s]": X}) if "Zeit" in headings else frame
    spec = {"model": follower, "data": [{"file": frame}], "parameters": {"k": "fit"}}
    assert bound(spec).times == approx(X - 1)


def test_rows_that_fill_no_mean_are_counted():
    spec = with_columns({}, {"y": {"sigma": 1}}, average=2)
    assert read_study(spec).records[0].rows_left_out == 1
    spec = driven("u", {"y": {"sigma": 1}}, average=2)
    spec["data"][0]["average"] = 2
    assert [record.rows_left_out for record in read_study(spec).records] == [1, 1]


def test_a_law_may_span_lines(tmp_path):
    text = 'model = "feed"\n[[data]]\nfile = "a.csv"\n[laws]\nB1 = """B1 *\n\tz"""\n'
    (tmp_path / "fit.toml").write_text(text, encoding="utf-8")
    assert read_fit_file(tmp_path / "fit.toml").laws["B1"].split() == ["B1", "*", "z"]
