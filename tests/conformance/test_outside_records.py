import numpy as np
import pytest
from pytest import approx

import calib


def test_stanton_and_pannells_pipes(reference_data):
    result = calib.fit(
        {
            "model": "pipe",
            "data": [{"file": reference_data / "stanton-pannell-water.csv"}],
            "parameters": {"roughness": {"start": "1 um", "range": ["0 um", "100 um"]}},
            "noise": {"head_loss": {"relative": "fit"}},
            "validation": {"hold_out": "pipe"},
        },
        jobs=1,
    )
    rows = result.residuals
    assert np.sqrt(np.mean((rows.residual / rows.model) ** 2)) < 0.021
    assert result.parameters["roughness"].value == approx(0.1e-6, abs=0.1e-6)
    assert result.validation.verdict == "unchecked"

    inputs = {name.split()[0]: rows[name] for name in rows if "[" in name}
    smooth = calib.simulate("pipe", inputs | {"roughness": 0.0})["head_loss"]
    assert np.sqrt(np.mean((rows.measured / smooth - 1) ** 2)) == approx(0.020, abs=6e-4)


@pytest.mark.parametrize(
    ("file", "rows", "times", "column", "unit", "ends"),
    [
        ("short.lvm", 10, (0, 9 * 3.90625e-5), "Response (Trigger)", "m/s^2", (1.204792, 1.212775)),
        ("with_comments.lvm", 9, (0, 9.723275), "Pressão ABS.", "MPa abs", (1.833787, 1.717152)),
        ("with_comments.lvm", 9, (0, 9.723275), "Temperatura", "°C", (5.479238, 5.407475)),
        ("with_empty_fields.lvm", 7, (0, 0.006), "Dev0/Ai0 1", None, (-0.011923, -0.020074)),
        ("rigol_DS2072A-1.csv", 1400, (-3.5e-3, 3.495e-3), "CH2", "Volt", (0.008, 0.312)),
    ],
)
def test_instrument_files(reference_data, file, rows, times, column, unit, ends):
    record = calib.read_record(reference_data / "instruments" / file)
    assert (len(record), record.units["time"], record.units[column]) == (rows, "s", unit)
    assert record["time"][[0, -1]] == approx(times)
    assert record[column][[0, -1]] == approx(ends)
