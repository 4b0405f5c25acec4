"""What was tied, computed or solved in a fit is so in every use. All records are synthetic."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fluids.friction import Colebrook
from pytest import approx

import calib
from calib.present.equations import statement_of
from tests.benches import VENTURI
from tests.helpers import quick_fit

NU = 1.14e-6
FLUME = {
    "pipe_diameter": 0.1, "port_diameter": 0.08, "chamber_diameter": 0.11, "pipe_length": 1.0,
    "chamber_length": 0.6, "roughness": 1e-5,
}  # fmt: skip
UNITS = {"motive_flow": "m3/s", "injected_flow": "m3/s"}
TIES = {
    "on a flow": "cre / sqrt(motive_flow / nozzle_diameter / nu)",
    "on the levels": "cre * (nu/nozzle_diameter)**0.5 / (2*g*(upstream_level - well_level))**0.25",
}


def flows(tie, geometry, levels):
    """By plain iteration, with the coefficient worked out here."""
    d, found = geometry["nozzle_diameter"], {"motive_flow": 1.0}
    for _ in range(30):
        jet = np.sqrt(2 * 9.80665 * (levels["upstream_level"] - levels["well_level"])) * d
        reynolds = (found["motive_flow"] / d if tie == "on a flow" else jet) / NU
        found = calib.simulate("regulator", geometry | levels | {"zeta_nozzle": 50 / reynolds**0.5})
    return found


def rows():
    grid = np.meshgrid([0.06, 0.08], [0.65, 0.9], [0.5975, 0.59, 0.58])
    names = ("nozzle_diameter", "upstream_level", "well_level")
    return dict(zip(names, map(np.ravel, grid), strict=True)) | {
        "downstream_level": np.full(12, 0.6)
    }


@cache
def fitted(tie, keep=None):
    truth, random = flows(tie, FLUME | rows(), rows()), np.random.default_rng(0)
    record = pd.DataFrame({f"{name} [m]": x for name, x in rows().items()})
    record = record.assign(**{f"{n} [m3/s]": random.normal(truth[n], 1e-6) for n in UNITS})
    tied = {"nu": f"{NU} m^2/s", "cre": {"start": 30}, "zeta_nozzle": {"equals": TIES[tie]}}
    data = [{"file": record[record["nozzle_diameter [m]"] == keep] if keep else record}]
    noise = {"nozzle_diameter": {"accuracy": "0.05 mm"}} if tie == "on the levels" else {}
    return quick_fit(
        {"model": "regulator", "data": data, "parameters": FLUME | tied, "noise": noise}
    )


@pytest.mark.parametrize("tie", TIES)
@pytest.mark.long
def test_a_tie_holds_in_a_stored_set(tie, tmp_path):
    (tmp_path / "set.json").write_text(fitted(tie).to_json(), encoding="utf-8")
    found = calib.load(tmp_path / "set.json").predict(rows())
    truth = flows(tie, FLUME | rows(), rows())
    for name in UNITS:
        assert found[name].to_numpy() == approx(truth[name], abs=3e-6)
        assert (found[f"{name}_high"] > found[f"{name}_low"]).any()
    assert not found.outside_range.any()


@pytest.mark.parametrize("tie", TIES)
@pytest.mark.long
def test_a_tie_is_worked_out_anew_for_a_site(tie):
    (site,) = fitted(tie, 0.06).size(head=2.5, flow=3.0).to_dict("records")
    geometry = {n: x * site["scale"] for n, x in (FLUME | {"nozzle_diameter": 0.06}).items()}
    levels = {"upstream_level": 2.5, "downstream_level": 0.0, "well_level": 0.0}
    assert flows(tie, geometry | {"roughness": 1e-5}, levels)["total_flow"] == approx(3, rel=1e-3)


def test_an_untested_nozzle_is_marked_however_it_is_given():
    levels = {"upstream_level": 0.8, "downstream_level": 0.6, "well_level": 0.59}
    found = fitted("on a flow").predict(levels | {"nozzle_diameter": [0.05, 0.07, 0.09]})
    assert list(found.outside_range) == [True, False, True]
    record = pd.DataFrame({f"{name} [m]": x for name, x in rows().items()})
    record["motive_flow [m3/s]"] = flows("on a flow", FLUME | rows(), rows())["motive_flow"]
    spec = {"model": "regulator", "data": [{"file": record}]}
    result = quick_fit(spec | {"parameters": FLUME | {"zeta_nozzle": "fit"}})
    found = result.predict(levels | {"area_ratio": [0.3, 1.5, 6]})
    assert list(found.outside_range) == [True, False, True]


def test_a_computed_reynolds_number_follows_the_flow():
    flow, nu = np.tile(np.linspace(1, 4, 6), 2), np.repeat([1e-3, 2e-3], 6)
    loss = np.random.default_rng(0).normal(2 * (1 + 500 * nu / flow) * flow**2, 0.01)
    record = pd.DataFrame({"flow": flow, "nu": nu, "loss": loss})
    result = quick_fit(
        {
            "model": {"outputs": {"loss": "z * (1 + b / Re) * flow**2"}},
            "data": [{"file": record, "compute": {"Re": "flow / nu"}}],
            "parameters": {"z": {"start": 1}, "b": {"start": 100}},
        }
    )
    found = result.predict(record[["flow", "nu"]])
    assert (found.loss.to_numpy(), found.outside_range.any()) == (approx(loss, abs=0.03), False)
    assert result.predict({"flow": [2.0], "Re": [1000.0]}).loss[0] == approx(12, abs=0.03)
    assert "Re = flow / nu" in result.export("python")


def test_named_steps_and_an_implicit_equation():
    speed = np.linspace(0.5, 4, 12)
    darcy = np.array([Colebrook(v * 0.05 / 1.0034e-6, 2e-3) for v in speed])
    loss = darcy * 10 / 0.05 * speed**2 / (2 * 9.80665)
    record = pd.DataFrame({"speed [m/s]": speed, "loss [m]": loss})
    colebrook = "1 / sqrt(f) + 2 * log10(k / 3.7 + 2.51 / (re * sqrt(f)))"
    model = {
        "outputs": {"gradient": "loss / length", "loss": "f * length / bore * speed**2 / (2 * g)"},
        "solve": {"f": {"zero": colebrook, "between": [0.005, 0.2]}},
        "let": {"re": "speed * bore / nu", "nu": "kinematic_viscosity(temperature)"},
    }
    parameters = {"k": {"start": 1e-3}, "bore": "50 mm", "length": "10 m", "temperature": "20 degC"}
    result = quick_fit({"model": model, "data": [{"file": record}], "parameters": parameters})
    assert result.parameters["k"].value == approx(2e-3, rel=1e-4)
    assert result.predict({"speed": speed}).gradient.to_numpy() == approx(loss / 10, rel=1e-5)

    model["let"] = {"re": "nu", "nu": "re"}
    with pytest.raises(calib.InputError, match=r"model.let.*goes in a circle"):
        quick_fit({"model": model, "data": [{"file": record}], "parameters": parameters})


def regulator_fit(conditions, parameters, **truth):
    found = calib.simulate("regulator", FLUME | conditions | truth)
    record = pd.DataFrame({f"{name} [m]": x for name, x in conditions.items()})
    random = np.random.default_rng(0)
    record = record.assign(**{f"{n} [m3/s]": random.normal(found[n], 1e-6) for n in UNITS})
    return quick_fit(
        {"model": "regulator", "data": [{"file": record}], "parameters": FLUME | parameters}
    )


@cache
def tied_to_the_head():
    """Its constants bear the names of two of the regulator's own steps."""
    conditions = rows() | {"nozzle_diameter": np.full(12, 0.07)}
    tie = {"equals": "a + b * (upstream_level - downstream_level)"}
    parameters = {"zeta_chamber": tie, "a": {"start": 0.03}, "b": {"start": "0.1 1/m"}}
    truth = 0.02 + 0.2 * (conditions["upstream_level"] - 0.6)
    return regulator_fit(conditions, parameters, zeta_chamber=truth)


