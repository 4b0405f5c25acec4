"""A user's Model gets all that a built-in one does."""

import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fluids.friction import Clamond
from pytest import approx

import calib
from calib import Model, Quantity
from calib.formulas.water import water
from tests.helpers import calib_command, line_spec, noisy_line, printed_table, quick_fit

DEVICES = Path(calib.__file__).parent / "devices"


def pipe(flow, diameter, length, roughness, temperature, zeta):
    speed = flow / (np.pi / 4 * diameter**2)
    reynolds = speed * diameter / water(temperature).viscosity
    resistance = np.vectorize(Clamond)(reynolds, roughness / diameter) * length / diameter + zeta
    return {"head_loss": resistance * speed**2 / (2 * 9.80665)}


PIPE = Model(
    name="pipe",
    summary="A pipe",
    inputs=[Quantity("flow", "m^3/s", "")],
    parameters=[
        *(Quantity(name, "m", "") for name in ("diameter", "length", "roughness")),
        Quantity("temperature", "K", ""),
        Quantity("zeta", "1", ""),
    ],
    outputs=[Quantity("head_loss", "m", "")],
    evaluate=lambda v: pipe(**{name: x for name, x in v.items() if "." not in name}),
)
LINE = Model(
    name="line",
    summary="A line",
    inputs=[Quantity("x", "1", "")],
    parameters=[Quantity("a", "1", ""), Quantity("b", "1", "")],
    outputs=[Quantity("y", "1", "")],
    evaluate=lambda v: {"y": v["a"] + v["b"] * v["x"]},
)


@pytest.mark.parametrize("wave", [0.0, 0.03], ids=["white", "correlated"])
@pytest.mark.long
def test_pipe_gives_the_same_however_it_is_written(wave):
    spec = tomllib.loads((DEVICES / "pipe/example/fit.toml").read_text(encoding="utf-8"))
    flow = np.geomspace(4e-4, 4e-3, 30)
    errors = np.random.default_rng(1).normal(0, 0.005, 30) + wave * np.sin(np.arange(30) / 3)
    loss = pipe(flow, 0.04, 2, 5e-5, 288.15, 0.9)["head_loss"] * (1 + errors)
    spec["data"] = {"file": pd.DataFrame({"flow [m^3/s]": flow, "head_loss [m]": loss})}
    built_in, *others = (quick_fit(spec | {"model": model}) for model in ("pipe", pipe, PIPE))
    assert (built_in.validation.widening > 1) == bool(wave)
    for result in others:
        zeta, expected = result.parameters["zeta"], built_in.parameters["zeta"]
        assert [zeta.value, zeta.sd, *zeta.interval] == approx(
            [expected.value, expected.sd, *expected.interval], rel=1e-5
        )
        assert result.validation.verdict == built_in.validation.verdict
        # Where the device has no solution, the peer's function raises, and that is told of.
        told = [found for found in result.validation.findings if found.code != "model-failed"]
        assert told == built_in.validation.findings
    assert others[1].model == ":pipe"


@pytest.mark.long
def test_a_device_copied_out_of_the_package_runs_unchanged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(DEVICES / "regulator/example", tmp_path, dirs_exist_ok=True)
    shutil.copy(DEVICES / "regulator/model.py", "mine.py")
    text = Path("fit.toml").read_text(encoding="utf-8")
    Path("mine.toml").write_text(
        text.replace('"regulator"', '"mine.py:REGULATOR"'), encoding="utf-8"
    )
    theirs, mine = (calib.fit(file, "lsq", jobs=1) for file in ("fit.toml", "mine.toml"))
    apart = {"model", "provenance"}
    assert mine.model_dump(exclude=apart) == theirs.model_dump(exclude=apart)
    pd.testing.assert_frame_equal(mine.residuals, theirs.residuals)

    asked = {"upstream_level": [1.0, 0.8], "downstream_level": 0.6, "well_level": [0.5, 0.38]}
    pd.testing.assert_frame_equal(mine.predict(asked), theirs.predict(asked))
    values = asked | {n: entry.value for n, entry in mine.parameters.items() if "." not in n}
    np.testing.assert_equal(
        *(calib.simulate(m, values) for m in ("mine.py:REGULATOR", "regulator"))
    )
    assert calib_command("models", "mine.py:REGULATOR").stdout == calib_command(
        "models", "regulator"
    ).stdout.replace("regulator", "mine.py:REGULATOR", 1)


