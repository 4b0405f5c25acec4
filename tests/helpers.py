"""Short ways to state a fit, and to run the command."""

import contextlib
import io
import re
import shutil
import subprocess
import sys
import tomllib
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import calib
from calib.cli import main
from calib.formats.parameter_set import Parameter
from tests.benches import FITS, ROOT

FIXTURES = ROOT / "tests" / "fixtures"


def as_exact(text):
    """A fit file without its ± and its accuracies."""
    text = re.sub(r'\{ start = ("[^"]* ± [^"]*"), per = "\w+" \}', r"\1", text)
    text = re.sub(r" ± [\d.]+( %)?", "", text)
    text = re.sub(r'(, )?accuracy = "[^"]*"', "", text)
    return re.sub(r"(?m)^\w+ = \{ +\}\n", "", re.sub(r'= "([\d.]+)"', r"= \1", text))


def fit_file(name):
    """One of fits/, or else of the tests' own."""
    return next(f for folder in (FITS, FIXTURES) if (f := folder / f"{name}.toml").exists())


def shipped_spec(name):
    """A fit file as a dict to change, with its bench taken as exact."""
    spec = tomllib.loads(as_exact(fit_file(name).read_text(encoding="utf-8")))
    for data in spec["data"]:
        data["file"] = fit_file(name).parent / data["file"]
    return spec


def line(x, a, b):
    return {"y": a + b * x}


def line_spec(x, y, **sections):
    data = [{"file": pd.DataFrame({"x": x, "y": y})}]
    return {"model": line, "data": data, "parameters": {"a": "fit", "b": "fit"}} | sections


def noisy_line(count=30, sigma=0.1, seed=0):
    x = np.linspace(0, 1, count)
    return x, 1 + 2 * x + np.random.default_rng(seed).normal(0, sigma, count)


def quick_fit(spec, method="lsq", seed=0):
    """Without cross-validation, unless the spec has a [validation] table."""
    return calib.fit({"validation": {"hold_out": False}} | spec, method, seed, jobs=1)


def calib_command(*arguments):
    """Run the command in this process."""
    streams = [io.TextIOWrapper(io.BytesIO(), write_through=True) for _ in range(2)]
    with (
        mock.patch.object(sys, "argv", ["calib", *map(str, arguments)]),
        contextlib.redirect_stdout(streams[0]),
        contextlib.redirect_stderr(streams[1]),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    out, err = (stream.buffer.getvalue().decode(errors="replace") for stream in streams)
    return subprocess.CompletedProcess(arguments, ending.value.code or 0, out, err)


def calib_process(*arguments, **options):
    command = [sys.executable, "-m", "calib", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return subprocess.Popen(command, **pipes, **options)


def printed_table(done):
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def output_of(*command, cwd=None):
    done = subprocess.run([*map(str, command)], capture_output=True, encoding="utf-8", cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pump_set(values, **fields):
    entries = {n: Parameter(value=x, unit="1", status="fixed") for n, x in values.items()}
    return calib.ParameterSet(
        format="calib-parameters", version=1, model="feed-system", parameters=entries, **fields
    )
