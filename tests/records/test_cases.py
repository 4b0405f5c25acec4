"""Small synthetic files, written from each format's description."""

from pathlib import Path

import pytest
from numpy import nan

import calib
from tests.records.checks import holds

CASES = Path(__file__).parents[1] / "cases" / "files"


@pytest.mark.parametrize(
    ("file", "tau"),
    [
        ("lvm/fit-One.lvm", 2),
        ("lvm/fit-Multi.lvm", 2),
        ("tdms/fit-own-time.tdms", 2),
        ("tdms/fit-stamps.tdms", 2),
        ("workbook/fit-midnight.xlsx", 20),
    ],
)
def test_a_decay_gives_its_time_constant(file, tau):
    result = calib.fit(
        {
            "model": {"outputs": {"q": "q0 * exp(-time / tau)"}},
            "data": [{"file": CASES / file}],
            "parameters": {"q0": {"start": "8 L/s"}, "tau": {"start": "5 s"}},
        },
        method="lsq",
        jobs=1,
    )
    assert result.parameters["tau"].value == pytest.approx(tau, rel=0.01)


FIVE = [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("lvm/x-unit-ms.lvm", {"time [ms]": [0, 2, 4, 6], "p [bar]": FIVE[:4]}),
        (
            "lvm/no-gap.lvm",
            {"time [s]": [0, 0.1, 0.2, 60, 60.1, 60.2], "p [bar]": [1, 2, 3, 11, 12, 13]},
        ),
        (
            "lvm/v1-comma.lvm",
            {"time [s]": [0, 0.1, 0.2, 0.3], "p [bar]": [1.234, 1.235, 1.236, 1.237]},
        ),
        ("lvm/special.lvm", {"time [s]": [0, 0.1, 0.2], "p [bar]": FIVE[:3]}),
        (
            "lvm/escape.lvm",
            {"time [s]": [0, 0.1, 0.2], "p, inlet [bar]": FIVE[:3], "q [L/s]": [10, 11, 12]},
        ),
        (
            "tdms/start-time.tdms",
            {
                "time [s]": [0, 0.1, 0.2, 0.3, 0.4, 0.5],
                "p [bar]": [1, 2, 3, 4, nan, nan],
                "q [L/s]": [nan, nan, 5, 6, 7, 8],
            },
        ),
        ("workbook/percent110.xlsx", {"speed [%]": [70, 80, 90, 100, 110], "p [bar]": FIVE}),
        (
            "workbook/fill-dur.xlsx",
            {"fill_time [s]": [42.1, 38.5, 35, 61.2, 30.3], "p [bar]": FIVE},
        ),
        ("workbook/neg.xlsx", {"time [s]": [-2, -1, 0, 1, 2], "p [bar]": FIVE}),
        ("workbook/hidden.xlsx", {"q [L/s]": FIVE, "p [bar]": FIVE}),
    ],
)
def test_a_file_holds_what_was_written(file, expected):
    record = calib.read_record(CASES / file)
    holds(record, expected)
    assert record.warnings == ()
