"""Units and sensors through whole fits. All records are synthetic."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.formats.fit_file import Data, Free, Layout
from calib.model import Quantity
from calib.present.unit_notes import unit_notes, unit_rows
from calib.records import read
from calib.setup.reading.table import Table
from calib.setup.study import read_study
from tests.helpers import calib_command, quick_fit

CASES = Path(__file__).parent.parent / "cases" / "units"
X = np.array([1.0, 2, 3, 4, 5])
WOBBLE = 1 + 1e-5 * np.array([1, -1, 0, 1, -1])


def case(name, file="fit.toml"):
    spec = tomllib.loads((CASES / name / file).read_text(encoding="utf-8"))
    spec["data"][0]["file"] = CASES / name / spec["data"][0]["file"]
    if ":" in spec["model"]:
        spec["model"] = str(CASES / name / spec["model"])
    return spec | {"validation": {"hold_out": False}}


def proportional(x, k):
    return {"y": k * x}


def fit_of(heading, model=proportional, **data):
    frame = pd.DataFrame({heading: X, "y [m]": X * WOBBLE})
    return quick_fit(
        {"model": model, "data": [{"file": frame, **data}], "parameters": {"k": "fit"}}
    )


def table(columns, fixed=None, folder=Path(), **data):
    names = frozenset({"temperature", "density_ratio"})
    record = read(pd.DataFrame(columns), Layout())
    return Table(record, Data(file="", **data), names=names, fixed=fixed or {}, folder=folder)


def test_feet_of_water_are_read():
    found = quick_fit(case("unknown-unit-drops-column")).parameters
    assert found["limit_area"].value == approx(2.4e-6, rel=0.01)
    assert found["area_ratio"].value == approx(0.2, rel=0.03)


@pytest.mark.parametrize("unit", [" (ft of brine)", ", Fuß Sole", " in cubits of oil"])
def test_an_unknown_unit_is_never_a_default(unit):
    spec = case("unknown-unit-drops-column")
    frame = pd.read_csv(spec["data"][0]["file"])
    frame.columns = [heading.replace(" (ft H2O)", unit) for heading in frame]
    with pytest.raises(calib.InputError, match=r"Suction pressure.*is not a known unit"):
        read_study(spec | {"data": [{"file": frame}]})
    settled = read_study(spec | {"data": [{"file": frame, "units": {"suction_pressure": "kPa"}}]})
    assert settled.bindings[0].columns["suction_pressure"][0] == -6000
    lacking = read_study(spec | {"data": [{"file": frame, "columns": {"suction_pressure": False}}]})
    assert "suction_pressure" not in lacking.bindings[0].columns


def test_capital_ml_a_minute_are_millilitres():
    flows = read_study(case("capital-ml")).bindings[0].outputs["suction_flow"]
    assert flows[0] == approx(1829e-6 / 60)


def test_rpm_beside_per_minute_is_refused_and_the_cure_works():
    spec = case("rpm-against-per-minute")
    with pytest.raises(calib.InputError, match=r"rated is in rpm.*speed is in 1/min"):
        read_study(spec)
    spec["data"][0]["units"] = {"speed": "rpm"}
    result = quick_fit(spec)
    assert result.parameters["shutoff"].value == approx(30, abs=0.05)
    assert unit_notes(result) == ["In rpm, and taken in rad/s: speed, rated."]


def test_a_temperature_difference():
    spec = case("temperature-difference")
    assert "became kelvin" in unit_notes(quick_fit(spec))[0]
    spec["data"][0]["units"] = {"rise": "delta_degC"}
    result = quick_fit(spec)
    assert result.parameters["ua"].value == approx(150.2, abs=0.1)
    assert unit_notes(result) == []


def test_a_function_gets_the_engineers_reading():
    result = fit_of("x [kg/cm2]")
    assert result.parameters["k"].value == approx(1 / 98066.5, rel=1e-4)
    assert unit_rows(result)[1] == ["x", "kg/cm2", "98066.5 Pa"]


@pytest.mark.parametrize(
    ("fitted", "asked", "value"),
    [("barg", "bara", 3.01325), ("rpm", "Hz", 2 / 60), ("1/min", "rpm", 2), ("rpm", "1/min", 2)],
)
def test_marks_survive_into_predict(fitted, asked, value):
    assert fit_of(f"x [{fitted}]").predict({f"x [{asked}]": [value]}).filter(regex="^y").iloc[
        0, 0
    ] == approx(2, rel=1e-4)


def test_stored_formulas_keep_their_datum(tmp_path):
    fit_of("x [barg]", {"outputs": {"y": "k * x"}}).save(tmp_path)
    predicted = calib.load(tmp_path / "parameters.json").predict({"x [bara]": [3.01325]})
    assert predicted.filter(regex="^y").iloc[0, 0] == approx(2, rel=1e-4)


def test_two_meanings_warn_until_settled():
    assert "millivolts" in str(fit_of("x [MV]").validation.warnings)
    assert "millivolts" not in str(fit_of("x [MV]", units={"x": "MV"}).validation.warnings)


def test_a_name_that_holds_its_unit_gets_the_numbers_as_written():
    bench = table({"p_kPa": X})
    assert (bench.written_unit("p"), bench.written_unit("p_kPa")) == ("kPa", None)
    assert table({"Druck in mbar": X}).written_unit("druck") == "mbar"


@pytest.mark.parametrize(
    ("raw", "line", "si", "expected"),
    [
        ("cm", {"offset": "-12 mm"}, "m", 0.008),
        ("degC", {"offset": "-0.5 K"}, "K", 274.65),
        ("degC", {"offset": "-0.5 degC"}, "K", 274.65),
        ("mV", {"gain": "50 kPa/V", "offset": "-10 Pa"}, "Pa", 90),
        ("V", {"gain": "10 degC/V", "offset": "5 degC"}, "K", 298.15),
        ("V", {"gain": "10 degC/V", "offset": "5 delta_degC"}, "K", 298.15),
        ("V", {"gain": "10 degC/V", "offset": 278.15}, "K", 298.15),
        ("V", {"gain": "3 L/s"}, "m^3/s", 6e-3),
        ("kg/h", {"gain": "0.9 mL/g"}, "m^3/s", 0.5e-6),
        ("L/s", {"gain": "1200 kg/m^3"}, "kg/s", 2.4),
        ("cm", {"gain": "9.8 kPa/m"}, "Pa", 196),
        ("Hz", {"gain": "2.5 mL"}, "m^3/s", 5e-6),
        ("m/s", {"gain": "2 L/s/(m/s)"}, "m^3/s", 4e-3),
    ],
)
def test_gains_and_offsets(raw, line, si, expected):
    assert table({f"x [{raw}]": X}, convert={"x": line}).si(Quantity("x", si))[1] == approx(
        expected
    )


def test_a_gain_in_volume_per_mass():
    flows = read_study(case("weighed-suction", "gain.toml")).bindings[0].outputs["suction_flow"]
    assert flows[0] == approx(1930 * 1.0018e-6 / 60)


def test_only_the_stock_is_weighed_with_density_ratio():
    columns = {"suction_flow [kg/s]": X, "motive_flow [kg/s]": X}
    bench = table(columns, {"temperature": "30 degC", "density_ratio": 1.2})
    flows = [Quantity("suction_flow", "m^3/s", liquid="stock"), Quantity("motive_flow", "m^3/s")]
    assert [1 / bench.si(flow)[0] for flow in flows] == approx([1.2 * 995.65, 995.65], rel=1e-5)
    with pytest.raises(calib.InputError, match="density_ratio is not fixed"):
        table(columns, {"density_ratio": Free()}).si(flows[0])


@pytest.mark.parametrize(
    ("declared", "stock"),
    [({}, "suction_flow"), ({"dose": "stock"}, "dose")],
    ids=["named", "told"],
)
def test_a_model_says_which_flow_is_stock_or_else_its_names_do(declared, stock):
    names = ("suction_flow", "dose")
    model = calib.Model(
        "mixer",
        "",
        [Quantity("x", "1")],
        [Quantity("k", "1", start=1.0), Quantity("density_ratio", "1", default=1.0)],
        [Quantity(name, "m^3/s", liquid=declared.get(name)) for name in names],
        lambda v: dict.fromkeys(names, 1e-3 * v["k"] * v["x"]),
    )
    data = [{"file": pd.DataFrame({"x": X} | {f"{name} [kg/s]": X for name in names})}]
    spec = {"model": model, "data": data, "parameters": {"k": "fit", "density_ratio": 1.2}}
    densities = {n: X[0] / x[0] for n, x in read_study(spec).bindings[0].outputs.items()}
    assert densities == approx(dict.fromkeys(names, 998.2) | {stock: 1.2 * 998.2}, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("reading [mV],true [kPa]\n1000,10\n3000,20\n5000,60", [10, 15, 20, 40, 60]),
        ("p [kPa],u [V]\n60,5\n20,3\n10,1", [10, 15, 20, 40, 60]),
        ("u [V],p [kPa]\n1,10\n4,20", "row 6, column 'x': 5 is outside"),
        ("u [V],p [kPa]\n1,10\n5,20\n3,30", "row 4: the readings must only rise"),
        ("u [V],p\n1,10\n5,20", "'p' has no unit"),
    ],
)
def test_a_calibration_table(text, outcome, tmp_path):
    (tmp_path / "gauge.csv").write_text(text, encoding="utf-8")
    bench = table({"x [V]": X}, folder=tmp_path, convert={"x": {"table": "gauge.csv"}})
    if isinstance(outcome, str):
        with pytest.raises(calib.InputError, match=outcome):
            bench.si(Quantity("x", "Pa"))
    else:
        assert bench.si(Quantity("x", "Pa")) / 1e3 == approx(outcome)


def test_inspect_says_how_units_are_understood(tmp_path):
    (tmp_path / "log.csv").write_text(
        "p [psig],n [rpm],q [ML/d],z [zorks]\n1,2,3,4\n", encoding="utf-8"
    )
    printed = calib_command("inspect", tmp_path / "log.csv").stdout
    for words in ("6894.76 Pa, gauge", "0.10472 rad/s", "also mean millilitres", "NOT KNOWN"):
        assert words in printed


def test_a_weighed_suction_says_its_density():
    result = quick_fit(case("weighed-suction"))
    by_gain = quick_fit(case("weighed-suction", "gain.toml"))
    area = by_gain.parameters["limit_area"].value
    assert result.parameters["limit_area"].value == approx(area, rel=1e-4)
    assert "998.21 kg/m³ (water at 20 °C)" in str(result.validation.warnings)


def test_formulas_follow_the_rules_of_functions():
    formulas = {"outputs": {"y": "k * x"}}
    assert fit_of("x [barg]", formulas).datums == {"x": "gauge"}
    spec = case("rpm-against-per-minute")
    spec["model"] = {"outputs": {"head": "shutoff * (speed / rated)**2 - k * flow**2"}}
    with pytest.raises(calib.InputError, match="rated is in rpm"):
        read_study(spec)


def test_a_calibration_table_counts_in_the_fingerprint(tmp_path):
    gauge, prints = tmp_path / "gauge.csv", set()
    for top in (50, 51):
        gauge.write_text(f"u [V],p [kPa]\n0,0\n5,{top}", encoding="utf-8")
        prints.add(fit_of("x [V]", convert={"x": {"table": str(gauge)}}).provenance.fingerprint)
    assert len(prints) == 2
