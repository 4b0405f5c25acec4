import io
import runpy

import numpy as np
import openpyxl
import pytest
from pytest import approx

import calib
from calib.formats.parameter_set import Estimate
from calib.present.export import identifiers
from calib.present.rounding import rounded
from calib.units import Conversion
from tests.benches import HOSTILE
from tests.helpers import (
    calib_command,
    line_spec,
    noisy_line,
    output_of,
    printed_table,
    quick_fit,
    tool,
)


@pytest.mark.parametrize(
    ("value", "sd", "interval", "expected"),
    [
        (0.22959, 0.0433, (0.133, 0.326), ("0.230", "0.043", "0.133", "0.326")),
        (55433.5, 1234, (53e3, 57.9e3), ("55400", "1200", "53000", "57900")),
        (
            -1.00041e10,
            3.9e6,
            (-1.0012e10, -0.9996e10),
            ("-1.00041e10", "0.00039e10", "-1.00120e10", "-0.99960e10"),
        ),
        (30, 142, (8.4, None), ("30", "142", "8", "open")),
        (0.2, None, (None, None), ("0.20", "", "open", "open")),
    ],
)
def test_values_are_rounded_to_their_uncertainty(value, sd, interval, expected):
    assert (
        rounded(Estimate(value=value, unit="1", sd=sd, interval=interval), Conversion()) == expected
    )


@pytest.fixture
def failed(tmp_path):
    quick_fit(line_spec(*noisy_line(), noise={"y": {"sigma": 0.001}})).save(tmp_path / "bad")
    return tmp_path / "bad"


def test_one_table_over_many_sets(saved, failed):
    sets = (saved("jet-pump", "lsq"), saved("regulator"), failed)
    table = printed_table(calib_command("table", *sets, "--format", "csv")).set_index("coefficient")
    assert table.verdict[["zeta_mixing", "zeta_port", "a"]].tolist() == [
        "validated",
        "validated, SYNTHETIC DATA",
        "FAILED",
    ]
    assert table.loc["zeta_mixing", ["value", "sd", "held-out error"]].tolist() == [
        0.23,
        0.043,
        "head_rise 2.0 %",
    ]
    assert "upstream_level 0.75 to 1 m" in table.loc["zeta_port", "valid for"]
    assert "**FAILED**" in calib_command("table", *sets).stdout


def test_technical_units(shipped, tmp_path):
    calib.ParameterSet.save(result := shipped("feed-system", "mcmc"), tmp_path)
    done = calib_command(
        "table", tmp_path, "--format", "csv", "--unit", "technical", "--unit", "T_K=ms"
    )
    table = printed_table(done).set_index("coefficient")
    si = np.array([result.parameters[name].value for name in ("B1", "B2", "T_K")])
    assert table.value[:3].tolist() == approx(si / [9.80665e10, 98066.5, 1e-3], rel=1e-4)


def test_labels_stay_text_in_tables(hostile, tmp_path):
    calib_command("table", hostile, "--out", tmp_path / "t.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for cell in row]
    assert {f"zeta[{label}]" for label in HOSTILE} <= {cell.value for cell in cells}
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert (
        printed_table(calib_command("table", hostile, "--format", "csv")).source[0].startswith("'=")
    )

    markdown = calib_command("table", hostile).stdout
    assert "<script>" not in markdown
    for block in markdown.split("\n\n"):
        rows = [row.replace("\\\\", "").replace("\\|", "") for row in block.splitlines()]
        assert len({row.count("|") for row in rows}) == 1
    latex = calib_command("table", hostile, "--format", "latex").stdout
    assert r"50\%\_a" in latex
    assert r"\$x\textasciicircum{}\$ \textbackslash{}" in latex


def test_labels_that_would_become_one_identifier_stay_distinct():
    names = [
        "k[1.5in]",
        "k[1,5in]",
        "K[1.5IN]",
        "k_1_5in_2",
        "lambda",
        "end",
        "2x",
        "k[ж]",
        "k[ш]",
        "k" * 99,
        "k" * 98,
    ]
    made = identifiers(names)
    assert len({name.lower() for name in made}) == len(names)
    assert all(name.isidentifier() and name.isascii() and len(name) < 58 for name in made)
    assert not {"lambda", "end"} & set(made)


def exported(folder, language, file):
    """Write the export, and give its identifiers and all the numbers that it should hold."""
    assert calib_command("export", folder, "--format", language, "--out", file).returncode == 0
    stored = calib.load(folder)
    numbers = [*(p.value for p in stored.parameters.values()), *np.ravel(stored.covariance.matrix)]
    return identifiers(stored.parameters), len(stored.covariance.names), numbers


@pytest.fixture(params=["regulator", "hostile"])
def folder(request, saved, hostile):
    return hostile if request.param == "hostile" else saved("regulator")


def test_gcc_reads_the_header(folder, tmp_path):
    names, size, numbers = exported(folder, "c", tmp_path / "set.h")
    values = [
        *(f"calib_{n}" for n in names),
        *(f"calib_covariance[{i}][{j}]" for i, j in np.ndindex(size, size)),
    ]
    body = "".join(f'printf("%.17g\\n", {value});' for value in values)
    (tmp_path / "main.c").write_text(
        f'#include <stdio.h>\n#include "set.h"\nint main(void) {{{body}}}\n', encoding="utf-8"
    )
    output_of(
        tool("gcc"), "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c", cwd=tmp_path
    )
    assert np.loadtxt(io.StringIO(output_of(tmp_path / "a.out"))).tolist() == numbers


def test_gfortran_reads_the_namelist(folder, tmp_path):
    names, size, numbers = exported(folder, "fortran", tmp_path / "set.nml")
    listed = ", &\n".join(names)
    (tmp_path / "main.f90").write_text(
        f"real(8) :: covariance({size},{size}), {listed}\n"
        f"character(63) :: covariance_names({size})\n"
        f"namelist /calib_parameters/ {listed}\n"
        "namelist /calib_covariance/ covariance_names, covariance\n"
        "open(1, file='set.nml')\nread(1, nml=calib_parameters)\nread(1, nml=calib_covariance)\n"
        f"print '(es26.17e3)', {listed}, transpose(covariance)\nend\n",
        encoding="utf-8",
    )
    output_of(tool("gfortran"), "main.f90", cwd=tmp_path)
    assert np.loadtxt(io.StringIO(output_of(tmp_path / "a.out", cwd=tmp_path))).tolist() == numbers


def test_the_python_module(folder, tmp_path):
    names, _, numbers = exported(folder, "python", tmp_path / "module.py")
    module = runpy.run_path(tmp_path / "module.py")
    assert [*(module[name] for name in names), *np.ravel(module["COVARIANCE"])] == numbers
    assert module["UNITS"]["roughness"] == "m"


@pytest.mark.parametrize(
    ("language", "statement"),
    [("matlab", "calib.{} = {!r};"), ("modelica", 'Real {}(unit="1") = {!r} "')],
)
def test_matlab_and_modelica_hold_full_precision(saved, language, statement):
    text = calib_command("export", saved("regulator"), "--format", language).stdout
    assert (
        statement.format("zeta_port", calib.load(saved("regulator")).parameters["zeta_port"].value)
        in text
    )
    assert "SYNTHETIC DATA" in text


def test_a_failed_set_needs_force(failed):
    refused, forced = (
        calib_command("export", failed, "--format", "c", *flag) for flag in ([], ["--force"])
    )
    assert (refused.returncode, refused.stdout, "--force" in refused.stderr) == (2, "", True)
    assert (forced.returncode, "WARNING: FAILED" in forced.stdout) == (0, True)
