import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import odeint

import calib
from tests.helpers import quick_fit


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


def lotka_volterra(t, alpha, beta, gamma, delta, hare0, lynx0):
    def rates(z, _):
        return (alpha - beta * z[1]) * z[0], (delta * z[0] - gamma) * z[1]

    hare, lynx = odeint(rates, [hare0, lynx0], t, rtol=1e-7, atol=1e-7).T
    return {"hare": hare, "lynx": lynx}


@pytest.mark.filterwarnings("ignore::scipy.integrate.ODEintWarning")
def test_the_lynx_and_hare_posterior(reference_data):
    data = json.loads((reference_data / "lynx-hare" / "hudson_lynx_hare.json").read_text())
    record = pd.DataFrame([data["y_init"], *data["y"]], columns=["hare", "lynx"])
    rate = {"range": [0, np.inf], "prior": {"normal": [1, 0.5]}}
    meeting = {"range": [0, np.inf], "prior": {"normal": [0.05, 0.05]}}
    population = {"prior": {"lognormal": [10, 1]}}
    noise = {"log": True, "sigma": {"prior": {"lognormal": [np.exp(-1), 1]}}}
    spec = {
        "model": lotka_volterra,
        "data": [{"file": record.assign(t=[0, *data["ts"]])}],
        "parameters": {"alpha": rate, "beta": meeting, "gamma": rate, "delta": meeting}
        | {"hare0": population, "lynx0": population},
        "noise": {"hare": noise, "lynx": noise},
    }
    result = quick_fit(spec, "mcmc")
    reference = pd.read_csv(reference_data / "lynx-hare" / "reference_summary.csv")
    draws = pd.DataFrame(result.draws)
    assert result.sampling.converged
    assert (np.abs(draws.mean().to_numpy() - reference["mean"]) / reference.sd).max() < 0.15
    sds = [entry.sd for entry in (result.parameters | result.noise).values()]
    assert sds == approx(reference.sd.tolist(), rel=0.15)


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
