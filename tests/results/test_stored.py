"""The files that a fit writes, and the promise that later releases open them."""

import json
import tomllib

import jsonschema
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from pytest import approx

import calib
from tests.benches import FITS, HOSTILE, ROOT
from tests.helpers import calib_command

VERSION_1 = ROOT / "tests" / "fixtures" / "parameters-v1.json"


def as_far_as(stored, written):
    """What was written, without the fields that later releases added."""
    if isinstance(stored, dict):
        return {key: as_far_as(value, written[key]) for key, value in stored.items()}
    if isinstance(stored, list):
        return [as_far_as(*pair) for pair in zip(stored, written, strict=True)]
    return written


def test_a_version_1_set_opens_whole():
    """Never regenerate this fixture. A new version gets a new one, and a migration."""
    stored = calib.load(VERSION_1)
    document = json.loads(VERSION_1.read_text(encoding="utf-8"))
    assert as_far_as(document, json.loads(stored.to_json())) == document
    found = stored.predict({"upstream_level": 1.0, "downstream_level": 0.6, "well_level": 0.5})
    assert found.injected_flow_low[0] < 2.606e-3 < found.injected_flow_high[0]


def test_the_least_that_a_set_needs(tmp_path):
    fixed = {"diameter": 0.1, "length": 0.0, "roughness": 0.0, "zeta": 2.0}
    entries = {
        name: {"value": value, "unit": "1", "status": "fixed"} for name, value in fixed.items()
    }
    document = {"format": "calib-parameters", "version": 1, "model": "pipe", "parameters": entries}
    (tmp_path / "set.json").write_text(json.dumps(document), encoding="utf-8")
    found = calib.load(tmp_path / "set.json").predict({"flow": 0.007853982})
    assert found.head_loss[0] == approx(1 / 9.80665)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2, newer.*Upgrade"),
        (lambda text: text[:500], "not valid JSON"),
        (lambda text: "[1]", "not a parameter set"),
        (lambda text: "[" * 100_000, "nested more than"),
        (lambda text: text.replace('"value": 0.5', '"value": NaN'), "parameters.zeta_entry.value"),
        (lambda text: text.replace('"zeta_port": [', '"zeta_port": [1, '), "same number of draws"),
    ],
)
def test_sets_that_are_refused(tmp_path, change, message):
    (tmp_path / "set.json").write_text(
        change(VERSION_1.read_text(encoding="utf-8")), encoding="utf-8"
    )
    with pytest.raises(calib.InputError, match=f"set.json: .*{message}"):
        calib.load(tmp_path / "set.json")


@pytest.mark.parametrize("name", ["fit-file", "parameter-set"])
def test_the_published_schemas_are_current_and_hold(name, saved):
    text = (ROOT / "docs" / f"{name}.schema.json").read_text(encoding="utf-8")
    assert json.loads(calib_command("schema", name).stdout) == json.loads(text)
    if name == "fit-file":
        files = [*FITS.glob("*.toml"), *ROOT.glob("calib/devices/*/example/fit.toml")]
        documents = [tomllib.loads(file.read_text(encoding="utf-8")) for file in files]
    else:
        files = [
            VERSION_1,
            saved("jet-pump", "lsq") / "parameters.json",
            *ROOT.glob("reports/*.json"),
        ]
        documents = [json.loads(file.read_text(encoding="utf-8")) for file in files]
    for document in documents:
        jsonschema.validate(document, json.loads(text))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(documents[0] | {"parameters": {"zeta": {"strat": 1}}}, json.loads(text))


def test_the_posterior_has_the_layout_of_arviz(saved, hostile):
    stored = calib.load(saved("regulator"))
    with xr.open_dataset(saved("regulator") / "posterior.nc", group="posterior") as posterior:
        draws = posterior["zeta_port"]
        assert (draws.dims, draws.sizes["chain"]) == (("chain", "draw"), 4)
        assert float(draws.std()) == approx(stored.parameters["zeta_port"].sd, rel=0.02)
        assert array_stats.ess(draws.values, chain_axis=0, draw_axis=1) > 1000
    with xr.open_dataset(hostile / "posterior.nc", group="posterior") as posterior:
        assert len(posterior.data_vars) == len(HOSTILE)


def test_residuals_name_their_rows(saved, hostile):
    rows = pd.read_csv(saved("jet-pump", "lsq") / "residuals.csv")
    assert rows.row.tolist() == list(range(2, 14))
    assert rows.measured[0] == approx(16.1 * 0.3048)
    assert rows.residual.tolist() == approx((rows.measured - rows.model).tolist())
    assert "'=SUM(A1)" in set(pd.read_csv(hostile / "residuals.csv").group)


def test_a_new_result_leaves_nothing_of_the_old_and_all_of_the_users(shipped, tmp_path):
    (tmp_path / "notes.txt").write_text("mine", encoding="utf-8")
    shipped("regulator", "mcmc").save(tmp_path)
    shipped("jet-pump").save(tmp_path)
    assert not [*tmp_path.glob("posterior.nc"), *tmp_path.glob("figures/*injected*")]
    assert (tmp_path / "notes.txt").read_text(encoding="utf-8") == "mine"
