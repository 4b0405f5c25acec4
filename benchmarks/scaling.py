"""Whole commands: start-up, many synthetic records, a long one and a fast one."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import calib
from benchmarks.measuring import best_time, python_process
from tests import rough
from tests.benches import FITS, HARD
from tests.helpers import calib_command

command = partial(python_process, "-m", "calib")


def start_up(folder):
    bare, ours = (
        best_time(partial(subprocess.run, [sys.executable, *arguments], capture_output=True), 10)
        for arguments in (["-c", "pass"], ["-m", "calib", "--help"])
    )
    print(f"calib --help: {ours - bare:.2f} s over a bare interpreter")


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


def rough_records(folder):
    """The bench of feed-rough.toml: 2 s at 2 kHz, then ten times as long, and as fast."""
    random = np.random.default_rng(0)
    pressure = rough.shaken_run(HARD, 20.0, random)[0]
    calib_command("fit", FITS / "feed-rough.toml", "--method", "lsq", "--out", folder)  # compiles

    def measured(seconds, rate):
        steps = np.arange(len(pressure)) * rough.STEP
        times = np.arange(seconds * rate + 1) / rate
        hum = 2e3 * np.sin(2 * np.pi * 333.3 * times) + 500 * np.sin(2 * np.pi * 50 * times + 1)
        read = np.interp(times, steps, rough.lagged(pressure, 5e-4)) + hum
        file = folder / f"synthetic-{seconds}-{rate}.csv"
        rough.table(times, random.normal(read, 1e3)).to_csv(file, index=False)
        fit = ("fit", FITS / "feed-rough.toml", "--records", file, "--out", folder)
        spent, found = command(*fit, statuses=(0, 3)), calib.load(folder / file.stem).validation
        print(f"{file.stem}: {found.verdict}", *found.reasons, flush=True)
        return spent

    usual = measured(2, 2000)
    compare("A rough record at 2 and at 20 kHz", usual, measured(2, 20_000))
    compare("A rough record of 2 s and of 20 s", usual, measured(20, 2000))


def compare(title, small, large):
    (time, memory), (more_time, more_memory) = small, large
    print(
        f"{title}: {time:.0f} s and {more_time:.0f} s ({more_time / time:.1f} times), "
        f"{memory:.0f} MB and {more_memory:.0f} MB ({more_memory / memory:.2f} times)"
    )


if __name__ == "__main__":
    for part in (start_up, many_records, rough_records):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
