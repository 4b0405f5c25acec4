import os
from functools import cache
from pathlib import Path

import pytest

import calib
from tests.benches import FITS


@pytest.fixture(scope="session")
def reference_data():
    if not (folder := os.environ.get("CALIB_REFERENCE_DATA")):
        pytest.skip("CALIB_REFERENCE_DATA does not name the folder of outside reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def shipped():
    """The result of a fit file in fits/, computed once."""
    return cache(lambda name, method="lsq": calib.fit(FITS / f"{name}.toml", method, jobs=1))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CALIB_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr[-1]}"
    return report
