"""Whole jobs, report included, beside the scripts of other libraries.

    python -m benchmarks.jobs [TURNS [JOB ...]]

calib is run once to compile. Each rival is run once for its memory, and then they take turns.
The fit files are the first release's, whose problems the scripts solve.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import calib
from benchmarks.measuring import python_process
from tests.benches import DATASETS, ROOT
from tests.lynx_hare import lynx_and_hare

SCRIPTS = Path(__file__).with_name("scripts")
METHODS = {"jet-pump": "lsq", "injector": "mcmc", "lynx-hare": "mcmc"}
PEERS = {
    "jet-pump": ("lmfit script", "jet_pump_lmfit.py", "sanger-jet-pump.csv"),
    "injector": ("lmfit and emcee script", "injector.py", "venturi-table.csv"),
    "lynx-hare": ("PINTS script", "lynx_hare_pints.py", "lynx-hare.csv"),
}


def lay_out(folder):
    import tomli_w

    shutil.copytree(DATASETS, folder / "datasets")
    shutil.copytree(ROOT / "tests" / "release" / "stored" / "436be0b" / "fits", folder / "fits")
    if outside := os.environ.get("CALIB_REFERENCE_DATA"):
        spec = lynx_and_hare(Path(outside))
        spec["data"][0]["file"].to_csv(folder / "datasets" / "lynx-hare.csv", index=False)
        spec["data"][0]["file"] = "../datasets/lynx-hare.csv"
        (folder / "fits" / "lynx-hare.toml").write_text(tomli_w.dumps(spec), encoding="utf-8")


def rivals(job, folder):
    """Each one's arguments, and the folder whose package it runs."""
    fit = ["-m", "calib", "fit", folder / "fits" / f"{job}.toml", "--method", METHODS[job]]
    name, script, record = PEERS[job]
    return {
        "calib": ([*fit, "--again", "--out", folder / "ours"], ROOT),
        name: ([SCRIPTS / script, folder / "datasets" / record, folder], folder),
    }


def compare(job, folder, turns):
    runs = rivals(job, folder)
    python_process(*runs["calib"][0], cwd=ROOT)
    memory = [python_process(*arguments, cwd=package)[1] for arguments, package in runs.values()]
    seconds = np.array(
        [[python_process(*a, cwd=at, watched=False)[0] for a, at in runs.values()] for _ in turns]
    )
    print(f"{job}, by {METHODS[job]}: the median time, that over calib's in each turn, and memory")
    for name, times, peak in zip(runs, seconds.T, memory, strict=True):
        low, middle, high = np.quantile(times / seconds[:, 0], [0, 0.5, 1])
        ratio = f"{middle:5.2f} ({low:.2f} to {high:.2f})"
        print(f"  {name:24} {np.median(times):6.2f} s {ratio} {peak:4.0f} MB")
    # A race counts only if both reach the same answer.
    ours = calib.load(folder / "ours").parameters
    for name, value in json.loads((folder / "found.json").read_text(encoding="utf-8")).items():
        if name in ours:
            assert abs(value - ours[name].value) < ours[name].sd, name
        else:
            print(f"  the script's {name}: {value:.0f}")


def main(turns=5, *jobs):
    with tempfile.TemporaryDirectory() as scratch:
        lay_out(folder := Path(scratch))
        for job in jobs or METHODS:
            if (folder / "fits" / f"{job}.toml").exists():
                compare(job, folder, range(int(turns)))


if __name__ == "__main__":
    main(*sys.argv[1:])
