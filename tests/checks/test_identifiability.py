import numpy as np
import pandas as pd
import pytest

import calib
from tests.benches import FLUME
from tests.helpers import noisy_line, quick_fit, shipped_spec

NAMES = ("zeta_entry", "zeta_nozzle", "zeta_port")


def freed(entry):
    spec = shipped_spec("regulator") | {"validation": {"hold_out": False}}
    spec["parameters"]["zeta_entry"] = entry
    return spec


def statuses(result):
    return [result.parameters[name].status for name in NAMES]


@pytest.mark.parametrize("method", ["lsq", "mcmc"])
@pytest.mark.long
def test_one_geometry_fixes_only_a_sum(shipped, method):
    result = quick_fit(freed("fit"), method)
    assert statuses(result) == ["unidentifiable", "unidentifiable", "identified"]
    assert result.validation.warnings[0].startswith(
        "Only zeta_nozzle + 0.25·zeta_entry is determined"
    )
    port = shipped("regulator").parameters["zeta_port"]
    assert result.parameters["zeta_port"].sd == pytest.approx(port.sd, rel=0.06)
    if method == "lsq":
        assert (result.parameters["zeta_entry"].sd, result.parameters["zeta_entry"].interval) == (
            None,
            (None, None),
        )
    else:
        assert result.sampling.converged


@pytest.mark.parametrize(
    ("entry", "status"),
    [({"range": [0.49, 0.51]}, "unidentifiable"), ({"prior": {"normal": [0.5, 0.01]}}, "weak")],
)
@pytest.mark.long
def test_a_range_or_a_prior_does_not_hide_it(entry, status):
    assert statuses(quick_fit(freed(entry))) == [status, status, "identified"]


def test_a_second_pipe_area_separates_them():
    levels = {
        "upstream_level": 1.0,
        "downstream_level": 0.6,
        "well_level": np.linspace(0.45, 0.6, 24),
    }
    flows = calib.simulate("regulator", FLUME | levels | {"pipe_area": 0.006})
    random = np.random.default_rng(0)
    record = pd.DataFrame({f"{name} [m]": level for name, level in levels.items()})
    record["motive_flow [m3/s]"] = flows["motive_flow"] * random.normal(1, 0.01, 24)
    record["injected_flow [m3/s]"] = flows["injected_flow"] + random.normal(0, 4e-5, 24)
    spec = freed("fit")
    spec["data"].append({"file": record, "kind": "synthetic", "set": {"pipe_area": "60 cm^2"}})
    result = quick_fit(spec)
    assert statuses(result) == ["identified"] * 3
    for name in NAMES:
        assert result.parameters[name].value == pytest.approx(
            FLUME[name], abs=3 * result.parameters[name].sd
        )


@pytest.mark.long
def test_sangers_table_says_nothing_about_the_nozzle():
    spec = shipped_spec("jet-pump")
    spec["parameters"]["zeta_nozzle"] = "fit"
    result = quick_fit(spec)
    assert result.parameters["zeta_nozzle"].status == "unidentifiable"
    assert "The data say nothing about zeta_nozzle" in result.validation.warnings[0]
    assert result.parameters["zeta_mixing"].sd == pytest.approx(0.0433, abs=5e-5)


@pytest.mark.long
def test_a_chain_closes_no_interval_that_neither_the_data_nor_a_range_does():
    x, y = noisy_line()
    spec = {
        "model": {"outputs": {"y": "a + b * c * x"}},
        "data": [{"file": pd.DataFrame({"x": x, "y": y})}],
        "parameters": {name: {"start": 1} for name in "abc"},
        "sampling": {"max_steps": 100},
    }
    found = quick_fit(spec, "mcmc").parameters
    assert [found[name].interval for name in "bc"] == [(None, None)] * 2
    assert None not in found["a"].interval