def test_a_site_passes_its_flow_in_the_scaled_set_too():
    (site,) = tied_to_the_head().size(head=4.0, flow=4.0).to_dict("records")
    levels = {"upstream_level": [4.0], "downstream_level": 0.0, "well_level": 0.0}
    levels["nozzle_diameter"] = site["nozzle_diameter"]
    larger = tied_to_the_head().scale(length=site["scale"])
    assert larger.predict(levels).total_flow[0] == approx(4)


def test_the_printed_equations_keep_a_users_constants_apart_from_the_devices(tmp_path):
    tied_to_the_head().save(tmp_path)
    lines = [line.text for line in statement_of(tied_to_the_head()).lines]
    assert "a_ = 1 / (1 + k)" in lines
    assert "closed_lift = 2 * a_ - K * a_^2" in lines
    first_page = (tmp_path / "report.html").read_text(encoding="utf-8").partition("</section>")[0]
    assert "zeta_chamber = a + b * (upstream_level - downstream_level)" in first_page


def test_an_untested_combination_is_marked_however_the_nozzle_is_given():
    nozzles = np.repeat([0.06, 0.07, 0.08], 4)
    conditions = rows() | {"nozzle_diameter": nozzles, "upstream_level": 20 * nozzles - 0.4}
    result = regulator_fit(conditions, {"zeta_nozzle": "fit"})
    levels = {"upstream_level": [0.8, 1.2], "downstream_level": 0.6, "well_level": 0.59}
    for nozzle in ({"nozzle_diameter": 0.06}, {"nozzle_area": np.pi / 4 * 0.06**2}):
        assert list(result.predict(levels | nozzle).outside_range) == [False, True]


