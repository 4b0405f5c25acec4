"""The last release's shipped fits, by that release and by today's code, in turns.

    python -m benchmarks.last_release [TURNS [FIT ...]]

Each is the whole command, with MCMC and the report. Each turn has its own seed, since a chain's
length is partly luck. Both start with nothing compiled, which shows what compiling takes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import python_process
from tests.benches import ROOT

RELEASE = "df2d893"
FITS = ("jet-pump", "regulator", "injector", "injector-as-printed", "feed-system", "feed-rough")
FITS += ("feed-rough-laws", "feed-system-drift")
COMPILING = "feed-system"  # its first run compiles the solver and the filter


def lay_out(folder):
    packages = [folder / "release", folder / "today"]
    packages[0].mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=packages[0], check=True)
    shutil.copytree(ROOT / "calib", packages[1] / "calib", ignore=shutil.ignore_patterns("*.nb?"))
    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
    return packages


def seconds(name, packages, seed=0):
    fit = ("-m", "calib", "fit", packages[0] / "fits" / f"{name}.toml", "--again", "--seed", seed)
    return [python_process(*fit, cwd=package, watched=False)[0] for package in packages]


def main(turns=3, *names):
    with tempfile.TemporaryDirectory() as scratch:
        packages = lay_out(Path(scratch))
        seconds(FITS[0], packages)  # so that Python's own compiling does not count
        for name in names or FITS:
            first = seconds(name, packages) if name == COMPILING else None
            times = np.array([seconds(name, packages, seed) for seed in range(int(turns))])
            then, now = np.median(times, axis=0)
            low, middle, high = np.quantile(times[:, 1] / times[:, 0], [0, 0.5, 1])
            print(f"{name}: {now:.1f} s for {then:.1f}: {middle:.2f} ({low:.2f} to {high:.2f})")
            if first:
                print(f"  compiling: {first[1] - now:.1f} s for {first[0] - then:.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
