"""Curves, coefficients that vary, and scaling. All records here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.interpolate import BSpline
from scipy.optimize import minimize_scalar

import calib
from tests import laws
from tests.helpers import calib_command, quick_fit

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def valve():
    law, spec = laws.valve(0)
    return law, quick_fit(spec)


@pytest.fixture(scope="module")
def flume():
    return quick_fit(laws.flume(**laws.TIE))


def p_spline(x, y, at):
    """Eilers and Marx's, with the smoothness by REML: the curve and its sd."""
    knots = np.linspace(-0.15, 1.15, 27)
    basis, new = (BSpline.design_matrix(t, knots, 3, extrapolate=True).toarray() for t in (x, at))
    penalty = (bends := np.diff(np.eye(basis.shape[1]), 2, axis=0)).T @ bends

    def solved(log_weight):
        matrix = basis.T @ basis + np.exp(log_weight) * penalty
        b = np.linalg.solve(matrix, basis.T @ y)
        variance = (y @ y - b @ basis.T @ y) / (len(y) - 2)
        deviance = (len(y) - 2) * np.log(variance) + np.linalg.slogdet(matrix)[1]
        return deviance - len(bends) * log_weight, b, variance * np.linalg.inv(matrix)

    best = minimize_scalar(lambda w: solved(w)[0], bounds=(-10, 15)).x
    _, b, covariance = solved(best)
    return new @ b, np.sqrt(np.diag(new @ covariance @ new.T))


def test_a_curve_agrees_with_an_independent_penalised_spline():
    x, at = np.linspace(0, 1, 80), np.linspace(0, 1, 21)
    y = 2 + np.sin(6 * x) + np.random.default_rng(1).normal(0, 0.1, len(x))
    spec = {
        "model": {"outputs": {"y": "f"}},
        "data": [{"file": pd.DataFrame({"x": x, "y": y})}],
        "parameters": {"f": {"curve": "x", "start": 1}},
    }
    found, (curve, sd) = quick_fit(spec).predict({"x": at}), p_spline(x, y, at)
    assert np.abs((found["f"] - curve) / sd).max() < 0.3
    assert (found["f_high"] - found["f_low"]).to_numpy() == approx(2 * 1.96 * sd, rel=0.2)


@pytest.mark.parametrize(("seed", "times"), [(3, 1.5), (6015, 1.5), (7002, 2)])
def test_a_curve_through_a_constant_is_little_wider_than_the_constant(seed, times):
    _, spec = laws.valve(seed, is_constant=True)
    found = quick_fit(spec).predict({"opening": laws.OPENINGS, "speed": 1.0})
    plain = quick_fit(spec | {"parameters": {"zeta": {"start": 10}}}).parameters["zeta"]
    assert np.mean(found["zeta_high"] - found["zeta_low"]) < times * np.ptp(plain.interval)


def test_a_curve_under_heavy_tails_and_a_fitted_noise_finds_its_law():
    opening = np.linspace(0.2, 1, 30)
    loss = 2 / opening**2 * np.random.default_rng(0).normal(1, 0.01, len(opening))
    loss[11] *= 1.3
    result = quick_fit(
        {
            "model": {"outputs": {"loss": "zeta"}},
            "data": [{"file": pd.DataFrame({"opening": opening, "loss": loss})}],
            "parameters": {"zeta": {"curve": "opening", "start": 10, "log": True}},
            "noise": {"loss": {"relative": "fit", "tails": "heavy"}},
        }
    )
    assert result.predict({"opening": opening}).loss.to_numpy() == approx(2 / opening**2, rel=0.03)
    assert result.noise["loss.relative"].value == approx(0.01, rel=0.5)


def test_beyond_the_tested_range_the_band_opens_and_is_marked(valve):
    law, result = valve
    found = result.predict({"opening": [0.5, 1.0, 1.5], "speed": 2.0})
    assert found["zeta"][0] == approx(law(0.5), rel=0.05)
    width = (found["zeta_high"] - found["zeta_low"]) / found["zeta"]
    assert width[2] > 5 * width[1]
    assert found["outside_range"].tolist() == [False, False, True]


def test_a_curve_is_shown_as_a_table_and_never_as_its_coefficients(valve, tmp_path):
    valve[1].save(tmp_path)
    table = calib_command("table", tmp_path).stdout
    for text in (str(valve[1]), table):
        assert "opening" in text
        assert "zeta_curve" not in text


def test_a_curve_holds_in_check_and_in_an_export(valve, tmp_path):
    law, result = valve
    result.save(tmp_path / "set")
    new = pd.DataFrame({"opening": np.linspace(0.15, 0.95, 9), "speed": 2.0})
    new.assign(loss=law(new["opening"]) * 4 / 19.62).to_csv(tmp_path / "new.csv", index=False)
    done = calib_command("check", tmp_path / "set", tmp_path / "new.csv")
    assert done.returncode == 0, done.stdout + done.stderr
    exec(result.export("python", runnable=True), module := {"__name__": "valve"})
    assert module["predict"](opening=0.5, speed=2.0)["loss"] == approx(law(0.5) * 4 / 19.62, 0.05)
    module["self_test"]()


