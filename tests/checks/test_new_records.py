import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import calib
from calib.errors import InputError
from calib.uses.check.judging import check
from tests.benches import DATASETS
from tests.helpers import calib_command, line, line_spec, noisy_line, quick_fit

RELEASED = Path(__file__).parents[1] / "release" / "stored" / "436be0b"
WEIR = {
    "model": {"outputs": {"flow": "c * head**1.5"}},
    "parameters": {"c": {"start": "1 m^1.5/s"}},
    "validation": {"tolerance": {"flow": "3 %"}},
}


def weir(seed, c=1.7, heads=(5, 30), count=20):
    """Synthetic, with headings that need `columns` and `units`."""
    head = np.linspace(*heads, count)
    flow = 1e3 * c * (head / 100) ** 1.5 + np.random.default_rng(seed).normal(0, 2, count)
    return pd.DataFrame({"H": head, "Q": flow})


def block(record, **keys):
    layout = {"columns": {"head": "H", "flow": "Q"}, "units": {"head": "cm", "flow": "L/s"}}
    return {"file": record} | layout | keys


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weir")
    weir(0).to_csv(folder / "old.csv", index=False)
    fitted = quick_fit(WEIR | {"data": [block(folder / "old.csv")]})
    (folder / "parameters.json").write_text(fitted.to_json(), encoding="utf-8")
    return folder


def test_the_band_is_the_prediction_interval_of_a_regression():
    (x, y), new = noisy_line(12), pd.DataFrame({"x": [0.5, 2.0], "y": [2.0, 9.0]})
    found = check(quick_fit(line_spec(x, y)), [new], line)
    design, at = np.vander(x, 2), np.vander(new.x, 2)
    best, (squares,), *_ = np.linalg.lstsq(design, y)
    leverage = np.diag(at @ np.linalg.inv(design.T @ design) @ at.T)
    reach = stats.t.ppf(0.975, 10) * np.sqrt(squares / 10 * (1 + leverage))
    assert found.readings.predicted.to_numpy() == approx(at @ best)
    assert (found.readings.high - found.readings.low).to_numpy() / 2 == approx(reach, rel=0.1)
    assert list(found.readings.inside_band) == [True, False]
    assert found.errors[0].held_out == approx(np.sqrt(np.mean((new.y - at @ best) ** 2)))
    assert "x is outside the calibrated range (0 to 1) in 1 row" in found.warnings[0]
    assert (found.verdict, "--tolerance" in found.reasons[0]) == ("unchecked", True)


@pytest.mark.parametrize(("c", "status", "word"), [(1.7, 0, "VALIDATED"), (1.9, 3, "FAILED")])
def test_the_command(folder, tmp_path, c, status, word):
    weir(1, c).to_csv(tmp_path / "new.csv", index=False)
    done = calib_command("check", folder, tmp_path / "new.csv", "--out", tmp_path / "out")
    assert (done.returncode, word in done.stdout, "L/s" in done.stdout) == (status, True, True)
    assert len(pd.read_csv(tmp_path / "out" / "check-readings.csv")) == 20
    assert (tmp_path / "out" / "check-1-flow.png").read_bytes().startswith(b"\x89PNG")


def test_a_tolerance_from_the_command_line(folder, tmp_path):
    weir(1).to_csv(new := tmp_path / "new.csv", index=False)
    assert calib_command("check", folder, new, "--tolerance", "0.5 L/s").returncode == 3
    assert calib_command("check", folder, new, "--tolerance", "flux=1 %").returncode == 2


def test_the_fitted_record_proves_nothing(folder):
    found = check(calib.load(folder), [folder / "old.csv"])
    assert (found.verdict, "fitted to this very record" in found.reasons[0]) == ("unchecked", True)


def test_one_reading_is_enough_and_an_earlier_set_is_not_needed(folder, tmp_path):
    shutil.copy(folder / "parameters.json", earlier := tmp_path / "earlier.json")
    parameters = {"c": {"prior": {"from": str(earlier)}}}
    later = quick_fit(WEIR | {"data": [block(weir(2))], "parameters": parameters})
    earlier.unlink()
    assert check(later, [weir(3, heads=(20, 20), count=1)]).verdict == "validated"


def test_a_column_without_the_sets_unit_is_refused():
    x, y = noisy_line()
    fitted = quick_fit(line_spec(x, y, data=[{"file": pd.DataFrame({"x [m]": x, "y [L/s]": y})}]))
    with pytest.raises(InputError, match="another dimension or no unit"):
        check(fitted, [pd.DataFrame({"x [m]": x, "y": y})], line)


def test_records_that_were_not_read_alike():
    data = [block(weir(k, 1.7 * k), name=f"w{k}", set={"width": k}) for k in (1, 2)]
    fitted = quick_fit(WEIR | {"model": {"outputs": {"flow": "c*width*head**1.5"}}, "data": data})
    with pytest.raises(InputError, match="--like"):
        check(fitted, [weir(5, 3.4)])
    verdicts = [check(fitted, [weir(5, 3.4)], like=name).verdict for name in ("w1", "w2")]
    assert verdicts == ["failed", "validated"]
    assert check(fitted, [weir(5, 5.1)], like="w1", set={"width": 3}).verdict == "validated"


