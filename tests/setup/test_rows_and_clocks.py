"""Rows, runs and clocks of time records. All records are synthetic.

The estimates expected of tests/cases are those of scipy's curve_fit.
"""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.setup.study import read_study
from tests.benches import ROOT
from tests.helpers import calib_command, printed_table, quick_fit

CASES = ROOT / "tests" / "cases" / "time"
SPARSE_TANK = {"area": ("0.5069", "0.0035"), "tau": ("122.2", "1.0")}
TIMES = np.arange(0.0, 200, 5)
FLOW = 1 + np.arange(len(TIMES)) % 7.0
NOON = "2024-05-01 12:00:00"


def case(name, file="fit.toml", **keys):
    """A case's fit file as a dict, with `keys` added to its first record."""
    spec = tomllib.loads((CASES / name / file).read_text(encoding="utf-8"))
    spec["model"] = str(CASES / name / spec["model"])
    for data in spec["data"]:
        data["file"] = CASES / name / data["file"]
    spec["data"][0] |= keys
    return spec


def assert_found(result, expected):
    """Each value and sd, to the last digit written."""
    for name, pair in expected.items():
        found = result.parameters[name]
        for number, text in zip((found.value, found.sd), pair, strict=True):
            assert number == approx(float(text), abs=10.0 ** -len(text.partition(".")[2])), name


def told(result):
    return " ".join(result.validation.warnings)


def store(time, inflow, gain, outflow=0.0):
    """What has flowed in since the first row. Like a solver, it refuses time that stands still."""
    assert (np.diff(time) > 0).all()
    return {"level": gain * np.append(0, np.cumsum((inflow - outflow)[:-1] * np.diff(time)))}


def table(times=TIMES, **columns):
    return pd.DataFrame({"time [s]": times} | columns)


def stamped(start, times, **columns):
    return pd.DataFrame({"time": pd.Timestamp(start) + pd.to_timedelta(times, "s")} | columns)


def emptied(values, rows):
    values = values.copy()
    values[rows] = np.nan
    return values


def store_spec(*data, **sections):
    return {"model": store, "data": list(data), "parameters": {"gain": "fit"}} | sections


def seen(*data, **sections):
    """The columns of each run, the number of readings, and the warnings."""
    study = read_study(store_spec(*data, **sections))
    warnings = " ".join(text for binding in study.bindings for text in binding.warnings)
    return [b.columns for b in study.problem.blocks.values()], len(study.problem.readings), warnings


def driver(frame, **keys):
    return {"file": frame, "inputs_for": "tank"} | keys


def tank(times, **keys):
    return {"file": table(times, level=np.add(times, 1.0)), "name": "tank"} | keys


# Rows


def test_a_sparse_output_leaves_the_model_all_its_inputs():
    result = quick_fit(case("sparse-output-drops-forcing"))
    assert_found(result, SPARSE_TANK)
    assert "Record data.csv: 121 rows." in str(result)
    assert (result.likelihood.readings, result.validation.verdict) == (21, "validated")


def test_a_warm_up_is_simulated_and_not_scored():
    result = quick_fit(case("window-cuts-warm-up", window=None, score_from="1 min"))
    assert_found(result, {"area": ("0.5011", "0.0014"), "tau": ("120.2", "0.4")})
    assert result.residuals["time [s]"].min() == 60
    (block,) = read_study(case("window-cuts-warm-up")).problem.blocks.values()
    assert block.known["time"][0] == 60
    with pytest.raises(calib.InputError, match=r"score_from: no reading is left.* 600 s"):
        read_study(case("window-cuts-warm-up", score_from="1 h"))


def test_a_long_gap_in_an_input_is_refused():
    with pytest.raises(calib.InputError, match=r"data.csv: .*gap.* inflow.*105 to 195 s \(rows 23"):
        read_study(case("gap-in-forcing"))
    read_study(case("gap-in-forcing", window=["0 s", "100 s"]))


def test_a_short_gap_is_bridged():
    (run,), readings, warnings = seen({"file": table(inflow=emptied(FLOW, [3, 4]), level=TIMES)})
    assert (run["inflow"][:6].tolist(), readings) == ([1, 2, 3, 3, 3, 6], 38)
    assert "inflow: it is empty from 15 to 20 s (rows 5 to 6)" in warnings


