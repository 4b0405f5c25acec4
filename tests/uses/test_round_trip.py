"""A stored set means what its fit meant, in a prediction and in a check."""

import numpy as np
import pytest
from pytest import approx

import calib
from tests.benches import FITS, ROOT
from tests.helpers import line_spec, noisy_line, quick_fit
from tests.round_trip import SLOW, round_trip

# As they stand these are mistakes, which other tests read the message of or put right.
MISTAKEN = (
    *("complex-output/fit", "fixed-integer-and-options/fit", "flume-messages/hu"),
    *("flume-messages/raw-log", "manufacturer-matrix/direct", "gap-in-forcing/fit"),
    *("noise-on-forcing/fit", "rpm-against-per-minute/fit", "transfer-table/fit"),
)
QUICK = ("fits/jet-pump", "fits/regulator")


def every_fit_file():
    for file in sorted([*FITS.glob("*.toml"), *(ROOT / "tests" / "cases").rglob("*.toml")]):
        name = f"{file.parent.name}/{file.stem}"
        if name not in MISTAKEN and file.relative_to(ROOT).as_posix() not in SLOW:
            yield pytest.param(file, id=name, marks=[] if name in QUICK else pytest.mark.long)


@pytest.mark.parametrize("file", [*every_fit_file()])
def test_a_prediction_at_the_records_own_rows_is_the_fit(file, unprofiled):
    difference, marked = round_trip(calib.fit(file, "lsq", jobs=1))
    assert (difference, marked) == (approx(0, abs=1e-9), 0)


@pytest.mark.parametrize(
    "law", [{}, {"relative": "fit"}, {"tails": "heavy"}, {"log": True}], ids=str
)
def test_a_check_has_the_values_and_the_band_of_a_prediction(law):
    result = quick_fit(line_spec(*noisy_line(12), noise={"y": law}))
    new = line_spec(*noisy_line(7, seed=1))["data"][0]["file"]
    checked, predicted = result.check(new).readings, result.predict(new[["x"]], noise=True)
    assert checked.predicted.to_numpy() == approx(predicted.y.to_numpy(), rel=1e-12)
    width = np.mean(predicted.y_high - predicted.y_low)
    for end in ("low", "high"):
        assert checked[end].to_numpy() == approx(predicted[f"y_{end}"].to_numpy(), abs=1e-9 * width)
