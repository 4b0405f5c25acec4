"""`calib new --from`: a fit file for a user's own record."""

import tomllib

import numpy as np
import pytest

import calib
from calib.setup.drafting.first_fit import new
from calib.setup.reading.blanks import BLANK
from tests.helpers import calib_command

INJECTOR = ("inlet_pressure", "outlet_pressure", "motive_flow", "suction_flow")
REGULATOR = ("upstream_level", "downstream_level", "well_level", "motive_flow", "injected_flow")


def drafted(tmp_path, model, headings):
    file = tmp_path / "mine.csv"
    row = ";".join("1" for _ in headings.split(";"))
    file.write_text(f"{headings}\n{row}\n{row}\n", encoding="utf-8")
    (written,) = new(model, tmp_path / "fit", file)
    return tomllib.loads(written.read_text(encoding="utf-8"))["data"][0]


@pytest.mark.parametrize(
    ("model", "names", "headings"),
    [
        ("injector", INJECTOR, "Pin [bar];P_out [bar];Qm [L/h];Qs [L/h]"),
        (
            "injector",
            INJECTOR,
            "Тиск на вході [атм];Тиск на виході [атм];Робоча [л/с];Інжекція [л/с]",
        ),
        (
            "injector",
            INJECTOR,
            "Eingangsdruck [bar];Ausgangsdruck [bar];Treibstrom [L/h];Saugstrom",
        ),
        ("regulator", REGULATOR, "H up [cm];Tailwater [cm];H well [cm];Q mot [L/s];Q inj [L/s]"),
        ("pipe", ("flow", "head_loss", "temperature"), "FT101 [L/s];Δh [mm];T [°C]"),
        ("feed-system", ("time", "inlet_pressure", "outlet_pressure"), "t [s];p1 [kPa];p2 [MPa]"),
    ],
)
def test_columns_are_mapped(tmp_path, model, names, headings):
    expected = [heading.split(" [")[0] for heading in headings.split(";")]
    columns = drafted(tmp_path, model, headings)["columns"]
    assert columns == dict(zip(names, expected, strict=True))


def test_nothing_is_guessed_between_two_of_one_dimension(tmp_path):
    data = drafted(tmp_path, "injector", "A [bar];B [bar];Flow [L/h];Suction flow")
    assert [data["columns"][name] for name in INJECTOR[:2]] == [BLANK, BLANK]
    assert data["units"] == {"suction_flow": BLANK}


def test_a_draft_says_what_is_missing_and_fits_once_filled_in(tmp_path):
    flows = np.linspace(1e-3, 4e-3, 8)
    bench = {"diameter": 0.05, "length": 3.0, "roughness": 1e-5}
    losses = calib.simulate("pipe", {"flow": flows, "zeta": 2.0, **bench})["head_loss"]
    record, fit_file = tmp_path / "mine.csv", tmp_path / "fit/fit.toml"
    rows = np.c_[1000 * flows, 1000 * losses * (1 + 0.001 * (-1) ** np.arange(8))]
    np.savetxt(record, rows, delimiter=",", header="Q (L/s),dh (mm)", comments="")
    assert calib_command("new", "pipe", fit_file.parent, "--from", record).returncode == 0

    refused = calib_command("fit", fit_file)
    assert refused.returncode == 2
    assert all(f"parameters.{name}" in refused.stderr for name in bench)
    text = fit_file.read_text(encoding="utf-8")
    for name, value in bench.items():
        text = text.replace(f'{name} = "{BLANK}"', f'{name} = "{value} m"')
    fit_file.write_text(text, encoding="utf-8")
    assert calib.fit(fit_file, "lsq", jobs=1).parameters["zeta"].value == pytest.approx(2, rel=0.01)
    assert (
        "is there already" in calib_command("new", "pipe", fit_file.parent, "--from", record).stderr
    )