PIPE = {"diameter": 0.05, "length": 1.0, "roughness": 1e-5}
LIFT, FLOW = (np.ravel(x) for x in np.meshgrid(np.linspace(0.01, 0.04, 6), [1e-3, 2e-3, 3e-3]))


def valve_fit(flows, parameters, **reading):
    """A valve with ζ = 0.4·(diameter/lift)², and its record."""
    loss = calib.simulate("pipe", PIPE | {"flow": FLOW, "zeta": 0.4 * (0.05 / LIFT) ** 2})
    noise = np.random.default_rng(0).normal(1, 1e-3, len(FLOW))
    record = pd.DataFrame({"lift [m]": LIFT, **flows, "head_loss [m]": loss["head_loss"] * noise})
    pipe = {name: f"{x} m" for name, x in PIPE.items()}
    data = [{"file": record, **reading}]
    return quick_fit({"model": "pipe", "data": data, "parameters": pipe | parameters}), record


def power_law(tie, a):
    return {"zeta": {"equals": tie}, "a": {"start": a}, "n": {"start": 2}}


def test_a_law_is_scaled_only_if_its_dimensions_are_known():
    by_volume = {"flow [m3/s]": FLOW}
    with pytest.raises(calib.InputError, match=r"cannot be scaled.*divide lift"):
        valve_fit(by_volume, power_law("a / lift**n", 1e-3))[0].scale(length=4)
    larger = valve_fit(by_volume, power_law("a * (diameter / lift)**n", 0.5))[0].scale(length=4)
    truth = {"diameter": 0.2, "length": 4.0, "roughness": 1e-5, "zeta": 1.6, "flow": 0.05}
    found = larger.predict({"flow": [0.05], "lift": 0.1}).head_loss[0]
    assert found == approx(calib.simulate("pipe", truth)["head_loss"], rel=0.01)


@pytest.mark.parametrize(
    ("columns", "reading"),
    [
        ({"flow [kg/s]": 998.206 * FLOW}, {}),
        (
            {"Caught [L]": 2e4 * FLOW, "took [s]": 20},
            {"columns": {"volume": "Caught"}, "compute": {"flow": "volume / took"}},
        ),
    ],
)
def test_a_flow_that_was_weighed_or_computed_is_so_in_predict(columns, reading):
    result, record = valve_fit(columns, power_law("a * (diameter / lift)**n", 0.5), **reading)
    with pytest.warns(UserWarning, match="flow (was weighed|is computed)"):
        found = result.predict(record.drop(columns="head_loss [m]"))
    assert found.head_loss.to_numpy() == approx(record["head_loss [m]"], rel=5e-3)
    assert not found.outside_range.any()
    assert all(f.severity == "note" for f in result.validation.findings if f.code == "record")


def test_a_curve_alone_has_its_values_among_the_residuals_and_can_be_planned_for(tmp_path):
    curve = {"zeta": {"curve": "lift", "start": 5, "log": True}}
    result, _ = valve_fit({"flow [m3/s]": FLOW}, curve)
    result.save(tmp_path)
    table = pd.read_csv(tmp_path / "residuals.csv")
    assert table["zeta [1]"].to_numpy() == approx(0.4 * (0.05 / table["lift [m]"]) ** 2, rel=0.02)
    assert "the curve of zeta" in repr(result.plan(points=2))


