import os
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calib
from tests.benches import DATASETS, HOSTILE
from tests.helpers import as_exact, fit_file


@pytest.fixture(scope="session")
def reference_data():
    if not (folder := os.environ.get("CALIB_REFERENCE_DATA")):
        pytest.skip("CALIB_REFERENCE_DATA does not name the folder of outside reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def shipped(tmp_path_factory):
    """The result of a fit file in fits/ with its bench taken as exact, computed once."""
    folder = tmp_path_factory.mktemp("fits")

    @cache
    def fitted(name, method):
        text = as_exact(fit_file(name).read_text(encoding="utf-8"))
        text = re.sub(r"(\.\./)+datasets", DATASETS.as_posix(), text)
        (folder / f"{name}.toml").write_text(text, encoding="utf-8")
        return calib.fit(folder / f"{name}.toml", method, jobs=1)

    return lambda name, method="lsq": fitted(name, method)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share the shipped fits go to one process, which then makes each fit once."""
    for item in items:
        if {"shipped", "hostile"} & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group("shipped"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CALIB_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longreprtext}"
    return report


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """The folder of a fit whose labels and file name mean something in other languages."""
    folder, flow = tmp_path_factory.mktemp("hostile"), np.linspace(1, 3, 6)
    pipe = {"diameter": 0.04, "length": 2.0, "roughness": 5e-5}
    head = calib.simulate("pipe", pipe | {"flow": flow / 1e3, "zeta": 1.0})["head_loss"]
    scatter = np.random.default_rng(0).normal(1, 0.01, (len(HOSTILE), len(flow)))
    record = pd.DataFrame(
        {"kind": np.repeat(HOSTILE, len(flow)), "head_loss [m]": (head * scatter).ravel()}
    )
    file = folder / f"=$x$ {'<b>' * (os.name != 'nt')} 50%_synthetic.csv"
    record.assign(**{"flow [L/s]": np.tile(flow, len(HOSTILE))}).to_csv(file, index=False)
    spec = {
        "model": "pipe",
        "data": [{"file": file}],
        "parameters": pipe | {"zeta": {"per": "kind"}},
    }
    calib.fit(spec | {"noise": {"head_loss": {"relative": "1 %"}}}, jobs=1).save(folder)
    return folder


@pytest.fixture(scope="session")
def saved(shipped, tmp_path_factory):
    """The folder of a shipped fit's result."""

    @cache
    def save(name, method="mcmc"):
        shipped(name, method).save(folder := tmp_path_factory.mktemp("saved") / name)
        return folder

    return save


@pytest.fixture
def unprofiled(monkeypatch):
    """Profiles would take most of these tests' time, and change no value and no sd."""
    monkeypatch.setattr("calib.inference.solution.needing_profiles", lambda *_: [])
