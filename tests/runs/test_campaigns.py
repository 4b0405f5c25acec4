import errno
import os
import re
import shutil
import signal

import pytest

import calib
from calib.runs import checkpoints, workers
from tests.helpers import calib_command, calib_process, printed_table
from tests.interruptions import cluster, interrupted, numbers, remembered, wait_for_tasks
from tests.tank import write_tank

SLOW_LINE = """
import time

def line(x, a, b):
    time.sleep({pause})
    return {{"y": a + b * x}}
"""


def write_fit(folder, pause=0.0):
    folder.mkdir(exist_ok=True)
    (folder / "model.py").write_text(SLOW_LINE.format(pause=pause), encoding="utf-8")
    (folder / "record.csv").write_text(
        "x,y\n0,1.1\n1,2.9\n2,5.2\n3,6.8\n4,9.1\n5,11.0\n6,13.1\n7,14.9\n", encoding="utf-8"
    )
    (folder / "fit.toml").write_text(
        'model = "model.py:line"\n[[data]]\nfile = "record.csv"\n'
        '[parameters]\na = "fit"\nb = "fit"\n',
        encoding="utf-8",
    )
    return folder / "fit.toml"


def fit(*arguments):
    return calib_command("fit", *arguments, "--jobs", 1)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert fit(write_fit(folder), "--out", folder).returncode == 0
    return numbers(folder)


@pytest.mark.skipif(os.name == "nt", reason="it sends POSIX signals")
@pytest.mark.long
def test_killed_three_times_and_resumed(tmp_path, unbroken):
    file, out = write_fit(tmp_path, pause=1e-4), tmp_path / "out"
    for tasks, how in ((3, signal.SIGKILL), (14, signal.SIGINT), (21, signal.SIGKILL)):
        said = interrupted(file, out, tasks, how)
        assert ("Traceback" in said, "Interrupted" in said) == (False, how == signal.SIGINT)
    assert "Resumed" in fit(file, "--out", out).stderr
    assert numbers(out) == unbroken
    assert not remembered(out)


@pytest.mark.skipif(os.name == "nt", reason="it sends POSIX signals")
@pytest.mark.xdist_group("tank")
@pytest.mark.long
def test_filtered_formulas_resume_to_the_same_numbers(tmp_path):
    file, whole, out = write_tank(tmp_path), tmp_path / "whole", tmp_path / "out"
    assert fit(file, "--out", whole).returncode == 0
    assert "process noise" in calib.load(whole).description.terms
    interrupted(file, out, 6, signal.SIGKILL)
    assert "Resumed" in fit(file, "--out", out).stderr
    assert numbers(out) == numbers(whole)


@pytest.fixture
def full_disk(monkeypatch):
    """Lets so many files through, and then fails as a full disk does."""

    write = checkpoints._write

    def after(files):
        left = iter(range(files))

        def fsync(_):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        monkeypatch.setattr(os, "fsync", fsync)
        monkeypatch.setattr(checkpoints, "_write", lambda *parts: fsync(0) or write(*parts))

    return after


@pytest.mark.long
def test_a_full_disk_loses_neither_the_old_result_nor_the_work(
    tmp_path, unbroken, full_disk, monkeypatch
):
    file, out = write_fit(tmp_path), tmp_path / "out"
    fit(file, "--out", out, "--seed", 1, "--method", "lsq")
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    said = ""
    while "Drawing" not in said:  # each run gets a little further, until the results do not fit
        full_disk(5)
        done = fit(file, "--out", out)
        said = done.stderr
        assert (done.returncode, "No space left" in said) == (2, True)
    assert before == {path: path.read_bytes() for path in before}

    monkeypatch.undo()
    remembered(out)[0].write_bytes(b"half a file")
    ran, write = [], checkpoints._write
    monkeypatch.setattr(checkpoints, "_write", lambda *parts: ran.append(write(*parts)))
    assert fit(file, "--out", out).returncode == 0
    assert (numbers(out), len(ran)) == (unbroken, 1)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("record.csv", "14.9", "15.9"),
        ("model.py", "a + b", "a - b"),
        ("fit.toml", 'a = "fit"', "a = 1"),
    ],
)
@pytest.mark.long
def test_a_changed_input_neither_resumes_nor_skips(
    tmp_path, full_disk, monkeypatch, name, old, new
):
    command = (write_fit(tmp_path), "--out", tmp_path / "out", "--method", "lsq")
    fit(*command)
    assert "Skipped" in fit(*command).stderr
    before = numbers(tmp_path / "out")
    full_disk(5)
    fit(*command, "--again")
    monkeypatch.undo()
    assert remembered(tmp_path / "out")
    (tmp_path / name).write_text(
        (tmp_path / name).read_text(encoding="utf-8").replace(old, new), encoding="utf-8"
    )
    done = fit(*command)
    assert ("Skipped" in done.stderr, "Resumed" in done.stderr) == (False, False)
    assert numbers(tmp_path / "out")["parameters"]["b"] != before["parameters"]["b"]