def test_missing_rows_are_named_where_an_input_varies():
    record = table(inflow=FLOW, level=TIMES).drop(range(10, 20))
    assert "inflow: no rows from 45 to 100 s (after row 11)" in seen({"file": record})[2]
    assert seen({"file": record.assign(inflow=1)})[2] == ""


def test_empty_ends_shorten_the_run():
    record = table(inflow=emptied(FLOW, [*range(8), -1]), level=TIMES)
    study = read_study(store_spec({"file": record}))
    assert study.problem.blocks[0].known["time"].tolist() == TIMES[8:-1].tolist()
    assert (study.records[0].rows, study.records[0].rows_left_out) == (31, 9)
    assert "shortened by 9 readings" in study.bindings[0].warnings[0]


def test_an_input_on_a_sparser_grid_is_held():
    record = table(inflow=emptied(FLOW, np.arange(40) % 8 > 0), level=TIMES)
    (run,), readings, warnings = seen({"file": record})
    assert (run["inflow"].tolist(), readings, warnings) == (
        np.repeat(FLOW[::8], 8).tolist(),
        40,
        "",
    )
    one_lost = record.assign(inflow=emptied(record.inflow.to_numpy(), [16]))
    assert "short gap in the input inflow" in seen({"file": one_lost})[2]


def test_two_logs_pasted_one_below_the_other():
    record = pd.concat([table(inflow=FLOW), table([7.0, 50, 103], level=[1, 2, 3])])
    (run,), readings, warnings = seen({"file": record})
    assert (run["time"][:4].tolist(), run["inflow"][:4].tolist()) == ([0, 5, 7, 10], [1, 2, 2, 3])
    assert readings == 3 and "gap" not in warnings


def test_scatter_on_a_logged_input_is_refused_by_name():
    with pytest.raises(calib.InputError, match=r"noise.inflow.sigma: .* not supported.*Remove"):
        read_study(case("noise-on-forcing"))


@pytest.mark.parametrize("in_own_file", [False, True])
def test_a_logged_input_may_have_an_offset_and_a_gain(in_own_file):
    level, read = store(TIMES, FLOW, 3.0)["level"], 2 * FLOW + 0.5
    data = [{"file": table(inflow=read, level=level)}]
    if in_own_file:
        data = [tank(TIMES, file=table(level=level)), driver(table(inflow=read))]
    noise = {"inflow": {"offset": "fit", "gain": 2}, "level": {"sigma": 0.1}}
    found = quick_fit(store_spec(*data, noise=noise)).parameters
    assert (found["gain"].value, found["inflow.offset"].value) == approx((3, 0.5))


@pytest.mark.parametrize("key", [{"score_from": 1}, {"repeats": "drop"}, {"clock": "own"}])
def test_keys_of_time_are_refused_for_a_steady_model(key):
    with pytest.raises(calib.InputError, match=f"{next(iter(key))} is for time records"):
        read_study(case("../functions/per-record-users-model", **key))


# Drivers


@pytest.mark.parametrize("keys", [{}, {"inputs_for": "level"}])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.long
def test_inputs_in_a_file_of_their_own(keys, order):
    spec = case("forcing-in-own-file", **keys)
    result = quick_fit(spec | {"data": spec["data"][::order], "validation": {}})
    assert_found(result, SPARSE_TANK)
    assert {r.file: r.rows for r in result.provenance.records} == {"pump.csv": 121, "level.csv": 21}
    assert ('inputs_for = "level"' in told(result)) == (not keys)
    assert result.residuals.row.tolist() == list(range(2, 23))


def test_a_driver_counts_in_the_fingerprint():
    fits = [
        quick_fit(store_spec(tank(TIMES[::4]), driver(table(inflow=flow))))
        for flow in (FLOW, FLOW + 1)
    ]
    assert fits[0].provenance.fingerprint != fits[1].provenance.fingerprint


