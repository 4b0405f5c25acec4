"""What was tied, computed or solved in a fit is so in every use. All records are synthetic."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fluids.friction import Colebrook
from pytest import approx

import calib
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