def test_a_constant_that_varies_is_named_and_no_sensor_is_blamed():
    _, spec = laws.valve(2)
    found = quick_fit(spec | {"parameters": {"zeta": {"start": 3}}}).validation
    assert found.varying == {"zeta": "opening"}
    said = " ".join(found.reasons + found.warnings)
    assert 'zeta = { curve = "opening" }' in said
    assert "sensor" not in said


def test_scatter_that_grows_over_decades_is_named():
    flow = np.logspace(-2, 2, 17)
    loss = 3 * flow**1.8 * np.random.default_rng(0).lognormal(0, 0.05, 17)
    spec = {
        "model": {"outputs": {"loss": "a * flow**n"}},
        "data": [{"file": pd.DataFrame({"flow": flow, "loss": loss})}],
        "parameters": {"a": {"start": 1}, "n": {"start": 1}},
    }
    found = quick_fit(spec).validation
    assert 'relative = "fit"' in found.warnings[0]
    assert "log = true" in found.warnings[0]
    assert not found.varying
    advised = quick_fit(spec | {"noise": {"loss": {"log": True}}})
    assert advised.parameters["n"].value == approx(np.polyfit(np.log(flow), np.log(loss), 1)[0])


def test_a_flume_that_depends_on_the_reynolds_number_says_so():
    result = quick_fit(laws.flume())
    assert result.validation.varying == {"zeta_nozzle": "nozzle_reynolds"}
    assert "NOT reached" in result.scale(10).validation.warnings[0]


def test_the_scaled_set_holds_the_canals_flows(flume):
    found = flume.scale(10, set={"roughness": "1 mm"}).predict(laws.CANAL).iloc[0]
    for name, flow in laws.CANAL_FLOWS.items():
        assert found[f"{name}_low"] < flow < found[f"{name}_high"]
        assert found[name] == approx(flow, rel=0.02)


def test_a_curve_may_follow_a_reynolds_number():
    result = quick_fit(laws.flume(zeta_nozzle={"curve": "log(nozzle_reynolds)"}))
    levels = {"upstream_level": [0.65, 1.0], "downstream_level": 0.6, "well_level": [0.59, 0.5]}
    assert result.predict(levels)["motive_flow"].tolist() == approx([4.794e-3, 14.101e-3], 3e-3)
    assert result.scale(10).predict(laws.CANAL)["outside_range"].all()


def test_every_command_takes_the_scaled_set(flume, tmp_path):
    flume.save(tmp_path / "flume")
    canal = tmp_path / "canal"
    scaling = "scale", tmp_path / "flume", "--length", 10, "--set", "roughness=1 mm", "--out", canal
    assert "31.6 times" in calib_command(*scaling).stderr
    at = [f"--over={name}={x} m" for name, x in laws.CANAL.items()]
    record = tmp_path / "site.csv"
    site = pd.DataFrame([laws.CANAL] * 3).add_suffix(" [m]")
    site.assign(**{"motive_flow [m^3/s]": [4.55, 4.56, 4.57]}).to_csv(record, index=False)
    for command in (
        ["predict", canal, *at],
        ["table", canal],
        ["export", canal, "--format", "c", "--runnable"],
        ["check", canal, record],
        ["size", "regulator", canal, "--head", "3 m", "--flow", "4 m^3/s"],
    ):
        done = calib_command(*command)
        assert done.returncode == 0, done.stdout + done.stderr


def test_froudes_law_is_refused_for_a_device_that_cavitates(shipped):
    with pytest.raises(calib.InputError, match="does not scale"):
        shipped("injector").scale(10)


def test_a_site_is_checked_for_submergence_and_written(flume, tmp_path):
    site = {"head": "3 m", "flow": "4 m^3/s", "downstream": "100 m", "outlet_top": "99.5 m"}
    (row,) = flume.size(**site, port_top="99.9 m").to_dict("records")
    assert row["highest_port_top"] == approx(100 - row["drawdown_high"])
    assert (row["port_top_holds"], row["outlet_top_holds"]) == (False, True)
    flume.save(tmp_path / "flume")
    options = [word for name, x in site.items() for word in (f"--{name.replace('_', '-')}", x)]
    done = calib_command("size", "regulator", tmp_path / "flume", *options, "--out", tmp_path / "a")
    assert done.returncode == 0, done.stderr
    area = calib.load(tmp_path / "a").parameters["pipe_area"].value
    assert area == approx(0.01 * row["scale"] ** 2)


def test_a_dense_stock_is_drawn_more_slowly(shipped):
    duty = {"area": "1 ha", "dose": "20 kg/ha", "strength": "200 g/L", "time": "2 h"}
    duty |= {"inlet": "3 bar", "outlet": "0.5 bar"}
    water, stock = (shipped("injector").size(**duty, density=x) for x in (None, "1.32 kg/L"))
    ratio = (stock["suction_flow"] / water["suction_flow"]).to_numpy()
    assert ratio == approx(1.32**-0.5, abs=0.01)
    mixed = 200 * stock["suction_flow"] / (stock["suction_flow"] + stock["motive_flow"])
    assert stock["concentration"].tolist() == approx(mixed.tolist())
    with pytest.raises(calib.InputError, match="for 80 %"):
        shipped("injector").size(**duty, share=80)