def injector_fit(**reading):
    inlet, drop = np.tile([2e5, 3e5], 6), np.linspace(0.8e5, 1.9e5, 12)
    pressures = {"inlet_pressure": inlet, "outlet_pressure": inlet - drop}
    flow = calib.simulate("injector", VENTURI | pressures)["motive_flow"]
    record = pd.DataFrame({"p1 [bara]": (inlet + 101325) / 1e5, "dp [Pa]": drop})
    record["motive_flow [m3/s]"] = flow * np.random.default_rng(0).normal(1, 1e-3, 12)
    parameters = VENTURI | {"nozzle_diameter": "fit", "atmospheric_pressure": "101325 Pa"}
    data = [{"file": record, **reading}]
    return quick_fit({"model": "injector", "data": data, "parameters": parameters})


def test_a_formula_that_mixes_gauge_and_absolute_is_warned_of():
    def warnings(inlet):
        compute = {"inlet_pressure": inlet, "outlet_pressure": "inlet_pressure - dp"}
        return " ".join(injector_fit(compute=compute).validation.warnings)

    assert "inlet_pressure is gauge and p1 is absolute" in warnings("p1")
    assert "is gauge" not in warnings("p1 - atmospheric_pressure")


def test_absolute_pressures_are_taken_under_the_atmosphere_that_comes_with_them(tmp_path):
    compute = {"outlet_pressure": "inlet_pressure - dp"}
    result = injector_fit(columns={"inlet_pressure": "p1"}, compute=compute)
    air = np.array([9e4, 1e5])
    gauge = {"inlet_pressure": 3.9e5 - air, "outlet_pressure": 3e5 - air}
    expected = result.predict(gauge | {"atmospheric_pressure": air}).suction_flow.to_numpy()
    given = {"inlet_pressure": "3.9 bara", "outlet_pressure": "3 bara"}
    both = given | {"atmospheric_pressure": ["900 hPa", "1000 hPa"]}
    assert result.predict(both).suction_flow.to_numpy() == approx(expected)
    assert result.predict(over=both).suction_flow.to_numpy() == approx(expected)
    headed = given | {"atmospheric_pressure [hPa]": ["900 hPa", 1000, ""]}
    assert result.predict(headed).suction_flow.to_numpy()[:2] == approx(expected)
    assert calib.simulate(result, both)["suction_flow"] == approx(expected)
    result.predict(over=given | {"atmospheric_pressure": "900 hPa"}, out=tmp_path / "table.md")
    assert "| 3.9 | 3 | 900 |" in (tmp_path / "table.md").read_text(encoding="utf-8")


def pump_curve(speed):
    flow = np.linspace(0, speed / 100, 8)
    head = np.random.default_rng(speed).normal(1e-3 * speed**2 - 3 * flow**2, 0.01)
    return pd.DataFrame({"flow": flow, "head": head})


def test_a_value_that_each_record_sets_has_one_tested_range():
    result = quick_fit(
        {
            "model": {"outputs": {"head": "a * speed**2 - b * flow**2"}},
            "data": [{"file": pump_curve(n), "set": {"speed": n}} for n in (120, 150, 180)],
            "parameters": {"a": {"start": 2e-3}, "b": {"start": 1}},
        }
    )
    assert len(result.predict(over={"flow": 0.5})) == 3
    found = result.predict(over={"flow": 0.5, "speed": [130, 200]})
    assert list(found.outside_range) == [False, True]
    found = result.predict(over={"flow": 0.5}, solve="speed=100..200", wanted={"head": 18.85})
    assert list(found.speed) == approx([140], rel=1e-3)
    assert "speed 120 to 180" in result.table()["valid for"][0]
    assert result.check(pump_curve(160), set={"speed": 160}).errors[0].held_out < 0.02


def test_a_tie_and_a_derived_formula_may_take_a_named_step():
    flow = np.linspace(1, 4, 12)
    loss = np.random.default_rng(0).normal((2 + 5 / flow) * flow**2, 0.01)
    result = quick_fit(
        {
            "model": {"let": {"re": "1e3 * flow"}, "outputs": {"loss": "zeta * flow**2"}},
            "data": [{"file": pd.DataFrame({"flow": flow, "loss": loss})}],
            "parameters": {"zeta": {"equals": "2 + b / re"}, "b": {"start": 1e3}},
            "derived": {"share": "b / re"},
        }
    )
    assert result.predict({"flow": [2.0]}).share[0] == approx(2.5, rel=0.01)
    assert result.figures()["Loss"].axes[0].get_xlabel() == "flow"  # the tie is no second input


