"""Sheets, patterns, matrices and logs, as [[data]] blocks ask for them. Data are synthetic."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from calib import InputError
from calib.results.plateau_views import plateau_charts
from calib.setup.study import read_study
from tests.helpers import quick_fit, shipped_spec
from tests.logs import staircase

PSI, GALLON = 6894.757293168, 3.785411784e-3
LINE = {"model": {"outputs": {"y": "a * x"}}, "parameters": {"a": "fit"}}
TABLE = [["x", "y"], [1, 2.1], [2, 3.9], [3, 6.1]]
INJECTOR = {
    "model": "injector",
    "parameters": {"nozzle_diameter": "fit", "area_ratio": 0.2, "limit_area": "3 mm^2"},
}
MATRIX = {"across": "outlet_pressure", "cells": "suction_flow"}
CATALOGUE = [
    ["Model 584 injector - suction capacity (GPH)"],
    [],
    [None, None, "Outlet pressure (psi)"],
    ["Inlet pressure (psi)", "Motive flow (GPM)", 0, 5, 10],
    [10, 3.28, 30.6, 19.4],
    [20, 4.4, 31.9, 31.9, 27.1],
]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def csv(path, rows=TABLE):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    return path


def study(*blocks, base=LINE, **sections):
    return read_study(base | {"data": list(blocks)} | sections)


def names(*blocks, **options):
    return [record.name for record in study(*blocks, **options).records]


def warnings(read):
    return " ".join(warning for binding in read.bindings for warning in binding.warnings)


def test_every_sheet_that_holds_readings_is_a_record(tmp_path):
    book = workbook(
        tmp_path / "bench.xlsx",
        notes=[["Tested in May"]],
        wide=TABLE,
        rig=[["width", "height"], [1, 2], [3, 4]],
        narrow=TABLE,
        single=TABLE[:2],
        template=TABLE[:1],
    )
    read = study({"file": book, "sheet": "*"})
    assert [record.name for record in read.records] == ["wide", "narrow", "single"]
    assert "Passed over 'rig' in" in warnings(read)
    assert names({"file": book, "sheet": "wide"}) == ["bench"]
    assert names({"file": book, "sheet": "*", "name": "may"})[0] == "may-wide"


def test_sheets_of_one_name_are_told_apart_by_their_files(tmp_path):
    blocks = [{"file": workbook(tmp_path / f"{n}.xlsx", one=TABLE), "sheet": "*"} for n in "ab"]
    assert names(*blocks) == ["a-one", "b-one"]
    assert names({"file": tmp_path / "*.xlsx", "sheet": "*"}) == ["a-one", "b-one"]


def test_a_pattern_takes_records_only_and_in_natural_order(tmp_path):
    for name in ("run10.csv", "run2.csv", "~$run2.csv", ".~lock.run2.csv#"):
        csv(tmp_path / name)
    (tmp_path / "origins.toml").touch()
    (tmp_path / "results").mkdir()
    assert names({"file": tmp_path / "*"}) == ["run2", "run10"]
    assert names({"file": csv(tmp_path / "run[2].csv")}) == ["run[2]"]
    with pytest.raises(InputError, match="no file matches"):
        names({"file": tmp_path / "*.txt"})


def test_files_of_inputs_drive_their_namesakes_or_all(tmp_path):
    model = {"rates": {"h": "q - k * h"}, "outputs": {"level": "h"}}
    base = {"model": model, "parameters": {"k": {"start": "1 1/s"}, "initial_h": "0 m"}}
    for name, flow in (("a", 1), ("b", 2)):
        csv(tmp_path / f"out/{name}.csv", [["time [s]", "level [m]"], [0, 0], [1, flow], [2, 1]])
        csv(tmp_path / f"in/{name}.csv", [["time [s]", "q [m/s]"], [0, flow], [2, flow]])
    levels = {"file": tmp_path / "out/*.csv", "name": "level"}
    for files, flows in (("*.csv", [1, 2]), ("b.csv", [2, 2])):
        read = study(levels, {"file": tmp_path / "in" / files, "inputs_for": "level"}, base=base)
        assert [binding.columns["q"][0] for binding in read.bindings] == flows


def test_blocks_inherit_shared_settings_key_by_key(tmp_path):
    book = workbook(tmp_path / "b.xlsx", one=[["u", "v", "w"], [1, 2, 3], [2, 4, 6], [3, 5, 7]])
    shared = {"file": book, "columns": {"x": "u", "y": "v"}, "last_row": 3}
    read = study({}, {"columns": {"y": "w"}, "last_row": 4}, all_data=shared)
    assert [list(binding.outputs["y"]) for binding in read.bindings] == [[2, 4], [3, 6, 7]]
    with pytest.raises(InputError, match=r"data\[1\].file is missing"):
        study({})


def test_a_reading_beside_a_matrix_is_fitted_once(tmp_path):
    file = workbook(tmp_path / "maker.xlsx", table=CATALOGUE)
    read = study({"file": file, "matrix": MATRIX}, base=INJECTOR)
    (binding,) = read.bindings
    assert binding.columns["inlet_pressure"] / PSI == pytest.approx([10, 10, 20, 20, 20])
    assert binding.columns["outlet_pressure"] / PSI == pytest.approx([0, 5, 0, 5, 10])
    suction, motive = (binding.outputs[f"{n}_flow"] / GALLON for n in ("suction", "motive"))
    assert 3600 * suction == pytest.approx([30.6, 19.4, 31.9, 31.9, 27.1])
    assert 60 * motive == pytest.approx([3.28, np.nan, 4.4, np.nan, np.nan], nan_ok=True)
    assert "motive_flow stands beside the matrix" in warnings(read)


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("inlet_pressure [bar];0;0,5;1", {"outlet_pressure": "bar", "suction_flow": "L/h"}),
        ("inlet_pressure [bar];0 bar;0,5 bar;100 kPa", {"suction_flow": "L/h"}),
        ("inlet_pressure;P2 = 0 bar;P2 = 0,5 bar;P2 = 1 bar\nbar;L/h;L/h;L/h", {}),
        ("Suction, L/h;;;\nInlet pressure (bar) \\ Outlet pressure (bar);0;0,5;1", {}),
        ("Inlet pressure;Suction (L/h) at outlet pressure (bar);;\n(bar);0;0,5;1", {}),
        ("Size:;3;4;\n;;;\nInlet pressure (bar);Тиск (bar);;\n;0;0,5;1", {"suction_flow": "L/h"}),
    ],
)
def test_the_ways_to_head_a_matrix(tmp_path, header, units):
    file = tmp_path / "maker.csv"
    file.write_text(f"{header}\n2;90,5;80;-\n3;91;90;85\n", encoding="utf-8")
    (binding,) = study({"file": file, "matrix": MATRIX, "units": units}, base=INJECTOR).bindings
    assert binding.columns["inlet_pressure"] / 1e5 == pytest.approx([2, 2, 3, 3, 3])
    assert binding.columns["outlet_pressure"] / 1e5 == pytest.approx([0, 0.5, 0, 0.5, 1])
    assert binding.outputs["suction_flow"] * 3.6e6 == pytest.approx([90.5, 80, 91, 90, 85])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["inlet_pressure [bar]", "a", "b"], [1, 2, 3], [2, 3, 4]], "no row has numbers across"),
        ([["inlet_pressure [bar]", 0, 1, 0, 1], [2, 9, 8, 5, 5]], "side by side"),
        ([*CATALOGUE, [None, None, 15, 20, 25], [30, 5, 9, 8, 7]], "row 7 has cells"),
        ([*CATALOGUE, [30, 5, 9, "leak", 7], [40, 6, 9, 9, 9]], "row 7.*'leak'"),
        ([["Motive flow (GPM)"], *CATALOGUE[1:]], "suction_flow.*no unit"),
    ],
)
def test_a_matrix_that_could_be_misread_is_refused(tmp_path, rows, message):
    file = workbook(tmp_path / "maker.xlsx", table=rows)
    with pytest.raises(InputError, match=message):
        study({"file": file, "matrix": MATRIX}, base=INJECTOR)


def test_cells_that_several_blocks_fit_are_told_of(tmp_path):
    file = workbook(tmp_path / "maker.xlsx", table=CATALOGUE)

    def block(psi, **columns):
        return {
            "file": file,
            "columns": {"suction_flow": 3 + psi // 5, **columns},
            "units": {"suction_flow": "GPH"},
            "set": {"outlet_pressure": f"{psi} psi"},
        }

    told = warnings(study(block(0), block(5), base=INJECTOR))
    assert "cells of motive_flow are fitted again by maker-2 (2 readings" in told
    assert "suction_flow" not in told
    assert "again" not in warnings(study(block(0), block(5, motive_flow=False), base=INJECTOR))


@pytest.mark.long
def test_the_published_table_as_a_matrix_gives_the_long_tables_numbers(tmp_path):
    spec = shipped_spec("injector")
    long = pd.read_csv(spec["data"][0]["file"])
    blocks = []
    for output in ("motive_flow", "suction_flow"):
        sides, top = ["size", "inlet_pressure [atm]"], "outlet_pressure [atm]"
        file = tmp_path / f"{output}.csv"
        long.pivot(index=sides, columns=top, values=f"{output} [L/h]").to_csv(file)
        matrix = {"across": "outlet_pressure", "cells": output}
        units = {"outlet_pressure": "atm", output: "L/h"}
        blocks.append({"file": file, "matrix": matrix, "units": units})
    spec |= {"validation": {"hold_out": False}}
    one = {"keep": {"size": "1in"}}
    expected = quick_fit(spec | {"data": [spec["data"][0] | one]})
    result = quick_fit(spec | {"data": [block | one for block in blocks]})
    assert result.parameters.keys() == expected.parameters.keys()
    for name, estimate in expected.parameters.items():
        assert result.parameters[name].value == pytest.approx(estimate.value, rel=1e-3, abs=1e-9)
        assert (result.parameters[name].sd or 0) == pytest.approx(estimate.sd or 0, rel=1e-2)
    assert "outlet_pressure" in {tested.name for tested in result.ranges}


def log(scatter=0.0, seed=0):
    random = np.random.default_rng(seed)
    x = np.linspace(4, 10, 10)
    x, y = staircase(x), staircase(2 * x * (1 + scatter * random.normal(size=10)))
    columns = {"x": x + random.normal(0, 0.01, len(x)), "y": y + random.normal(0, 0.05, len(x))}
    rows = np.arange(len(x))
    return pd.DataFrame({"time [s]": rows / 2, **columns, "meter [L]": rows**2})


def test_each_plateau_is_a_point_with_its_errors():
    read = study({"file": log(), "steady": True})
    (binding,) = read.bindings
    assert binding.columns["x"] == pytest.approx(np.linspace(4, 10, 10), abs=0.005)
    for name, sd in (("x", 0.01), ("y", 0.05)):  # of 60 to 120 rows
        assert np.median(binding.columns[f"{name}.sigma"]) == pytest.approx(sd / 9, rel=0.3)
    charts = plateau_charts(read.bindings)
    assert [chart.title for chart in charts] == [f"10 plateaus of {n}: record" for n in "xy"]
    whole, taken, points = charts[0].series
    assert np.isfinite(whole.y).all()
    assert np.isnan(taken.y[140:160]).all()  # a ramp
    assert points.y == pytest.approx(binding.columns["x"])


def test_the_scatter_between_plateaus_widens_the_interval():
    spec = LINE | {"data": [{"file": log(0.02), "steady": True}]}
    result = quick_fit(spec | {"validation": {"tolerance": {"y": "5 %"}}})
    assert result.validation.verdict == "validated"
    assert result.parameters["a"].sd == pytest.approx(2 * 0.02 / np.sqrt(10), rel=0.4)


def test_stated_noise_takes_the_place_of_the_errors():
    read = study({"file": log(), "steady": True}, noise={"y": {"sigma": 0.3}})
    assert read.bindings[0].fixed["y.sigma"] == 0.3
    assert "y.relative" not in read.bindings[0].free


def test_no_plateau_spans_two_labels():
    frame = log().iloc[:140].assign(unit=["A"] * 70 + ["B"] * 70)
    base = LINE | {"parameters": {"a": {"per": "unit"}}, "noise": {"y": {"sigma": 0.1}}}
    (binding,) = study({"file": frame, "steady": True}, base=base).bindings
    assert list(binding.labels["unit"]) == ["A", "B"]


def test_a_function_and_a_computed_column_get_the_same_points():
    frame = log().rename(columns={"y": "half"})
    block = {"file": frame, "steady": True, "compute": {"y": "2 * half"}}
    read = study(block, base=LINE | {"model": lambda x, a: {"y": a * x}})
    assert read.bindings[0].outputs["y"] == pytest.approx(np.linspace(16, 40, 10), abs=0.05)


def test_a_table_of_points_is_no_log(tmp_path):
    with pytest.raises(InputError, match="remove steady"):
        study({"file": csv(tmp_path / "points.csv"), "steady": True})
