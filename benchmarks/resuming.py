"""Whether kills and a Dask cluster change any number, for the filter and for formulas."""

import signal
import tempfile
from pathlib import Path

from tests.benches import FITS
from tests.helpers import calib_process
from tests.interruptions import cluster, interrupted, numbers
from tests.tank import write_tank

KILLS = (1, 5, 9)  # tasks done


def finished(file, out, *options):
    process = calib_process("fit", file, "--out", out, *options)
    said = process.communicate()[1]
    assert process.returncode == 0, said
    return numbers(out)


def compare(title, file, folder):
    unbroken = finished(file, folder / "unbroken", "--jobs", 1)
    for tasks in KILLS:
        interrupted(file, folder / "killed", tasks, signal.SIGKILL)
    assert finished(file, folder / "killed") == unbroken
    with cluster(folder) as (client, _):
        assert finished(file, folder / "dask", "--scheduler", client.scheduler.address) == unbroken
    print(f"{title}: the same on one core, on two after {len(KILLS)} kills, and on Dask")


def main():
    fits = {
        "A tank as formulas": lambda folder: write_tank(folder, 0.0),
        "A shaken tank as formulas, with the filter": write_tank,
        "feed-rough, with the filter": lambda _: FITS / "feed-rough.toml",
    }
    for title, write in fits.items():
        with tempfile.TemporaryDirectory() as folder:
            compare(title, write(Path(folder)), Path(folder))


if __name__ == "__main__":
    main()