@pytest.mark.parametrize("offset", ["-12.5 cm", "-12 ± 0.5 cm"])
def test_a_fitted_file_is_converted_in_predict_as_it_was_in_the_fit(offset, tmp_path):
    head = np.linspace(0.05, 0.3, 15)
    flow = 0.55 * head**1.5 * np.random.default_rng(0).normal(1, 1e-4, len(head))
    record = pd.DataFrame({"head [cm]": 100 * head + 12.5, "flow [m3/s]": flow})
    record.to_csv(file := tmp_path / "synthetic.csv", index=False)
    result = quick_fit(
        {
            "model": {"outputs": {"flow": "c * head**1.5"}},
            "data": [{"file": file, "convert": {"head": {"offset": offset}}}],
            "parameters": {"c": {"start": "0.5 m^1.5/s"}},
        }
    )
    found = result.predict(file)
    assert (found.flow.to_numpy(), found.outside_range.any()) == (approx(flow, rel=1e-3), False)
    assert result.ranges[0].low == approx(0.05, rel=1e-3)
    record[:3].to_csv(other := tmp_path / "other.csv", index=False)
    with pytest.warns(UserWarning, match="head is taken as it stands"):
        assert result.predict(other).flow[0] == approx(0.55 * 0.175**1.5, rel=1e-3)


def test_a_fitted_matrix_is_read_as_one_in_predict(tmp_path):
    file = tmp_path / "synthetic.csv"
    file.write_text("x,1,2,3\n1,3.01,4.99,7.02\n2,3.99,6.01,7.98\n3,5,7.01,9\n", encoding="utf-8")
    result = quick_fit(
        {
            "model": {"outputs": {"y": "x + a * z"}},
            "data": [{"file": file, "matrix": {"across": "z", "cells": "y"}}],
            "parameters": {"a": {"start": 1}},
        }
    )
    found = result.predict(file)
    assert found.y.to_numpy() == approx(found.x + 2 * found.z, abs=0.02)
    assert len(found) == 9


def test_a_dimension_that_is_tied_to_a_bare_number_grows_with_the_site():
    conditions = {name: x for name, x in rows().items() if name != "nozzle_diameter"}
    tie = {"nozzle_area": {"equals": "pi * d**2 / 4"}, "d": 0.07, "zeta_port": "fit"}
    result = regulator_fit(conditions, tie, nozzle_diameter=0.07)
    with pytest.warns(UserWarning, match="nozzle_area .* cannot be scaled"):
        (site,) = result.size(head=1.0, flow=1.0).to_dict("records")
    assert site["nozzle_area"] == approx(np.pi / 4 * (0.07 * site["scale"]) ** 2)
    with pytest.raises(calib.InputError, match="Give the constant its unit"):
        result.scale(length=4)


def gauge_fit(tmp_path, **reading):
    """A weir with q = 2·√h, whose head h is a gauge's reading less its zero."""
    head = np.linspace(0.1, 1, 20)
    flow = np.random.default_rng(0).normal(2 * np.sqrt(head), 1e-4)
    record = pd.DataFrame({"gauge": 1e3 * head + 100, "q [m3/s]": flow})
    record.to_csv(file := tmp_path / "synthetic.csv", index=False)
    data = {"file": file, "units": {"gauge": "mm"}, "compute": {"h": "gauge - zero"}, **reading}
    parameters = {"c": {"start": "1 m^2.5/s"}, "zero": "0.1 m"}
    spec = {"model": {"outputs": {"q": "c * sqrt(h)"}}, "data": [data], "parameters": parameters}
    return quick_fit(spec), file


@pytest.mark.filterwarnings("ignore:As in the fit file")
def test_raw_columns_are_in_si_as_other_conditions_are_and_no_constant_is_ignored(tmp_path):
    result, file = gauge_fit(tmp_path, last_row=12)
    assert result.predict({"gauge": [0.35]}).q[0] == approx(1, rel=1e-3)
    assert result.predict(file).q.to_numpy() == approx(pd.read_csv(file)["q [m3/s]"], abs=1e-3)
    with pytest.raises(calib.InputError, match="h varied in the records"):
        result.predict({"gauge": [0.35]}, over={"zero": [0.1, 0.2]})
