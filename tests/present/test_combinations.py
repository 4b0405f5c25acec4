"""Unusual but valid fits still get their whole report."""

import pandas as pd
import pytest

import calib
from tests.benches import FLUME
from tests.helpers import quick_fit, shipped_spec

OFFSET = {"offset": {"prior": {"normal": [0, 1e-3]}}}


def changed(name, drop=None, **changes):
    spec = shipped_spec(name) | {"validation": {"hold_out": False}}
    record = pd.read_csv(spec["data"][0]["file"])
    if name == "injector":
        record = record.query("size == '1.5in'").assign(**{"suction_pressure [Pa]": -100})
    spec["data"] = [{"file": record.drop(columns=[c for c in record if drop and drop in c])}]
    spec["noise"] = {n: law for n, law in spec.get("noise", {}).items() if n != drop}
    spec["parameters"].pop("suction_pressure", None)
    return spec | {section: spec[section] | entries for section, entries in changes.items()}


@pytest.mark.parametrize(
    ("spec", "method"),
    [
        (changed("regulator", parameters=FLUME), "mcmc"),
        (changed("regulator", "injected_flow", noise={"well_level": OFFSET}), "lsq"),
        (
            changed(
                "injector",
                "motive_flow",
                noise={"suction_pressure": OFFSET},
                parameters={"nozzle_diameter": 0.01, "knee": 8, "bore": 0.04},
            ),
            "lsq",
        ),
        (
            changed(
                "jet-pump",
                "nozzle",
                parameters={"nozzle_diameter": "fit"},
                noise={
                    "motive_flow": {"gain": {"prior": {"normal": [1, 0.01]}}},
                    "head_rise": {"log": True},
                },
            ),
            "lsq",
        ),
    ],
    ids=["nothing free", "one output and a level offset", "no motive flow", "a gain and log noise"],
)
@pytest.mark.long
def test_the_report_is_written(tmp_path, spec, method):
    result = quick_fit(spec, method)
    result.save(tmp_path)
    assert calib.load(tmp_path).parameters == result.parameters
    assert len([*tmp_path.glob("figures/*.svg")]) >= 3
    assert len(pd.read_csv(tmp_path / "residuals.csv")) == result.likelihood.readings
