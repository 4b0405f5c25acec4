"""Messages and tables that once misled. All records here are synthetic."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from tests.benches import ROOT
from tests.helpers import calib_command, line_spec, quick_fit

FIT = """model = "pipe"
[[data]]
file = "r.csv"
[parameters]
diameter = "40 mm"
length = "2 m"
roughness = "0.05 mm"
zeta = "fit"
"""


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[parameters]", "columns = { flow = 0 }\n[parameters]", "positions count from 1"),
        ('"fit"', '"Fit"', 'write "fit"'),
        ('"fit"', '"fit"\n[noise]\nhead_loss = { correlated = 1.5 }', "to below 1"),
        ("[parameters]", 'decimal = ","\nseparator = ","\n[parameters]', "check the key decimal"),
        ('"40 mm"', "40 mm", "need quotes"),
    ],
)
def test_a_slip_in_the_fit_file_gets_its_own_cure(tmp_path, old, new, said):
    (tmp_path / "r.csv").write_bytes(b"flow [L/s],head_loss [mm]\n0.4,13\n0.48,18\n0.6,28")
    (tmp_path / "fit.toml").write_text(FIT.replace(old, new), encoding="utf-8")
    assert said in calib_command("fit", tmp_path / "fit.toml", "--out", tmp_path / "o").stderr


def test_the_wrong_kind_of_file_is_named(tmp_path):
    stored, record = ROOT / "reports" / "regulator.json", ROOT / "datasets" / "venturi-table.csv"
    assert "a parameter set, not" in calib_command("fit", stored, "--out", tmp_path).stderr
    assert "a record, not" in calib_command("fit", record, "--out", tmp_path).stderr
    assert "Name a file" in calib_command("table", stored, "--out", tmp_path).stderr


def test_as_many_points_as_coefficients_leave_the_model_untested():
    result = quick_fit(line_spec([0.0, 1.0], [1.0, 3.0], noise={"y": {"sigma": 0.1}}))
    assert [finding.code for finding in result.validation.findings] == ["saturated"]
    with pytest.raises(calib.InputError, match=r"fix some quantities\.$"):
        quick_fit(line_spec([0.0], [1.0], noise={"y": {"sigma": 0.1}}))


def test_the_printed_digits_of_a_polynomial_give_its_curve(tmp_path):
    t = np.linspace(283, 313, 31)
    y = np.exp(-(t - 293) / 40) + np.random.default_rng(0).normal(0, 7e-5, len(t))
    spec = {
        "model": {"outputs": {"y": "c0 + c1*t + c2*t**2 + c3*t**3 + c4*t**4"}},
        "data": [{"file": pd.DataFrame({"t": t, "y": y})}],
        "parameters": {f"c{k}": {"start": 300.0**-k} for k in range(5)},
    }
    quick_fit(spec).save(tmp_path)
    table = pd.read_csv(io.StringIO(calib_command("table", tmp_path, "--format", "csv").stdout))
    assert np.polyval(table["value"][::-1], t) == approx(
        np.polynomial.Polynomial.fit(t, y, 4)(t), abs=3e-5
    )
    assert "t^4" in calib_command("table", tmp_path).stdout.replace("\\", "")


def test_the_manual_has_a_line_for_each_code():
    sources = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "calib").rglob("*.py"))
    codes = set(re.findall(r'(?:Finding\(\s*|Remark\(code=)"([\w-]+)"', sources))
    page = (ROOT / "docs" / "findings.md").read_text(encoding="utf-8")
    assert codes == set(re.findall(r"(?m)^\| `([\w-]+)`(?: ✗)? \|", page))
