import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.devices import DEVICES
from tests.benches import DATASETS, FITS
from tests.helpers import calib_command, printed_table

TRUTHS = {
    "regulator": {"zeta_port": 0.45},
    "injector": {"nozzle_diameter": 7.5e-3},
    "feed-system": {"B1": -1e10},
    "jet-pump": {"zeta_mixing": 0.2},
    "pipe": {"zeta": 0.9},
}


@pytest.mark.parametrize("model", DEVICES)
@pytest.mark.long
def test_each_example_calibrates(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    assert calib_command("new", model, "mine").returncode == 0
    done = calib_command("fit", "mine/fit.toml", "--method", "lsq", "--jobs", 1)
    assert (done.returncode, "VALIDATED" in done.stdout, "SYNTHETIC" in done.stdout) == (
        0,
        True,
        True,
    )
    for name, truth in TRUTHS[model].items():
        found = calib.load("results/mine/parameters.json").parameters[name]
        assert found.value == approx(truth, abs=3 * found.sd)
    assert "is there already" in calib_command("new", model, "mine").stderr
    assert all(
        name in calib_command("models", model).stdout for name in DEVICES[model].quantities()
    )


@pytest.mark.long
def test_a_simulated_record_is_read_by_the_same_fit_file(tmp_path):
    exact = printed_table(calib_command("simulate", FITS / "regulator.toml"))
    noisy, again = (
        calib_command("simulate", FITS / "regulator.toml", "--noise", "--seed", 3) for _ in range(2)
    )
    assert noisy.stdout == again.stdout
    scatter = printed_table(noisy) - exact
    assert scatter["injected_flow [L/s]"].std() == approx(0.04, rel=0.3)
    assert (scatter / exact)["motive_flow [L/s]"].std() == approx(0.01, rel=0.3)

    (tmp_path / "made.csv").write_text(noisy.stdout, encoding="utf-8")
    calib_command(
        "fit",
        FITS / "regulator.toml",
        "--records",
        tmp_path / "made.csv",
        "--out",
        tmp_path,
        "--jobs",
        1,
    )
    port = calib.load(tmp_path / "made").parameters["zeta_port"]
    assert port.value == approx(1, abs=3 * port.sd)


def test_noise_with_no_stated_level_is_announced():
    exact, noisy = (
        calib_command("simulate", FITS / "injector.toml", *flag) for flag in ([], ["--noise"])
    )
    assert "no noise level for motive_flow, suction_flow, so 1% was taken" in noisy.stderr
    ratio = printed_table(noisy)["motive_flow [L/h]"] / printed_table(exact)["motive_flow [L/h]"]
    assert ratio.std() == approx(0.01, rel=0.2)


def test_inspect_shows_its_guesses_and_prints_clean_csv():
    file = DATASETS / "venturi-table-as-printed.csv"
    shown = calib_command("inspect", file).stdout
    assert all(
        words in shown for words in ("cp1251", "header_rows  3, 4", "Skipped (preamble): row 1")
    )
    table = printed_table(calib_command("inspect", file, "--csv", "--with", "fill_down=[1]"))
    clean = pd.read_csv(DATASETS / "venturi-table.csv").query("size == '1in'")
    assert table.columns[5] == '1" Інжекція [л/год]'
    np.testing.assert_array_equal(table.iloc[:, [0, 1, 4, 5]], clean.iloc[:, 1:])


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "calib", "--help"],
        capture_output=True,
        text=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in io.StringIO(done.stderr)}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "pydantic"}