def test_several_drivers_give_the_union_of_the_grids():
    inflow = driver(table([0.0, 10, 20, 30, 40], inflow=[1, 2, 3, 4, 5]))
    outflow = driver(table([-15.0, 0, 15, 30], outflow=[6, 7, 8, 9]))
    (run,), readings, warnings = seen(inflow, tank([12.0, 20, 33]), outflow)
    assert {name: x.tolist() for name, x in run.items()} == {
        "time": [0, 10, 12, 15, 20, 30, 33],
        "inflow": [1, 2, 2, 2, 3, 4, 4],
        "outflow": [7, 7, 7, 8, 8, 9, 9],
    }
    assert (readings, warnings) == (3, "")


def test_times_that_differ_by_rounding_are_one():
    (run,), *_ = seen(tank([0.3, 0.6, 0.7]), driver(table(0.1 * np.arange(8), inflow=range(8))))
    assert run["inflow"].tolist() == list(range(8))


def test_a_window_cuts_the_driver_too():
    gappy = driver(table(inflow=emptied(FLOW, range(2, 10))))
    (run,), *_ = seen(tank(TIMES[::4], window=["70 s", "120 s"]), gappy)
    assert run["time"].tolist() == list(range(70, 125, 5))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (driver(table(inflow=FLOW)[:20]), r"inflow: it is not logged after 95 s \(row 21\)"),
        (driver(table(inflow=FLOW)[10:]), "not logged from 0 s until 50 s"),
        (driver(table(inflow=emptied(FLOW, range(5, 15)))), r"25 to 70 s \(rows 7 to 16\)"),
        (driver(table(TIMES + 900, inflow=FLOW)), 'clock = "own"'),
        (driver(table(inflow=FLOW), inputs_for="tnak"), "Did you mean 'tank'"),
        (driver(table(inflow=FLOW), score_from=5), "score_from has no meaning"),
        (driver(table(flow=FLOW)), "no column holds an input"),
        ({"file": table(inflow=FLOW, outflow=FLOW)}, "inputs_for"),
    ],
)
def test_drivers_that_are_refused(data, message):
    with pytest.raises(calib.InputError, match=message):
        seen(data, tank(TIMES[::4]))


def test_an_input_is_given_once():
    with pytest.raises(calib.InputError, match="inflow is given twice"):
        seen(tank(TIMES, file=table(inflow=FLOW, level=TIMES)), driver(table(inflow=FLOW)))


def test_a_driver_serves_runs_by_their_label_or_by_their_time():
    levels = table([10.0, 15, 10, 15], test=[*"aabb"], level=[1, 2, 3, 4])
    flows = table([0.0, 5, 10, 15] * 2, trial=[*"aaaabbbb"], inflow=range(8))
    runs, *_ = seen(tank([], file=levels, run="test"), driver(flows, run="trial"))
    assert [run["inflow"].tolist() for run in runs] == [[0, 1, 2, 3], [4, 5, 6, 7]]

    levels["time [s]"] = [10, 15, 100, 110]
    runs, *_ = seen(tank([], file=levels, run="test"), driver(table(inflow=FLOW)))
    assert [run["time"].tolist() for run in runs] == [[0, 5, 10, 15], [100, 105, 110]]


def test_simulating_a_driven_record():
    found = printed_table(calib_command("simulate", CASES / "forcing-in-own-file" / "fit.toml"))
    assert (list(found), len(found)) == (["time [s]", "level [m]"], 21)
    # 2 L/s for 15 s, then 1 L/s for 15 s, into 1 m² that drains in 100 s.
    assert found["level [m]"][1] == approx((0.2 * np.exp(-0.15) + 0.1) * (1 - np.exp(-0.15)))


# Runs


@pytest.mark.parametrize("keys", [{}, {"run": "run"}])
def test_runs_in_one_file(keys):
    result = quick_fit(case("runs-in-one-file", **keys))
    assert_found(result, {"k": ("0.003997", "0.000006")})
    assert (result.validation.verdict, list(result.noise)) == ("validated", ["level.sigma"])
    assert "backwards" not in told(result)

    asked = table([100.0, 0, 100, 0], run=[*"aazz"], start_level=[1, 1, 0.64, 0.64])
    assert result.predict(asked).level.tolist() == approx([0.64, 1, 0.36, 0.64], abs=1e-3)


