"""Whole commands: start-up, the shipped fits, many synthetic records and a long one."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import calib
from tests.benches import FITS, HARD
from tests.benchmarks.measuring import best_time, python_process
from tests.helpers import calib_command

command = partial(python_process, "-m", "calib")


def start_up(folder):
    bare, ours = (
        best_time(partial(subprocess.run, [sys.executable, *arguments], capture_output=True), 10)
        for arguments in (["-c", "pass"], ["-m", "calib", "--help"])
    )
    print(f"calib --help: {ours - bare:.2f} s over a bare interpreter")


def shipped(folder):
    calib.simulate("feed-system", HARD | {"time": [0.0]})  # compiles
    for name in ("injector", "feed-system"):
        seconds, memory = command("fit", FITS / f"{name}.toml", "--out", folder / name)
        print(f"fits/{name}.toml: {seconds:.0f} s, {memory:.0f} MB over all processes")


def many_records(folder):
    calib_command("new", "injector", folder)
    record, random = pd.read_csv(folder / "synthetic-record.csv"), np.random.default_rng(0)
    for k in range(200):
        unit = record.copy()
        unit.iloc[:, 3] *= random.normal(1, 0.01, len(unit)) * random.uniform(0.9, 1.1)
        unit.to_csv(folder / f"unit-{k:03}.csv", index=False)
    few, many = (
        command(
            "fit",
            folder / "fit.toml",
            "--records",
            folder / pattern,
            "--out",
            folder / f"out-{len(pattern)}",
        )
        for pattern in ("unit-0[01]?.csv", "unit-*.csv")
    )
    compare("20 and 200 injector records", few, many)


def long_record(folder):
    measures = []
    for seconds in (2, 20):
        times = np.arange(2000 * seconds + 1) / 2000
        pressure = calib.simulate("feed-system", HARD | {"time": times})["inlet_pressure"]
        pressure = pressure + np.random.default_rng(0).normal(0, 1e3, len(times))
        file = folder / f"synthetic-{seconds}.csv"
        pd.DataFrame({"time [s]": times, "inlet_pressure [Pa]": pressure}).to_csv(file, index=False)
        measures.append(
            command("fit", FITS / "feed-system.toml", "--records", file, "--out", folder)
        )
    compare("feed records of 2 s and 20 s", *measures)


def compare(title, small, large):
    (time, memory), (more_time, more_memory) = small, large
    print(
        f"{title}: {time:.0f} s and {more_time:.0f} s ({more_time / time:.1f} times), "
        f"{memory:.0f} MB and {more_memory:.0f} MB ({more_memory / memory:.2f} times)"
    )


if __name__ == "__main__":
    for part in (start_up, shipped, many_records, long_record):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
