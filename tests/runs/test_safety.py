"""Nothing is lost, and nothing stale passes. All records here are synthetic."""

import json
import os
from contextlib import suppress
from itertools import count
from pathlib import Path
from xml.dom import minidom

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calib
from calib.runs.folder import is_whole, publish
from tests.helpers import calib_command, calib_process

pytestmark = pytest.mark.long

FIT = """
[model]
outputs = { flow = "c * head**1.5" }
[[data]]
file = "r.csv"
[parameters]
c = { start = 1 }
"""


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    head = np.linspace(0.1, 0.5, 12)
    flow = 1.4 * head**1.5 + np.random.default_rng(0).normal(0, 1e-3, 12)
    record = pd.DataFrame({"head": head, "flow": flow})
    record.to_csv("r.csv", index=False)
    put("fit.toml", FIT)
    return record


def put(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def fit(*options):
    return calib_command("fit", "fit.toml", "--method", "lsq", "--jobs", 1, *options)


def contents(folder):
    files = (f for f in Path(folder).rglob("*") if f.is_file() and ".calib" not in str(f))
    return {file.name: file.read_bytes() for file in files}


def test_a_strangers_files_are_neither_replaced_nor_deleted(bench):
    for name in ("report.html", "posterior.nc", ".staging-photos/a.jpg"):
        put(name, "mine")
    before = contents(".")
    done = fit("--out", ".")
    assert (done.returncode, contents(".")) == (2, before)
    assert "report.html" in done.stderr


def test_no_command_writes_over_its_input(bench):
    fit("--out", "o")
    before = contents(".")
    for command in (
        ["predict", "o", "r.csv", "--out", "r.csv"],
        ["export", "o", "--format", "c", "--out", "o/parameters.json"],
        ["table", "o", "--out", "o/parameters.json"],
        ["simulate", "fit.toml", "--out", "r.csv"],
        ["simulate", "fit.toml", "--out", "fit.toml"],
    ):
        assert calib_command(*command).returncode == 2, command
    assert contents(".") == before


def test_an_edited_result_is_fitted_again(bench):
    fit("--out", "o")
    assert "Skipped" in "".join(vars(fit("--out", "o"))[s] for s in ("stdout", "stderr"))
    stored = json.loads(Path("o/parameters.json").read_bytes())
    stored["parameters"]["c"]["value"] = 5.0
    put("o/parameters.json", json.dumps(stored))
    fit("--out", "o")
    assert calib.load("o").parameters["c"].value == approx(1.4, rel=0.01)


def test_a_failure_at_any_write_leaves_one_whole_result_or_none(bench, monkeypatch):
    whole, files = [], []
    for record in (bench, bench[2:]):
        record.to_csv("r.csv", index=False)
        fit("--out", "o")
        whole.append(contents("o"))
        paths = (path for path in Path("o").rglob("*.*") if path.name in whole[-1])
        files.append({path.relative_to("o").as_posix(): path.read_bytes() for path in paths})

    def failing(function):
        def call(*arguments, **options):
            if next(calls) == failure:
                raise PermissionError(13, "locked", str(arguments[0]))
            return function(*arguments, **options)

        return call

    for failure in count():
        publish(Path("o"), files[0])
        calls = count()
        with monkeypatch.context() as patch:
            for name in ("replace", "rename", "unlink", "fsync"):
                patch.setattr(os, name, failing(getattr(os, name)))
            patch.setattr(Path, "open", failing(Path.open))
            with suppress(OSError):
                publish(Path("o"), files[1])
        assert not is_whole(Path("o")) or contents("o") in whole, failure
        has_failed = next(calls) > failure
        publish(Path("o"), files[1])
        assert is_whole(Path("o"))
        assert contents("o") == whole[1]
        if not has_failed:
            break
    assert failure > 2 * len(whole[1])


def test_a_locked_file_is_named_and_the_old_result_stays(bench, monkeypatch):
    fit("--out", "o")
    before, replace = contents("o"), os.replace

    def locked(source, target):
        if "residuals.csv" in (Path(source).name, Path(target).name):
            raise PermissionError(13, "Access is denied", source, None, target)
        replace(source, target)

    bench[1:].to_csv("r.csv", index=False)
    monkeypatch.setattr(os, "replace", locked)
    done = fit("--out", "o")
    assert "residuals.csv could not be written" in done.stderr
    assert "Excel" in done.stderr
    assert contents("o") == before


def test_a_pattern_takes_no_result_and_follows_no_loop(bench):
    put("fit.toml", FIT.replace("r.csv", "**/*.csv"))
    Path("data").mkdir()
    Path("r.csv").rename("data/r.csv")
    with suppress(OSError):  # Windows may not allow links
        for name in ("up", "again"):
            Path("data", name).symlink_to("..", target_is_directory=True)
    assert [fit("--out", "o", "--again").returncode for _ in range(2)] == [0, 0]
    assert len(calib.load("o").provenance.records) == 1


def test_an_edited_helper_is_noticed_by_fit_and_by_predict(bench):
    put("fit.toml", 'model = "m.py:f"\n' + FIT[FIT.index("[[data]]") :])
    put("lib/weir_factor.py", "K = 1.0")
    put(
        "m.py",
        "import os, sys\nsys.path.insert(0, os.path.join(os.path.dirname(__file__), 'lib'))\n"
        "from weir_factor import K\ndef f(head, c): return {'flow': c * K * head**1.5}",
    )
    predict = "predict", "o", "r.csv", "--model", "m.py:f"
    fit("--out", "o")
    assert "has changed" not in calib_command(*predict).stderr
    put("lib/weir_factor.py", "K = 2.00")
    assert "has changed since the fit" in calib_command(*predict).stderr
    fit("--out", "o")
    assert calib.load("o").parameters["c"].value == approx(0.7, rel=0.01)


def test_labels_may_hold_anything(bench):
    bench.assign(kind=["a/b", "a_b", "c\x1b[31m"] * 4).to_csv("r.csv", index=False)
    bench.assign(kind="a/b").to_csv("v.csv", index=False)
    kept = '[[data]]\nfile = "v.csv"\nname = \'valve 3/4" open\'\nuse = "validation"\n'
    put("fit.toml", FIT.replace("start = 1", 'start = 1, per = "kind"') + kept)
    done = calib_command("fit", "fit.toml", "--jobs", 1, "--out", "o")
    assert done.returncode == 0, done.stderr
    assert Path("o/posterior.nc").exists()
    assert [minidom.parse(str(figure)) for figure in Path("o/figures").glob("*.svg")]


def test_what_is_probably_a_slip_is_questioned(bench):
    put("fit.toml", FIT + "[validation]\ntolerance = { flow = 3 }")
    assert 'tests nothing. For a share, write "3 %"' in fit("--out", "o").stderr
    assert "three dots" in calib_command("predict", "o", "--over", "head=1...4:3").stderr
    assert "contradicts" in calib_command("table", "o", "--format", "md", "--out", "t.csv").stderr
    assert "ending" in calib_command("export", "o", "--format", "c", "--out", "t.py").stderr


def test_a_damaged_cache_is_made_anew(bench):
    time = np.linspace(0, 5, 40)
    level = 2 * np.exp(-0.7 * time) + np.random.default_rng(0).normal(0, 0.01, 40)
    pd.DataFrame({"time [s]": time, "level": level}).to_csv("r.csv", index=False)
    model = '[model]\nrates = { h = "-c * h" }\noutputs = { level = "h" }\n'
    put(
        "fit.toml",
        model + FIT[FIT.index("[[data]]") :].replace("= 1", '= "1 1/s"') + "initial_h = 2",
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(Path("cache").absolute())}
    for suffix in ("nbi", "nbc", "nbi"):
        run = calib_process("fit", "fit.toml", "--method", "lsq", "--again", env=environment)
        _, errors = run.communicate()
        assert run.returncode == 0, errors
        files = [*Path("cache").rglob(f"*.{suffix}")]
        assert files
        for file in files:
            assert file.stat().st_size > 20
            file.write_bytes(file.read_bytes()[:20])