def test_a_runs_constant_is_a_number_for_a_function_that_needs_one():
    def draining(time, start_level, k):
        return {"level": (math.sqrt(start_level) - k * time / 2) ** 2}

    result = quick_fit(case("runs-in-one-file") | {"model": draining})
    assert_found(result, {"k": ("0.003997", "0.000006")})
    asked = table([100.0, 100], run=[*"az"], start_level=[1, 0.64])
    assert result.predict(asked).level.tolist() == approx([0.64, 0.36], abs=1e-3)


def test_runs_that_no_label_parts_are_told_of():
    study = read_study(case("runs-in-one-file") | {"validation": {}})
    assert 'run = "test"' in study.bindings[0].warnings[0]


def test_a_hold_out_label_that_changes_within_a_run_parts_nothing():
    record = table(inflow=FLOW, level=TIMES, half=np.where(TIMES < 100, "early", "late"))
    assert len(seen({"file": record}, validation={"hold_out": "half"})[0]) == 1


def test_runs_with_per_and_beside_a_record_with_none():
    level = store(TIMES, FLOW, 1.0)["level"]
    runs = pd.concat([table(inflow=FLOW, level=k * level, Test=f"t{k}") for k in (2, 3)])
    data = {"file": runs.sort_values("time [s]"), "run": "test"}
    noise = {"level": {"sigma": 0.1}}
    result = quick_fit(store_spec(data, parameters={"gain": {"per": "test"}}, noise=noise))
    assert [result.parameters[f"gain[t{k}]"].value for k in (2, 3)] == approx([2, 3])
    with pytest.raises(calib.InputError, match="test 't4' was not calibrated"):
        result.predict(table(inflow=FLOW, test="t4"))

    other = {"file": table(inflow=FLOW + 1, level=2.5 * level), "set": {"outflow": 1}}
    assert quick_fit(store_spec(data, other, noise=noise)).parameters["gain"].value == approx(2.5)


def test_a_label_written_only_beside_the_readings():
    level = emptied(TIMES, np.arange(40) % 3 > 0)
    record = table(inflow=FLOW, level=level, test=np.where(np.isnan(level), "", "a"))
    assert len(seen({"file": record, "run": "test"})[0][0]["time"]) == 40


def test_simulating_runs():
    found = printed_table(calib_command("simulate", CASES / "runs-in-one-file" / "fit.toml"))
    exact = (np.sqrt(found["start_level [m]"]) - 0.003 * found["time [s]"] / 2) ** 2
    assert found["level [m]"].tolist() == approx(exact.tolist())
    assert found.run.tolist() == [*"a" * 11, *"b" * 11, *"c" * 11]


def test_per_record_with_a_users_function():
    name = "../functions/per-record-users-model"
    expected = {"c[a]": ("1.6944", "0.0100"), "c[b]": ("1.4944", "0.0090")}
    assert_found(quick_fit(case(name)), expected | {"n": ("1.5458", "0.0061")})
    assert "record" in quick_fit(case(name, "hold-out.toml")).validation.hold_out


# Replicates


@pytest.mark.parametrize("file", ["fit.toml", "fit2.toml"])
@pytest.mark.long
def test_replicates_that_agree_are_kept(file):
    result = quick_fit(case("replicates-at-one-time", file))
    assert_found(result, {"start_level": ("1.0002", "0.0023"), "k": ("0.009993", "0.000042")})
    found = result.predict({"time": [100.0, 0, 100]})
    assert found.level.tolist() == approx(np.exp([-1, 0, -1]), abs=1e-3)


@pytest.mark.parametrize(
    ("times", "levels", "repeats", "readings"),
    [
        ([0, 0, 1, 1, 2, 2], [1, 1, 2, 2, 3, 3], None, 3),
        ([0, 0, 1, 1, 2, 2], [1, 1, 2, 2, 3, 3], "keep", 6),
        ([0, 0, 1, 1, 2, 2], [1, 1, 2, 2, 3, 4], None, 6),
        ([0, 0, 1, 1, 2, 2], [1, 1, 2, 2, 3, 4], "drop", 4),
        ([0, 1, 1, 2, 3, 3, 3], [1, 2, 2, 3, 4, 4, 5], None, 6),
    ],
)
def test_which_equal_rows_are_replicates(times, levels, repeats, readings):
    assert seen({"file": table(times, inflow=1, level=levels), "repeats": repeats})[1] == readings