@pytest.mark.parametrize(("c", "verdict"), [(1.7, "validated"), (1.9, "failed")])
@pytest.mark.parametrize("hold_out", [None, False])
def test_a_record_for_validation_is_judged_and_never_fitted(folder, c, verdict, hold_out):
    data = [block(weir(1, c), name="later", use="validation"), block(folder / "old.csv")]
    settings = WEIR["validation"] | {"hold_out": hold_out}
    result, alone = quick_fit(WEIR | {"data": data, "validation": settings}), calib.load(folder)
    assert (result.parameters, result.validation.verdict) == (alone.parameters, verdict)
    assert [record.rows for record in result.provenance.records] == [20, 20]
    error = result.validation.errors[-1]
    assert (error.record, error.held_out_readings) == ("later", 20)
    assert error.held_out == approx(check(alone, [weir(1, c)]).errors[0].held_out)
    assert check(result, [weir(4)]).verdict == "validated"


def drained(first, k, seed):
    time = np.linspace(0, 100, 40)
    depth = first * np.exp(-k * time) + np.random.default_rng(seed).normal(0, 0.003, 40)
    return pd.DataFrame({"time [s]": time, "level [m]": depth})


@pytest.mark.long
def test_a_new_run_has_its_own_first_state_and_the_sets_coefficient():
    first = {"start": "1 m", "range": ["0.8 m", "1.2 m"]}
    fitted = quick_fit(
        {
            "model": {"rates": {"depth": "-k * depth"}, "outputs": {"level": "depth"}},
            "data": [{"file": drained(1.0, 0.02, 0)}],
            "parameters": {"k": {"start": "0.01 1/s"}, "initial_depth": first},
            "process": {"noise": False},
        }
    )
    same, other = (check(fitted, [drained(0.6, k, 1)], tolerance="1 %") for k in (0.02, 0.025))
    assert (same.verdict, other.verdict) == ("validated", "failed")
    assert float(same.warnings[0].split("= ")[1].split()[0]) == approx(0.6, abs=0.005)


def test_sets_of_the_release(tmp_path):
    table = pd.read_csv(DATASETS / "venturi-table.csv").query("size == '1in'")
    injector = calib.load(RELEASED / "injector.json")
    fitted = {e.output: e.fit for e in injector.validation.errors if e.group == "1in"}
    assert {e.output: e.held_out for e in check(injector, [table]).errors} == approx(fitted)
    with pytest.raises(InputError, match="size '2in' was not calibrated"):
        check(injector, [table.assign(size="2in")])

    arguments = ["check", RELEASED / "tank.json", RELEASED / "tank" / "synthetic-record.csv"]
    assert "--model" in calib_command(*arguments).stderr
    named = f"{RELEASED / 'tank' / 'model.py'}:tank"
    calib_command(*arguments, "--model", named, "--out", tmp_path)
    (error,) = json.loads((RELEASED / "tank.json").read_text(encoding="utf-8"))["validation"][
        "errors"
    ]
    assert pd.read_csv(tmp_path / "check-errors.csv").held_out[0] == approx(error["fit"])


def test_a_stated_value_of_the_new_bench_widens_the_band():
    model, parameters = {"outputs": {"flow": "c * w * head**1.5"}}, WEIR["parameters"] | {"w": 1}
    fitted = quick_fit(WEIR | {"model": model, "parameters": parameters, "data": [block(weir(0))]})
    top = check(fitted, [weir(1)], set={"w": "1 ± 0.1"}).readings.iloc[-1]
    assert (top.high - top.low) / 2 == approx(1.96 * 0.1 * top.predicted, rel=0.1)


@pytest.mark.long
def test_a_new_unit_is_predicted_from_its_type():
    units = [weir(k, c, count=8).assign(unit=k) for k, c in enumerate([1.6, 1.65, 1.7, 1.75, 1.8])]
    parameters = {"c": {"start": "1 m^1.5/s", "per": "unit", "scatter": "0.1 m^1.5/s"}}
    fitted = quick_fit(WEIR | {"parameters": parameters, "data": [block(pd.concat(units))]})
    top = check(fitted, [weir(9, 1.8).assign(unit="new")]).readings.iloc[-1]
    sd = 0.1 * (1 + 1 / 5) ** 0.5 * 0.3**1.5
    assert [top.predicted, (top.high - top.low) / 2] == approx(
        [1.7 * 0.3**1.5, 1.96 * sd], rel=0.12
    )


def test_computed_columns_are_read_as_they_were():
    def raw(seed):
        return weir(seed).assign(V=lambda table: table.Q * 10, t=10).drop(columns="Q")

    layout = {
        "columns": {"head": "H", "caught": "V", "took": "t"},
        "units": {"head": "cm", "caught": "L", "took": "s"},
        "compute": {"flow": "caught / took"},
    }
    fitted = quick_fit(WEIR | {"data": [{"file": raw(0)} | layout]})
    found, new = check(fitted, [raw(1)]), weir(1)
    errors = new.Q / 1e3 - fitted.parameters["c"].value * (new.H / 100) ** 1.5
    assert found.errors[0].held_out == approx(np.sqrt(np.mean(errors**2)))


def test_a_limited_coefficient_keeps_the_sets_value():
    parameters = {"c": {"start": "1 m^1.5/s", "at_most": "most"}, "most": "1.6 m^1.5/s"}
    fitted = quick_fit(WEIR | {"parameters": parameters, "data": [block(weir(0))]})
    assert check(fitted, [weir(1)]).readings.predicted.iloc[-1] == approx(1.6 * 0.3**1.5, rel=1e-3)
