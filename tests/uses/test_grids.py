"""Grids, inverses and derived quantities, against the draws put through formulas written here."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import calib
from tests.benches import ROOT
from tests.helpers import calib_command, printed_table, quick_fit

STORED = ROOT / "tests" / "release" / "stored" / "436be0b"
G, HEADS = 9.80665, np.linspace(0.05, 0.5, 16)
SCATTER = np.random.default_rng(1).normal(size=16)
WEIR = pd.DataFrame({"H [m]": HEADS, "flow [L/s]": 1700 * HEADS**1.5 + 2 * SCATTER})


def draws(result, *names):
    return [np.array([result.parameters[n].value, *result.draws[n]]) for n in names]


def ends(sets):
    return [sets[0], *np.quantile(sets[1:], [0.025, 0.975])]


def cells(found, name, row=0):
    return found[[name, f"{name}_low", f"{name}_high"]].iloc[row].tolist()


def weir_spec(**sections):
    return {
        "model": {"outputs": {"flow": "cd * 2/3 * sqrt(2 * g) * width * head**1.5"}},
        "data": [{"file": WEIR, "columns": {"head": "H"}}],
        "parameters": {"cd": {"start": 0.6}, "width": "1 m"},
    } | sections


@pytest.fixture(scope="module")
def weir():
    derived = {"power": "g * speed * width * head**2", "speed": "flow / (width * head)"}
    return quick_fit(weir_spec(derived=derived | {"c": "cd * 2/3 * sqrt(2 * g)"}))


@pytest.fixture(scope="module")
def folder(weir, tmp_path_factory):
    calib.ParameterSet.save(weir, path := tmp_path_factory.mktemp("weir"))
    return path


@pytest.fixture(scope="module")
def hump():
    x = np.linspace(0, 2, 21)
    y = 3 * x * (2 - x) + 0.1 * np.random.default_rng(2).normal(size=21)
    spec = {"model": {"outputs": {"y": "max(a * x * (b - x), 0)"}}}
    data = [{"file": pd.DataFrame({"x": x, "y": y})[1:-1]}]
    return quick_fit(spec | {"data": data, "parameters": {"a": {"start": 2}, "b": {"start": 2}}})


def test_a_grid_and_its_derived_quantities(weir, folder):
    c = draws(weir, "cd")[0] * 2 / 3 * (2 * G) ** 0.5
    found = printed_table(
        calib_command("predict", folder, "--over", "head=10..70 cm:3", "--over", "width=1, 2 m")
    )
    assert found["head [cm]"].tolist() == [10, 10, 40, 40, 70, 70]
    assert found.outside_range.tolist() == [False, True, False, True, True, True]
    assert {"speed_low [m/s]", "power [m^5/s^3]", "c_high [m^0.5/s]"} <= set(found)
    found.columns = [name.split()[0] for name in found]
    assert cells(found, "flow", 3) == approx(ends(c * 2 * 0.4**1.5))
    assert cells(found, "speed", 3) == approx(ends(c * 0.4**0.5))
    assert cells(found, "power", 3) == approx(ends(G * c * 2 * 0.4**2.5))
    stored = weir.derived["c"]
    assert ([stored.value, *stored.interval], stored.unit) == (approx(ends(c)), "m^0.5/s")
    assert {r.name for r in weir.ranges if r.derived} == {"speed", "power"}


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"a": "flow + head"}, "derived.a.*joins"),
        ({"a": "2 * b", "b": "a"}, "circle"),
        ({"a": "flwo"}, "Did you mean 'flow'"),
        ({"flow": "2 * head"}, "name is taken"),
    ],
)
def test_mistakes_in_derived_formulas(derived, message):
    with pytest.raises(calib.InputError, match=message):
        quick_fit(weir_spec(derived=derived))


def test_an_inverse_of_an_output_a_derived_quantity_and_for_a_parameter(weir):
    c = draws(weir, "cd")[0] * 2 / 3 * (2 * G) ** 0.5
    found = weir.predict(solve="head", wanted={"flow": ["200 L/s", 5.0, -1.0]})
    assert cells(found, "head") == approx(ends((0.2 / c) ** (2 / 3)))
    assert cells(found, "head", 1) == approx(ends((5 / c) ** (2 / 3)))
    assert cells(found, "speed") == approx(ends(c * (0.2 / c) ** (1 / 3)))
    assert found.outside_range.tolist() == [False, True, False]
    assert (found["flags"][2], np.isnan(found["head"][2])) == ("no solution", True)
    found = weir.predict({"speed": [1.0]}, solve="head")
    assert cells(found, "head") == approx(ends(1 / c**2))
    found = weir.predict(over={"head": 0.2}, solve="width", wanted={"flow": 0.5})
    assert cells(found, "width") == approx(ends(0.5 / c / 0.2**1.5))


def test_two_roots_a_plateau_and_a_peak_that_some_draws_miss(hump):
    a, b = draws(hump, "a", "b")
    found, half_gap = hump.predict(solve="x", wanted={"y": 2.0}), np.sqrt(b**2 / 4 - 2 / a)
    assert found["flags"].tolist() == ["solution 1 of 2", "solution 2 of 2"]
    assert cells(found, "x", 0) == approx(ends(b / 2 - half_gap))
    assert cells(found, "x", 1) == approx(ends(b / 2 + half_gap))

    edge = hump.predict(solve="x=1..3", wanted={"y": 0})
    assert cells(edge, "x") == approx(ends(b))
    assert edge["flags"].tolist() == ["edge of a plateau: values above it give the same"]

    peaks = a * b**2 / 4
    near = hump.predict(solve="x", wanted={"y": np.quantile(peaks, 0.2)})
    assert int(re.search(r"not reached in about (\d+)%", near["flags"][0])[1]) == approx(20, abs=2)
    assert np.isnan([near.x_high[0], near.x_low[1]]).all() and near.x_low[0] < near.x[0]


def test_a_pole_is_no_solution():
    x = np.linspace(1, 2, 8)
    data = [{"file": pd.DataFrame({"x": x, "y": 2 / (x - 0.5) + 0.01 * SCATTER[:8]})}]
    spec = {"model": {"outputs": {"y": "a / (x - 0.503)"}}, "parameters": {"a": {"start": 1}}}
    found = quick_fit(spec | {"data": data}).predict(solve="x", wanted={"y": 0})
    assert found["flags"].tolist() == ["no solution"]


def test_outputs_that_nobody_measured_and_a_functions_inverse(tmp_path):
    (tmp_path / "model.py").write_text(
        "def f(head, c, n):\n"
        "    return {'flow': c * head**n, 'cd': c / 2.953, 'velocity': c * head ** (n - 1)}\n",
        encoding="utf-8",
    )
    model, free = f"{tmp_path / 'model.py'}:f", {"c": {"start": 1.0}, "n": {"start": 1.3}}
    result = quick_fit(weir_spec(model=model, parameters=free))
    c, n = draws(result, "c", "n")
    assert [result.derived["cd"].value, *result.derived["cd"].interval] == approx(ends(c / 2.953))

    calib.ParameterSet.save(result, tmp_path)
    (tmp_path / "wanted.csv").write_text("flow [m3/s]\n0.2\n", encoding="utf-8")
    asked = ("--model", model, "--solve", "head", "--unit", "velocity=ft/s")
    found = printed_table(calib_command("predict", tmp_path, tmp_path / "wanted.csv", *asked))
    head = ((0.2 / c) ** (1 / n))[:201]
    assert found.iloc[0, 1:4].tolist() == approx(ends(head))
    assert found["velocity [ft/s]"][0] == approx(0.2 / head[0] / 0.3048)
    found = result.predict(over={"head": [0.2, 0.3]}, solve="c", wanted={"flow": 0.2})
    assert cells(found, "c", 1) == approx(ends(0.2 / 0.3 ** n[:201]))


def test_the_time_at_which_a_run_reaches_a_level():
    stored, tank = calib.load(STORED / "tank.json"), f"{STORED / 'tank' / 'model.py'}:tank"
    found = stored.predict(
        over={"inflow": "1, 2 L/s"}, solve="time", wanted={"level": 0.05}, model=tank
    )
    for inflow, time in zip(found.inflow, found.time, strict=True):
        run = stored.predict(over={"inflow": inflow, "time": np.linspace(0, time, 50)}, model=tank)
        assert run.level.iloc[-1] == approx(0.05, rel=1e-3)


def injector_efficiency(stored, inlet, h):
    """Of the 1in size by the equations of docs/models.md, at 20 °C: shape (sets, len(h))."""
    names = ("nozzle_diameter", "area_ratio", "zeta_mixing", "coupling", "limit_area", "knee")
    d, k, zeta, j, area, knee = (x[:, None] for x in draws(stored, *(f"{n}[1in]" for n in names)))
    a, K, Z1, Z0, rho, A1 = 1 / (1 + k), 1 + zeta, 1.05, 1.1, 998.207, np.pi * d**2 / 4
    b, E = 1 - a, 2 * inlet / rho
    c2, c1, c0 = 2 * b - K * b**2 - Z0 * (1 - j * h), -2 * K * a * b, 2 * a - K * a**2 - h * Z1
    r = 2 * c0.clip(1e-9) / (np.sqrt(c1**2 - 4 * c2 * c0.clip(0)) - c1)
    free, limit = r * k * A1 * np.sqrt(E / (Z1 - j * Z0 * r**2)), area * np.sqrt(2 * 98986 / rho)
    Q0 = limit * ((limit / free) ** np.minimum(knee, 30) + 1) ** (-1 / knee)
    Q1 = A1 * np.sqrt((E + j * Z0 * (Q0 / (k * A1)) ** 2) / Z1)
    return Q0 / Q1 * h / (1 - h), ((2 * a - K * a**2) / Z1)[:, 0]


def test_every_size_comes_with_its_efficiency_peak_and_shut_off():
    stored, h = calib.load(STORED / "injector.json"), np.linspace(0.3, 0.9, 6001)
    efficiency, shut_off = injector_efficiency(stored, 3e5, h)
    found = stored.predict(over={"inlet_pressure": "3 bar", "outlet_pressure": "1.8 bar"})
    assert found["size"].tolist() == ["0.75in", "1in", "1.5in"]
    assert cells(found, "efficiency", 1) == approx(ends(efficiency[:, 3000]), rel=1e-4)
    found = stored.predict(over={"inlet_pressure": "3 bar", "size": "1in"}, landmarks=True)
    assert cells(found, "peak_efficiency") == approx(ends(efficiency.max(axis=1)), rel=1e-4)
    assert cells(found, "peak_relative_head") == approx(
        ends(h[efficiency.argmax(axis=1)]), abs=2e-4
    )
    assert cells(found, "shut_off_pressure") == approx(ends(3e5 * shut_off))


def test_static_gauges_move_the_shut_off_pressure():
    stored = calib.load(STORED / "injector.json")
    static = stored.options["pressures"].model_copy(update={"value": "static"})
    stored = stored.model_copy(update={"options": {"pressures": static}})
    over = {"size": "1in", "inlet_pressure": 3e5, "bore": "12 mm", "suction_bore": "6 mm"}
    edge = stored.predict(over=over, solve="outlet_pressure", wanted={"suction_flow": 0})
    marks = stored.predict(over=over, landmarks=True)
    assert cells(marks, "shut_off_pressure") == approx(cells(edge, "outlet_pressure"), rel=1e-6)


def test_the_feed_system_at_other_operating_points():
    path = STORED / "feed-system.json"
    B1, B2, T_K = draws(calib.load(path), "B1", "B2", "T_K")
    asked = ("--over", "steady_pressure=40..78 kPa:20", "--unit", "technical")
    found = printed_table(calib_command("predict", path, *asked))
    assert found["steady_pressure [kgf/cm^2]"].iloc[-1] == approx(78 / 98.0665)
    found.columns = [name.split()[0] for name in found]
    B1, B2 = B1 * 2**1.5, B2 * 2**2.3 * np.exp(-0.7)  # the margin is twice that at 40 kPa
    assert cells(found, "B1", -1) == approx(ends(B1 / 98066.5e6))
    assert cells(found, "B2", -1) == approx(ends(B2 / 98066.5))
    assert cells(found, "T_K", -1) == approx(ends(T_K * 2**-1.4))
    assert cells(found, "compliance", -1) == approx(ends(-1000 / B1 * 98066.5))
    assert cells(found, "flow_gain", -1) == approx(ends(1000 * B2 / B1))
    assert found.frequency[0] == approx(162.81 / (2 * np.pi), rel=1e-3)
    edges = calib.load(path).predict(solve="steady_pressure", wanted={"growth_rate": 0})
    assert edges.steady_pressure.tolist() == approx([39.22e3, 279.9e3], rel=2e-3)


def test_the_regulators_own_tables_and_landmarks(shipped):
    result = shipped("regulator")
    few = result.model_copy(update={"draws": {n: x[:20] for n, x in result.draws.items()}})
    characteristic, setting = few.design_tables().values()
    best = {n: p.value for n, p in result.parameters.items()} | {"downstream_level": 0.6}

    def run(upstream, well, **changes):
        levels = {"upstream_level": upstream, "well_level": well}
        return calib.simulate("regulator", best | levels | changes)

    row = characteristic.query("`area_ratio [1]` == 2 and `injection_ratio [1]` == 0.2")
    upstream = row["upstream_level [m]"].item()
    well = brentq(lambda w: run(upstream, w, nozzle_area=0.01 / 3)["injection_ratio"] - 0.2, 0, 0.6)
    assert row["relative_head [1]"].item() == approx((0.6 - well) / (upstream - 0.6))
    assert row.outside_range.item()
    # At 1 m upstream the true flume injects 2.606 L/s at 0.5 m, and 0.750 L/s at 0.4 m.
    levels = setting[setting["upstream_level [m]"] == 1].dropna()
    found = np.interp([0.75, 2.606], levels["injected_flow [L/s]"], levels["well_level [m]"])
    assert found == approx([0.4, 0.5], abs=0.002)
    upstream = result.derived["landmarks_at_upstream_level"].value
    well = 0.6 - result.derived["shut_off_head"].value * (upstream - 0.6)
    assert (run(upstream, well + np.array([-1e-5, 1e-5]))["injected_flow"] > 0).tolist() == [0, 1]


def test_a_matrix_marks_what_is_extrapolated_and_leaves_no_solution_empty(tmp_path):
    over = ("--over", "inlet_pressure=1, 3, 9 bar", "--over", "outlet_pressure=0.5..2 bar:2")
    asked = ("predict", STORED / "injector.json", *over, "--over", "size=1in", "--unit", "L/h")
    long = printed_table(calib_command(*asked))
    matrix = printed_table(calib_command(*asked, "--matrix", "suction_flow"))
    expected = long["suction_flow [L/h]"].to_numpy().reshape(3, 2)
    assert np.array_equal(matrix[["0.5", "2"]], expected, equal_nan=True)
    assert matrix.outside_range.fillna("").tolist() == ["", "", "0.5; 2"]

    text = calib_command(*asked, "--matrix", "suction_flow", "--format", "md").stdout
    assert re.search(
        r"\| 1 \| 2\d\d \|  \|\n\| 3 \| [\d.]+ \| [\d.]+ \|\n\| 9 \| [\d.]+ \\\* \|", text
    )
    assert calib_command(*asked, "--out", tmp_path / "t.xlsx").returncode == 0
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)
    assert rows[-1][5] == approx(expected[2, 1], abs=0.5) and "extrapolated" in rows[-1][-1]


def test_labels_stay_harmless(tmp_path):
    labels = ["=SUM(A1)", "<script>", "50%_a"]
    record = pd.concat(WEIR.assign(kind=label) for label in labels)
    data = [{"file": record, "columns": {"head": "H"}}]
    result = quick_fit(weir_spec(data=data, parameters={"cd": {"per": "kind"}, "width": "1 m"}))
    grid = {"head": "0.1..0.4 m:3", "width": [1, 2]}
    writers = (
        lambda out: result.predict(over=grid, out=out),
        lambda out: result.predict(over=grid, matrix="flow", out=out),
        lambda out: result.predict(over={"head": grid["head"]}, matrix="flow", out=out),
        lambda out: result.design_tables(out=out),
    )
    for write in writers:
        files = {}
        for suffix in ("csv", "md", "tex", "xlsx", *["svg"] * (write is writers[0])):
            write(tmp_path / f"t.{suffix}")
            files[suffix] = (tmp_path / f"t.{suffix}").read_bytes()
        assert b"'=SUM(A1)" in files["csv"] and not re.search(b'(?m)(^|,)"?=', files["csv"])
        assert b"&lt;script&gt;" in files["md"] and b"<script" not in files["md"] + files.get(
            "svg", b""
        )
        assert rb"50\%\_" in files["tex"] and b"50%_a" not in files["tex"]
        with zipfile.ZipFile(io.BytesIO(files["xlsx"])) as book:
            assert b"=SUM(A1)" in book.read("xl/sharedStrings.xml")
            assert not any(b"<f>" in book.read(name) for name in book.namelist())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--over", "head=0..1 m:1000000000000"], "the most is 50,000"),
        (["--over", "head=0..1 m:40000", "--over", "width=1..2 m:40000"], "1,600,000,000 rows"),
        (["--solve", "head", "--for", "flow=1..2 L/s:3000"], "the most is 2,000"),
        (["--over", "head=0.1..0.5:3"], "has no unit"),
        (["--over", "head=0,5 m"], "one value or two"),
        (["--over", "head=1..2 kg"], "wrong dimension"),
        (["--over", "head=1..2 m:0"], "is no count"),
        (["--over", "haed=1 m"], "Did you mean 'head'"),
        (["--over", "head=1 m", "--over", "head=2 m"], "given twice"),
        (["--over", "width=1 m"], "head varied in the records"),
        (["--over", "head=1 m", "--matrix", "flow"], "a matrix needs"),
        (["--over", "head=1 m", "--format", "svg"], "a chart needs"),
        (["--over", "head=1 m", "--for", "flow=1 L/s"], "Add --solve"),
        (["--solve", "head"], "which one result"),
        ([], "no conditions"),
    ],
)
def test_questions_that_are_refused(folder, arguments, message):
    done = calib_command("predict", folder, *arguments)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_conditions_are_read_with_the_fits_own_columns(weir, folder, tmp_path):
    (tmp_path / "c.csv").write_text("H [cm],note\n20,a\n", encoding="utf-8")
    found = printed_table(calib_command("predict", folder, tmp_path / "c.csv"))
    assert list(found)[:3] == ["H [cm]", "note", "flow [m^3/s]"]
    assert found["flow [m^3/s]"][0] == approx(1.7 * 0.2**1.5, rel=0.005)


def test_python_takes_sets_and_text_with_units(weir, folder):
    flow = weir.parameters["cd"].value * 2 / 3 * (2 * G) ** 0.5 * 0.2**1.5
    assert weir.predict({"head": ["20 cm", 0.2]}).flow.tolist() == approx([flow] * 2)
    assert calib.simulate(calib.load(folder), {"head": "20 cm"})["speed"] == approx(flow / 0.2)
    injector = calib.load(STORED / "injector.json")
    point = {"size": "1in", "inlet_pressure": "3 bar", "outlet_pressure": ["1.5 bar"]}
    then = pd.read_csv(STORED / "injector-predicted.csv")["suction_flow [m^3/s]"][1]
    assert calib.simulate(injector, point)["suction_flow"] == approx([then])
    with pytest.raises(calib.InputError, match="wrong dimension"):
        weir.predict({"head": ["20 kg"]})


def test_python_gives_what_the_commands_do(weir, folder):
    assert weir.export("c") == calib_command("export", folder, "--format", "c").stdout
    assert weir.table().set_index("coefficient").value["cd"] == approx(0.576, abs=0.002)
    wrong = quick_fit(weir_spec(model={"outputs": {"flow": "cd * sqrt(g * width**3) * head"}}))
    assert calib.compare(wrong, right=weir).index.tolist() == ["right", "set 1"]
    duty = {"area": "2 ha", "dose": "30 kg/ha", "strength": "100 g/L", "time": "4 h"}
    sizes = calib.load(STORED / "injector.json").size(**duty, inlet="3 bar", outlet="1.8 bar")
    assert sizes.needed_flow[0] == approx(2 * 30 / (0.1 * 0.8 * 4) / 3.6e6)
    assert (sizes.probability > 0.5).tolist() == [False, True, True]
    with pytest.raises(calib.InputError, match="no sizing"):
        weir.size(head=1.0)


def test_stand_ins_beat_the_sets_own_values(shipped):
    result, levels = shipped("regulator"), {"upstream_level": 1.0, "downstream_level": 0.6}
    plain = result.predict(levels | {"well_level": 0.5, "nozzle_area": [0.005, 0.0025]})
    found = result.predict(over=levels | {"relative_head": 0.25, "area_ratio": [1, 3]})
    assert found.injected_flow_low.tolist() == approx(plain.injected_flow_low.tolist())
    assert found.outside_range.tolist() == [False, True]
    with pytest.raises(calib.InputError, match="well_level is given twice"):
        result.predict(over=levels | {"relative_head": 0.25, "well_level": 0.5})
    found = result.predict(over=levels | {"well_level": 0.5, "nozzle_area": [0.005, 0.02]})
    assert found["flags"].tolist() == ["", "impossible geometry; no solution"]


def test_a_formula_may_take_what_the_model_does_not():
    model = {"outputs": {"flow": "c * head**n"}}
    free = {"c": {"start": 1.0}, "n": {"start": 1.3}, "width": "1 m"}
    derived = {"cd": "c / (2/3 * sqrt(2 * g) * width)", "speed": "flow / (width * depth)"}
    data = [
        {
            "file": WEIR.assign(**{"D [cm]": 100 * HEADS + 30}),
            "columns": {"head": "H", "depth": "D"},
        }
    ]
    result = quick_fit(weir_spec(model=model, parameters=free, derived=derived, data=data))
    (c, n), cd = draws(result, "c", "n"), result.derived["cd"]
    assert ([cd.value, *cd.interval], cd.unit) == (approx(ends(1.5 * c / (2 * G) ** 0.5)), "1")
    found = result.predict({"head": 0.2, "depth": "50 cm"})
    assert cells(found, "speed") == approx(ends(c * 0.2**n / 0.5))
    assert "speed" not in result.predict({"head": 0.2})
