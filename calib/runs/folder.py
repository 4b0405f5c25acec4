"""A result's folder: one run at a time, and whole results only."""

import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from calib.files import leftovers, write_files

WORK = ".calib"  # in a result's folder: its lock, its checkpoints, and the list of its files


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Wait until no other run has the folder. The system frees it if a run is killed."""
    from filelock import FileLock

    (folder / WORK).mkdir(parents=True, exist_ok=True)
    with FileLock(folder / WORK / "lock"):
        yield


def publish(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace an earlier result. Files that calib did not write are left alone."""
    for staging in leftovers(folder):
        shutil.rmtree(staging, ignore_errors=True)
    stale = {*_listed(folder), "posterior.nc"} - set(files)
    write_files(folder, {f"{WORK}/files": "\n".join(files).encode(), **files})
    for name in stale:
        (folder / name).unlink(missing_ok=True)


def is_whole(folder: Path) -> bool:
    names = _listed(folder)
    return bool(names) and all((folder / name).exists() for name in names)


def _listed(folder: Path) -> list[str]:
    listing = folder / WORK / "files"
    names = listing.read_text(errors="replace").splitlines() if listing.exists() else []
    return [name for name in names if re.fullmatch(r"(figures/)?\w[\w.-]*", name)]