@pytest.mark.long
def test_two_runs_aimed_at_one_folder(tmp_path, unbroken):
    file, out = write_fit(tmp_path), tmp_path / "out"
    runs = [calib_process("fit", file, "--out", out, "--jobs", 1) for _ in range(2)]
    assert sorted("Skipped" in run.communicate()[1] for run in runs) == [False, True]
    assert numbers(out) == unbroken


@pytest.mark.long
def test_one_bad_record_does_not_stop_the_rest(tmp_path, unbroken):
    file, out = write_fit(tmp_path), tmp_path / "out"
    for name in "acde":
        shutil.copy(tmp_path / "record.csv", tmp_path / f"unit-{name}.csv")
    (tmp_path / "unit-b.csv").write_text("x,y\n1,2\n2,oops\n3,4\n4,5\n", encoding="utf-8")
    command = ("fit", file, "--records", tmp_path / "unit-*.csv", "--out", out, "--jobs", 2)
    done = calib_command(*command)
    verdicts = [line.split()[1] for line in done.stdout.splitlines()[1:6]]
    assert (done.returncode, verdicts) == (2, ["unchecked", "ERROR", *["unchecked"] * 3])
    assert "unit-b.csv: row 3" in done.stderr
    assert numbers(out / "unit-e")["draws"] == unbroken["draws"]

    (tmp_path / "unit-b.csv").unlink()
    (out / "unit-c" / "report.html").unlink()
    again = calib_command(*command)
    assert (again.returncode, again.stdout.count("skipped")) == (0, 3)


def test_a_campaign_from_folders_to_one_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file, days = write_fit(tmp_path / "fit"), [tmp_path / f"day{k}" for k in (2, 10)]
    for day in days:
        day.mkdir()
        for name in ("r.csv", "~$r.xlsx"):
            shutil.copy(file.with_name("record.csv"), day / name)
    options = ("--method", "lsq", "--out", "out")
    done = fit(file, "--records", "day*/*", *options)
    assert [line.split()[0] for line in done.stdout.splitlines()[1:3]] == ["day2-r", "day10-r"]
    assert (done.returncode, "lock files" in done.stderr) == (0, True)

    (days[1] / "r.csv").write_text("", encoding="utf-8")
    unquoted = fit(file, "--records", *(day / "r.csv" for day in days), *options).stdout
    assert re.search("day2-r .*skipped.*\nday10-r +ERROR +AN EARLIER RESULT .*empty", unquoted)

    (tmp_path / "out" / "unfinished").mkdir()
    for sets, warnings in (("out", 1), ("out/day*", 0)):
        done = calib_command("table", sets, "--format", "csv")
        assert printed_table(done).set.unique().tolist() == ["day2-r", "day10-r"]
        assert done.stderr.count("left out unfinished") == warnings
    assert "several sets" in calib_command("export", "out", "--format", "c").stderr


def test_many_fit_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    good, bad = write_fit(tmp_path / "good"), write_fit(tmp_path / "bad")
    bad.write_text(
        bad.read_text(encoding="utf-8") + "[validation]\ntolerance = { y = 1e-9 }\n",
        encoding="utf-8",
    )
    assert fit(good, bad, "--method", "lsq").returncode == 3
    assert calib.load("results/bad").validation.verdict == "failed"
    assert calib.load("results/good").validation.verdict == "unchecked"
    assert "would share a folder" in fit("g*/fit.toml", shutil.copy(bad, "good.toml")).stderr


@pytest.mark.long
def test_a_cluster_gives_the_same_numbers_though_a_worker_dies(tmp_path, unbroken):
    file, out = write_fit(tmp_path / "client", pause=1e-4), tmp_path / "out"
    with cluster(tmp_path) as (client, workers):
        run = calib_process("fit", file, "--out", out, "--scheduler", client.scheduler.address)
        wait_for_tasks(run, out, 1)
        shutil.rmtree(file.parent)  # workers need neither the record nor the model's file
        wait_for_tasks(run, out, 19)
        assert min(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
        workers[0].kill()
        _, errors = run.communicate(timeout=120)
        assert (run.returncode, len(client.nthreads())) == (0, 1), errors
    assert numbers(out) == unbroken


def test_a_worker_that_dies_gives_a_clear_error_and_a_fresh_pool(monkeypatch):
    monkeypatch.setattr(workers, "CORES", 2)
    with workers.Workers() as pool:
        pool._executor = pool._pool()
        with pytest.raises(calib.InputError, match="a worker process died"):
            pool.run("", os._exit, [(1,), (1,)])
        assert pool.run("", abs, [(-1,), (-2,)]) == [1, 2]
