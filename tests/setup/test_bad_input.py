"""Each fault gives exit status 2 and one message that names the place and the cure."""

import re

import pytest

from tests.benches import DATASETS, FITS
from tests.helpers import as_exact, calib_command

FIT = as_exact((FITS / "regulator.toml").read_text(encoding="utf-8"))
FIT = FIT.replace("../datasets/regulator-synthetic", "record")
RECORD = (DATASETS / "regulator-synthetic.csv").read_text(encoding="utf-8")
DATA = 'file = "record.csv"'
PORT = "zeta_port = { start = 1, range = [0, 5] }"

FAULTS_OF_THE_FIT_FILE = [
    (
        '"record.csv"',
        '"recrod.csv"',
        r"recrod.csv: there is no such file. Did you mean 'record.csv'",
    ),
    ('"regulator"', '"regulater"', "Did you mean 'regulator'"),
    ("[noise]", "[nosie]", "nosie: unknown key. Did you mean 'noise'"),
    ("start = 1,", "strat = 1,", r"parameters.zeta_port.strat: unknown key. Did you mean 'start'"),
    ("relative =", "realtive =", r"noise.motive_flow.realtive: .*Did you mean 'relative'"),
    (DATA, f"{DATA}\ncolums = {{}}", r"data\[1\].colums: .*Did you mean 'columns'"),
    ("zeta_entry", "zeta_entyr", r"parameters.zeta_entyr: .*Did you mean 'zeta_entry'"),
    ('"1 m"', '"1 kg"', r"parameters.pipe_length: 'kg' has the wrong dimension"),
    ('"1 m"', '"1 m**9**9**9"', "parameters.pipe_length: .* not a known unit"),
    ('"1 m"', "true", "parameters.pipe_length: it should be a number"),
    ('"1 m"', "nan", "parameters.pipe_length: 'nan' is not a number"),
    ('"1 m"', '"1 m', r"not valid TOML: .*line \d+"),
    ('"15 degC"', "15", "parameters.temperature: 15 K is impossible"),
    ("start = 1,", "start = 6,", "zeta_port: the start, 6, is outside the range 0 to 5"),
    ("[0, 5]", "[5, 0]", "zeta_port: the range 5 to 0 is empty"),
    ("[0, 5]", "[0]", r"parameters.zeta_port.range"),
    ('nozzle_area = "50', 'nozzle_area = "150', "impossible geometry: nozzle_area must be smaller"),
    ('pipe_length = "1 m"', "", "pipe_length .* has no value and no default"),
    ("zeta_entry = 0.5", 'well_level = "1 m"', "well_level is given twice"),
    (PORT, 'zeta_port = { per = "size" }', "per: there is no column 'size'"),
    (PORT, "zeta_port = { prior = { normal = [1, 0] } }", "sd must be positive"),
    (PORT, "zeta_port = { prior = {} }", "exactly one of normal, lognormal and from"),
    (PORT, 'zeta_port = { prior = { from = "no.json" } }', "no.json: there is no such file"),
    ('"0.04 L/s"', '"0.04 m"', "noise.injected_flow.sigma: 'm' has the wrong dimension"),
    ('"0.04 L/s"', '"0 L/s"', "noise.injected_flow.sigma: .*must be positive"),
    ('"upstream_level"', '"downstream_level"', "hold_out: downstream_level has one value only"),
    ('"2 %"', '"2 bar"', "validation.tolerance.motive_flow: 'bar' has the wrong dimension"),
    (
        DATA,
        f'{DATA}\ncolumns = {{ well_level = "H" }}',
        "columns.well_level: there is no column 'H'",
    ),
    (DATA, f"{DATA}\ncolumns = {{ wel_level = 3 }}", "columns.wel_level: .*'well_level'"),
    (DATA, f"{DATA}\nset = {{ temprature = 290 }}", "set.temprature: .*'temperature'"),
    (DATA, f"{DATA}\nkeep = {{ upstream_level = 7 }}", "keep.upstream_level: no row is left"),
    (DATA, f"{DATA}\nlast_row = 2", "2 readings cannot determine 3 unknowns"),
    (DATA, f"{DATA}\nx = {'[' * 5000}{']' * 5000}", "nested more than"),
    (DATA, f"{DATA}\n{'x.' * 50000}x = 1", "nested more than"),
    (DATA, f"{DATA}\n#{' ' * 3_000_000}", "over the limit of 2 MB"),
]
FAULTS_OF_THE_RECORD = [
    ("well_level", "wel_level", r"record.csv: there is no column 'well_level'. Did you mean"),
    ("motive_flow", "Q", "noise.motive_flow: no record has readings"),
    ("well_level [m]", "well_level", "column 'well_level': it has no unit"),
    ("well_level [m]", "well_level [bar]", "column 'well_level': 'bar' has the wrong dimension"),
    ("8.416", "8.4l6", "record.csv: row 3, column 'motive_flow': '8.4l6' is not a number"),
    ("0.75,0.6,0.588", "0.55,0.6,0.588", "no solution at any start for record, rows 3"),
]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    FAULTS_OF_THE_FIT_FILE + FAULTS_OF_THE_RECORD,
    ids=[message for *_, message in FAULTS_OF_THE_FIT_FILE + FAULTS_OF_THE_RECORD],
)
def test_fault(tmp_path, old, new, message):
    in_record = (old, new, message) in FAULTS_OF_THE_RECORD
    (tmp_path / "fit.toml").write_text(
        FIT if in_record else FIT.replace(old, new), encoding="utf-8"
    )
    (tmp_path / "record.csv").write_text(
        RECORD.replace(old, new) if in_record else RECORD, encoding="utf-8"
    )
    done = calib_command("fit", tmp_path / "fit.toml", "--out", tmp_path / "out", "--jobs", 1)
    (error,) = [line for line in done.stderr.splitlines() if not line.endswith("…")]
    assert (done.returncode, done.stdout) == (2, "")
    assert "fit.toml" in error
    assert re.search(message, error)
    assert not (tmp_path / "out" / "parameters.json").exists()