def test_a_step_in_an_input_keeps_both_its_rows():
    def ramp(time, inflow, gain):
        return {"level": gain * inflow + time}

    record = table([0, 1, 1, 2], inflow=[1, 1, 2, 2], level=[3, 4, 7, 8])
    result = quick_fit(store_spec({"file": record}, model=ramp, noise={"level": {"sigma": 0.1}}))
    assert result.residuals.model.tolist() == approx([3, 4, 7, 8])


# Clocks


def test_overlapping_stamps_share_a_clock(tmp_path):
    folder = CASES / "clock-stamps-rebased-per-file"
    result = quick_fit(case(folder.name))
    assert_found(result, {"travel": ("180.09", "0.36")})
    assert "shares the clock of up" in told(result)
    assert [r.clock_zero for r in result.provenance.records] == ["2024-05-01T10:00:00"] * 2

    (tmp_path / "set.json").write_text(result.to_json(), encoding="utf-8")
    model = f"{folder / 'model.py'}:f"
    done = calib_command("predict", tmp_path / "set.json", folder / "ask.csv", "--model", model)
    found = printed_table(done)
    assert found["time [s]"].tolist() == [150, 330]
    assert (found["upstream [1]"][0], found["downstream [1]"][1]) == approx((1, 1), abs=0.005)

    with pytest.warns(UserWarning, match="counts from the first of them, 2024-05-02T10:00:30"):
        found = result.predict(stamped("2024-05-02 10:00:30", [0, 150]))
    assert found.upstream[1] == approx(1, abs=0.005)


@pytest.mark.parametrize(
    ("start", "clock", "begins"),
    [
        ("2024-05-01 12:01:00.000020", None, [0, 60.00002]),
        ("2024-05-01 11:59:00", None, [60, 0]),
        ("2024-05-01 14:01:00+02:00", None, [0, 60]),
        ("2024-05-01 12:01:00", "own", [0, 0]),
        ("2024-05-01 12:03:15", None, [0, 0]),
        ("2024-05-02 12:01:00", None, [0, 0]),
        ("2024-05-02 12:01:00", "shared", [0, 86460]),
    ],
)
def test_where_a_second_record_begins(start, clock, begins):
    first, second = (stamped(at, TIMES, inflow=FLOW, level=TIMES) for at in (NOON, start))
    runs, *_ = seen({"file": first}, {"file": second, "clock": clock})
    assert [run["time"][0] for run in runs] == begins


def test_clocks_without_dates_meet_across_midnight():
    def log(*stamps):
        return {"file": pd.DataFrame({"time": stamps, "inflow": 1, "level": [1, 2, 3]})}

    runs, *_ = seen(
        log("00:01:00", "00:02:00", "00:03:00"), log("23:58:00", "00:00:00", "00:02:00")
    )
    assert [run["time"][0] for run in runs] == [180, 0]


def test_a_stamped_driver_that_begins_first():
    levels = stamped("2024-05-01 12:00:30", [0, 20, 40], level=[1, 2, 3])
    flows = driver(stamped(NOON, TIMES, inflow=FLOW))
    (run,), readings, _ = seen(tank([], file=levels, score_from="50 s"), flows)
    assert (run["time"].tolist(), readings) == (TIMES[:15].tolist(), 2)


# Predictions


@pytest.mark.parametrize("file", ["steady.csv", "shuffled.csv"])
def test_predict_treats_times_as_fit_does(file):
    asked = pd.read_csv(CASES / "predict-time-series" / file)
    found = quick_fit(case("predict-time-series")).predict(asked)
    exact = {0: 0.0, 100: 0.2034, 200: 0.2918, 300: 0.3303}
    assert found.level.tolist() == approx([exact[t] for t in asked["time [s]"]], abs=1e-4)
