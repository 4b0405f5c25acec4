"""What the commands and the methods make of a question, on small sets."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.formats.parameter_set import OutputError, Parameter
from calib.present.roles import roles
from calib.results.cases import LabelledSet
from calib.results.stored_model import model_of
from calib.uses.sobol import output_indices
from tests.benches import FLUME, PUMP, ROOT, VENTURI
from tests.helpers import calib_command, line_spec, noisy_line, pump_set, quick_fit

INJECTOR = ROOT / "tests" / "release" / "stored" / "436be0b" / "injector.json"


def changed(part, **fields):
    return part.model_copy(update=fields)


@pytest.fixture(scope="module")
def line():
    x, y = noisy_line()
    spec = line_spec(x, y) | {"model": {"outputs": {"y": "a + b * x"}}}
    return quick_fit(spec | {"parameters": {"a": 1, "c": "fit", "b": {"equals": "2 * c"}}})


@pytest.fixture(scope="module")
def nozzles(tmp_path_factory):
    """Two nozzles in a pipe whose bore is stated. The downstream level was held, and scatters."""
    random, data = np.random.default_rng(0), []
    fixed = {n: x for n, x in FLUME.items() if n not in ("nozzle_area", "pipe_area")}
    for name, nozzle in {"A": 0.06, "B": 0.08}.items():
        rows = {
            "upstream_level": np.repeat([0.9, 1.1], 3),
            "downstream_level": 0.6 + np.tile([-3e-4, 3e-4], 3),
            "well_level": np.tile([0.55, 0.57, 0.59], 2),
            "nozzle_diameter": np.full(6, nozzle),
        }
        flow = calib.simulate("regulator", fixed | rows | {"pipe_diameter": 0.1})["injected_flow"]
        record = pd.DataFrame({f"{n} [m]": x for n, x in rows.items()})
        record["injected_flow [m3/s]"] = flow + random.normal(0, 2e-5, 6)
        data.append({"file": record, "name": name})
    parameters = fixed | {"pipe_diameter": "100 ± 0.1 mm", "zeta_port": "fit"}
    result = quick_fit({"model": "regulator", "data": data, "parameters": parameters})
    calib.ParameterSet.save(result, folder := tmp_path_factory.mktemp("nozzles"))
    return folder


def test_a_coefficient_that_acts_through_a_tie_has_its_sobol_index(line):
    indices = output_indices(LabelledSet(line, {}), model_of(line), {})
    assert indices["y"] == approx({"c": 1}, abs=0.02)
    assert list(roles(line).coefficients) == ["c", "b"]


def test_correlated_readings_count_for_less_in_a_comparison(line):
    fit = line.likelihood
    wide = changed(line, validation=changed(line.validation, widening=3.0))
    worse = changed(fit, log_likelihood=fit.log_likelihood - 9)
    assert calib.compare(wide, changed(wide, likelihood=worse)).delta_aic.max() == approx(2)
    # The worse model's own misfit is no excuse for it.
    assert calib.compare(line, changed(wide, likelihood=worse)).delta_aic.max() == approx(18)


def test_a_comparison_leaves_out_records_kept_for_validation(line):
    folds = OutputError(output="y", group=None, fit=0, held_out=1, largest=10, held_out_readings=9)
    errors = [folds, changed(folds, held_out=5.0, largest=20.0, record="second day")]
    stored = changed(line, validation=changed(line.validation, errors=errors))
    assert calib.compare(stored, stored).held_out_y.tolist() == approx([0.1, 0.1])


def test_exports_hold_the_formulas_that_the_values_are_for(line):
    assert "Output: y = a + b * x" in line.export("c", force=True)
    assert "Law: B1 = B1 * z**2" in pump_set(PUMP, laws={"B1": "B1 * z**2"}).export("python")


def test_a_method_warns_of_what_the_reader_doubts(line, tmp_path):
    (file := tmp_path / "x.csv").write_text(
        "note,x\na,0.1\nb,0.2\nc,0.4\nTotal,0.7\n", encoding="utf-8"
    )
    (doubt, *_) = calib.read_record(file).warnings
    with pytest.warns(UserWarning, match=re.escape(doubt)):
        line.predict(file)


def test_a_relative_head_does_not_stand_in_for_a_static_gauge():
    options = {"pressures": "static", "bore": 0.012, "suction_bore": 0.006}
    given = VENTURI | {"inlet_pressure": 3e5, "relative_head": 0.5}
    assert calib.simulate("injector", given)["relative_head"] == approx(0.5)
    with pytest.raises(calib.InputError, match="--solve outlet_pressure"):
        calib.simulate("injector", given | options)


def test_what_a_run_derives_is_of_its_operating_point():
    found = calib.simulate(
        "feed-system", PUMP | {"steady_pressure": [78e3, 20e3], "time": [0, 1e-3]}
    )
    # At 78 kPa the margin is twice the reference's. At 20 kPa the pump is choked.
    assert found["compliance"][0, 0] == approx(1e-7 / 2**1.5)
    assert found["flow_gain"][0, 0] == approx(5.55e-3 * 2**0.8 * np.exp(-0.7))
    assert np.isnan(found["frequency"][:, 0]).tolist() == [False, True]


def test_an_absolute_pressure_is_taken_under_the_sets_atmosphere(tmp_path):
    stored = calib.load(INJECTOR)
    air = {"atmospheric_pressure": Parameter(value=7e4, unit="Pa", status="fixed")}
    changed(stored, parameters=stored.parameters | air, draws={}).save(tmp_path)
    duty = ("--area=2 ha", "--dose=30 kg/ha", "--strength=100 g/L", "--time=4 h")

    def last_row(*pressures):
        printed = calib_command("size", "injector", tmp_path, *duty, *pressures).stdout
        return re.search(r"(?m) 1in +(\S+) .*% +(\S+)", printed).groups()

    flow, highest = last_row("--inlet=3 bar", "--outlet=2.2 bar")
    found = last_row("--inlet=3.7 bara", "--outlet=2.9 bara")
    assert (found[0], float(found[1])) == (flow, approx(float(highest) + 0.7, abs=0.011))


def test_a_limit_without_a_unit_or_given_twice_is_warned_of(nozzles):
    limits = ("--limit=nozzle_diameter=1 m", "--limit=nozzle_diameter=0.065..0.07")
    done = calib_command("plan", nozzles, "--points=1", *limits)
    assert "given twice, and only the last counts" in done.stderr
    assert "taken to be in m" in done.stderr
    assert 0.065 <= float(done.stdout.splitlines()[1].split()[3]) <= 0.07


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--at=steady_pressure=60"], "no unit"), (["--at=T_K=1 ms", "--at=T_K=2 ms"], "given twice")],
)
def test_a_doubtful_operating_point_is_refused(tmp_path, options, message):
    pump_set(PUMP).save(tmp_path)
    assert message in calib_command("linearise", tmp_path, *options).stderr


def test_a_limit_on_an_area_takes_the_place_of_its_diameter(nozzles):
    points = calib.load(nozzles).plan(1, limits={"nozzle_area": "30 cm2"}).points
    assert points.filter(like="nozzle").to_dict("list") == {"nozzle_area": [approx(3e-3)]}


def test_an_area_of_a_stated_diameter_is_no_coefficient(nozzles):
    assert list(roles(calib.load(nozzles)).coefficients) == ["zeta_port"]


def test_each_nozzle_is_sized(nozzles):
    sites = calib.load(nozzles).size(head="1 m", flow="1 m3/s")
    assert sites.record.tolist() == ["A", "B"]
    assert (sites.nozzle_area / sites.pipe_area).tolist() == approx([0.36, 0.64], rel=0.01)
    site = ("--head=1 m", "--flow=1 m3/s", "--only=record=B")
    assert calib_command("size", "regulator", nozzles, *site).stdout.count("Scale of") == 1


def test_a_level_that_was_held_keeps_its_value(nozzles):
    over = {"well_level": "0.56 m", "upstream_level": "1 m", "nozzle_diameter": "70 mm"}
    with pytest.warns(UserWarning, match="held downstream_level 0.6 m"):
        assert calib.load(nozzles).predict(over=over).downstream_level[0] == approx(0.6)


def test_what_one_block_happened_to_hold_is_no_result():
    data, inlet = [], np.linspace(2e5, 4e5, 4)
    for outlet in (0, 1.5):
        given = VENTURI | {"inlet_pressure": inlet, "outlet_pressure": outlet * 1e5}
        flow = calib.simulate("injector", given)["suction_flow"] * [1.0001, 0.9999, 0.9999, 1.0001]
        record = pd.DataFrame({"inlet_pressure [Pa]": inlet, "suction_flow [m3/s]": flow})
        data.append({"file": record, "set": {"outlet_pressure": f"{outlet} bar"}})
    spec = {"model": "injector", "data": data, "parameters": VENTURI | {"zeta_mixing": "fit"}}
    result = quick_fit(spec | {"derived": {"share": "outlet_pressure / inlet_pressure"}})
    assert not {"relative_head", "efficiency", "share"} & set(result.derived)
    assert '"0 bar' not in str(result.validation.warnings)
    assert 'outlet_pressure = "1.5 bar ±' in str(result.validation.warnings)


@pytest.mark.long
def test_what_the_calibration_did_without_is_marked():
    stored = calib.load(ROOT / "reports/feed-system.json")
    pulse = {"pulse2_start": 1.0, "pulse2_peak": 1.0, "pulse2_length": 0.1}
    marks = [
        stored.predict(over={"time": 0.1} | more).outside_range[0]
        for more in ({}, pulse, {"shaft_speed": 2e3})
    ]
    assert marks == [False, True, True]


@pytest.mark.long
def test_a_fitted_drift_can_be_removed():
    stored = calib.load(ROOT / "reports/feed-system-drift.json")
    at_rest = {"time": 0.2, "steady_pressure": 33e3, "pulse1_peak": 0}
    at_rest |= {name: 0 for name in stored.parameters if name.startswith("initial_")}
    assert stored.predict(over=at_rest).inlet_pressure[0] != approx(33e3, abs=100)
    assert stored.predict(over=at_rest | {"tank_drift": 0}).inlet_pressure[0] == approx(33e3)


def test_the_table_has_each_stated_value_as_the_fit_left_it(tmp_path):
    x, y = noisy_line()
    result = quick_fit(line_spec(x, y) | {"parameters": {"a": "0.9 ± 0.1", "b": "fit"}})
    result.table(out=tmp_path / "table.md")
    section = (tmp_path / "table.md").read_text(encoding="utf-8").partition("as fitted")[2]
    printed = float(re.search(r"\| a \| (\S+)", section)[1])
    assert printed == approx(result.parameters["a"].value, abs=2e-3)
    assert abs(printed - 0.9) > 0.01