VESSEL = """
import calib
from calib import Axis, Chart, Quantity, Series

open("ran", "w").close()
MODEL = calib.Model(
    name="injector",
    summary="A pressure that rises with depth",
    inputs=[Quantity("depth", "m", "")],
    parameters=[Quantity("top", "Pa", "", datum="absolute", start=1e5)],
    outputs=[Quantity("pressure", "Pa", "", datum="absolute")],
    evaluate=lambda v: {"pressure": v["top"] + 1e4 * v["depth"], "deep": v["depth"] > 3},
    flags={"deep": "too deep"},
    derived=[Quantity("ratio", "1", "")],
    derive=lambda v: {"ratio": v["pressure"] / v["top"]},
    charts=lambda v, read: [
        Chart("My own view", Axis("x"), Axis("y"), [Series("read", v["depth"], read["pressure"])])
    ],
)
"""


def test_datums_flags_and_charts_reach_the_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(VESSEL, encoding="utf-8")
    Path("d.csv").write_text(
        "depth [m],pressure [barg]\n1,1.101\n2,1.199\n3,1.299\n4,1.401\n", encoding="utf-8"
    )
    spec = {"model": "mine.py:MODEL", "data": {"file": "d.csv"}, "parameters": {"top": "fit"}}
    quick_fit(spec).save("out")
    assert "My own view" in Path("out/report.html").read_text(encoding="utf-8")

    Path("ran").unlink()
    assert calib.load("out").parameters["top"].value == approx(201325)
    table = printed_table(calib_command("table", "out", "--format", "csv", "--unit", "barg"))
    assert table[table.isin(["top"]).any(axis=1)].value.item() == approx(1.0)
    assert "Name the model again" in calib_command("predict", "out", "d.csv").stderr
    assert not Path("ran").exists()

    options = ("--model", "mine.py:MODEL", "--unit", "barg")
    found = printed_table(calib_command("predict", "out", "d.csv", *options))
    assert found["pressure [barg]"].tolist() == approx([1.1, 1.2, 1.3, 1.4])
    assert found["flags"].fillna("").tolist() == ["", "", "", "too deep"]
    with pytest.raises(calib.InputError, match="Name the model that was fitted"):
        calib.load("out").predict({"x": 1.0}, model=LINE)


def test_simulate_takes_a_batch():
    found = calib.simulate(LINE, {"x": [0, 1, 2], "a": [[0], [10]], "b": 2})
    assert found["y"].tolist() == [[0, 2, 4], [10, 12, 14]]


def test_a_batch_loses_only_its_bad_points():
    def touchy(v):
        assert np.all(v["b"] < 2.5), "too steep"
        return LINE.evaluate(v)

    x, y = noisy_line()
    result = quick_fit(line_spec(x, y, model=replace(LINE, evaluate=touchy)))
    assert result.parameters["b"].value == approx(np.polyfit(x, y, 1)[0])
    assert "too steep" in result.validation.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": [Quantity("x", "wibble", "")]}, "line: x: 'wibble' is not a known unit"),
        ({"inputs": [Quantity("x", "L/s", "")]}, r"in SI. Write its unit as 'm\^3/s'"),
        ({"inputs": [Quantity("x", "degC", "")]}, "Write its unit as 'K'"),
        ({"inputs": [Quantity("a", "1", "")]}, "'a' is listed twice"),
        ({"inputs": [Quantity("x.y", "1", "")]}, "'x.y' cannot be a name"),
        ({"inputs": Quantity("x", "1", "")}, "inputs must be a list"),
        ({"outputs": []}, "it has no output"),
        ({"faults": ["dry"]}, "there is no flag 'dry'"),
        ({"evaluate": lambda v: {"z": v["x"]}}, "must return 'y', and gave z"),
        ({"flags": {"dry": "dry"}}, "must return 'dry'"),
        ({"guess": lambda v, readings: 1 / 0}, "the model's guess failed .ZeroDivisionError"),
    ],
)
def test_a_malformed_model(change, message):
    with pytest.raises(calib.InputError, match=message):
        quick_fit(line_spec(*noisy_line(), model=replace(LINE, **change)))
