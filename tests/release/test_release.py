"""What each release stored and offered still works.

Each folder of stored/ was written by the code of the commit that it is named after, with the sets
cut to 40 draws. Never regenerate one. These tests use public names and the command alone.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import calib
from tests.helpers import calib_command, printed_table
from tests.release import interface

STORED = Path(__file__).parent / "stored"
DATASETS = Path(__file__).parents[2] / "datasets"
RELEASES = ["436be0b", "df2d893"]
SETS = [
    *(f"436be0b/{name}" for name in ("injector", "tank", "feed-system")),
    *(f"df2d893/{name}" for name in ("injector", "tank", "feed-rough", "formulas")),
]


def document(name):
    return json.loads((STORED / f"{name}.json").read_text(encoding="utf-8"))


def assert_holds(loaded, written, place):
    """Every written value is there. More may be."""
    if isinstance(written, dict):
        for key, value in written.items():
            inner = loaded[key] if isinstance(loaded, dict) else getattr(loaded, key)
            assert_holds(inner, value, f"{place}.{key}")
    elif isinstance(written, list):
        for k, pair in enumerate(zip(loaded, written, strict=True)):
            assert_holds(*pair, f"{place}[{k}]")
    else:
        assert loaded == written, place


@pytest.mark.parametrize("name", SETS)
def test_a_set_loads_whole_and_is_saved_whole(name, tmp_path):
    stored = calib.load(STORED / f"{name}.json")
    assert_holds(stored, document(name), name)
    stored.save(tmp_path)
    assert_holds(
        json.loads((tmp_path / "parameters.json").read_text(encoding="utf-8")), document(name), name
    )


@pytest.mark.parametrize("name", SETS)
def test_a_set_predicts_what_it_did(name):
    path, conditions = STORED / f"{name}.json", STORED / f"{name}-conditions.csv"
    model = f"{STORED / name / 'model.py'}:tank" if name.endswith("tank") else None
    then = pd.read_csv(STORED / f"{name}-predicted.csv")
    now = printed_table(
        calib_command("predict", path, conditions, *["--model", model] * bool(model))
    )
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-6, atol=1e-12)

    found = calib.load(path).predict(pd.read_csv(conditions), model=model)
    for heading in then.columns[then.columns.str.contains("_low|_high")]:
        assert found[heading.split()[0]].tolist() == approx(then[heading].tolist(), rel=1e-6)


@pytest.mark.parametrize("name", SETS)
def test_a_set_makes_tables_and_exports(name, tmp_path):
    path, parameters = STORED / f"{name}.json", document(name)["parameters"]
    fitted = [n.partition("[")[0] for n, p in parameters.items() if p["status"] != "fixed"]
    for form in ("md", "csv", "xlsx", "latex"):
        done = calib_command("table", path, "--format", form, "--out", tmp_path / form)
        assert done.returncode == 0, done.stderr
    assert all(quantity in (tmp_path / "csv").read_text(encoding="utf-8") for quantity in fitted)

    for form in ("c", "fortran", "modelica", "matlab", "python"):
        done = calib_command("export", path, "--format", form, "--force")
        assert done.returncode == 0, done.stderr
    exec(done.stdout, exported := {})
    numbers = [x for x in exported.values() if isinstance(x, float)]
    assert all(entry["value"] in numbers for entry in parameters.values())


@pytest.fixture(scope="module", params=RELEASES)
def tank_folders(request, tmp_path_factory):
    """The result that a release stored, and today's from the same fit file."""
    then, now = STORED / request.param / "tank", tmp_path_factory.mktemp("tank")
    calib.fit(then / "fit.toml", "mcmc", jobs=1).save(now)
    return then, now


def test_the_posterior_opens_and_keeps_its_layout(tank_folders):
    with (
        xr.open_dataset(tank_folders[0] / "posterior.nc", group="posterior") as then,
        xr.open_dataset(tank_folders[1] / "posterior.nc", group="posterior") as now,
    ):
        assert float(then["area"].median()) == approx(0.5, rel=0.05)
        assert then.attrs.items() <= now.attrs.items()
        assert (set(now.coords), now.sizes["chain"]) == (set(then.coords), then.sizes["chain"])
        for name, old in then.data_vars.items():
            assert (now[name].dims, now[name].dtype) == (old.dims, old.dtype)
            assert old.attrs.items() <= now[name].attrs.items()


def test_residuals_keep_their_columns(tank_folders):
    then, now = (pd.read_csv(folder / "residuals.csv") for folder in tank_folders)
    assert [name for name in now if name in then] == list(then)
    as_read = ["record", "row", "time [s]", "inflow [m^3/s]", "output", "unit", "measured"]
    pd.testing.assert_frame_equal(now[as_read], then[as_read])
    assert now.model.tolist() == approx(then.model.tolist(), abs=1e-4)


@pytest.mark.parametrize(
    "file",
    sorted([*STORED.glob("*/fits/*.toml"), *STORED.glob("*/examples/*.toml")]),
    ids=lambda file: file.relative_to(STORED).as_posix(),
)
def test_a_fit_file_is_still_read(file, tmp_path):
    folder = tmp_path / "test"
    if file.parent.name == "examples":
        assert calib_command("new", file.stem, folder).returncode == 0
    else:
        shutil.copytree(DATASETS, tmp_path / "datasets")
        folder.mkdir()
    shutil.copy(file, folder / "fit.toml")
    assert len(printed_table(calib_command("simulate", folder / "fit.toml")))


@pytest.mark.parametrize("release", RELEASES)
def test_public_names_keep_their_signatures(release):
    now = interface.names()
    for name, then in document(f"{release}/interface")["names"].items():
        assert name in now
        if then is None:
            continue
        # An argument that was required may have become optional.
        required = {p[0]: p[2] for p in then if not p[2]}
        now[name] = [[*p[:2], required[p[0]]] if p[0] in required else p for p in now[name]]
        in_order = [p for p in then if p[1].startswith("POSITIONAL")]
        assert now[name][: len(in_order)] == in_order, name
        assert [p for p in then if p not in now[name]] == [], name
        added = [p for p in now[name] if p not in then]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("release", RELEASES)
def test_commands_keep_their_arguments_and_flags(release):
    now = interface.commands()
    for name, then in document(f"{release}/interface")["commands"].items():
        arguments, flags = now[name]["arguments"], now[name]["flags"]
        assert len(arguments) >= len(then["arguments"]), name
        for old, new in zip(then["arguments"], arguments, strict=False):
            assert new["required"] <= old["required"] and new["many"] >= old["many"], name
        assert not any(new["required"] for new in arguments[len(then["arguments"]) :]), name
        for flag, default in then["flags"].items():
            assert default in (flags[flag], "required"), (name, flag)
        assert "required" not in [flags[flag] for flag in flags.keys() - then["flags"]], name
