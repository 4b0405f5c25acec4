"""A result's folder: one run at a time, whole results only, and no file of anyone else's replaced.

.calib/files lists what calib wrote there, each file with its SHA-256. Older lists have names alone.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path

from calib.errors import InputError, listing
from calib.files import leftovers, refuse_inputs, write_files

WORK = ".calib"  # in a result's folder: its lock, its checkpoints, and the list of its files
LIST, PENDING = f"{WORK}/files", f"{WORK}/pending"  # the second while they are being replaced
USUAL = ("parameters.json", "report.html", "residuals.csv", "posterior.nc")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Wait until no other run has the folder. The system frees it if a run is killed."""
    from filelock import FileLock

    (folder / WORK).mkdir(parents=True, exist_ok=True)
    with FileLock(folder / WORK / "lock"):
        yield


def refuse_strangers(folder: Path, names: Collection[str] = USUAL) -> None:
    """Refuse to go on if any of these files is there and calib did not write it."""
    own = {*_listed(folder, LIST), *_listed(folder, PENDING)}
    if not own and _is_a_set(folder / "parameters.json"):  # a result whose list was not copied
        own = {*names}
    for name in own.intersection(names):
        refuse_inputs(folder / name)
    if strangers := [name for name in names if name not in own and (folder / name).exists()]:
        raise InputError(
            f"{folder} holds {listing(strangers)}, which calib did not write and will not replace. "
            "Choose another folder, or move those files."
        )


def publish(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace an earlier result. Files that calib did not write are left alone."""
    refuse_strangers(folder, files)
    for leftover in (each for inner in ("", "figures", WORK) for each in leftovers(folder / inner)):
        leftover.unlink(missing_ok=True)
    earlier = {*_listed(folder, LIST), *_listed(folder, PENDING)}
    write_files(folder, {PENDING: "\n".join(sorted({*earlier, *files})).encode()})
    lines = (f"{name} {sha256(content).hexdigest()}" for name, content in files.items())
    stale = dict.fromkeys(earlier - files.keys())
    write_files(folder, {**stale, **files, LIST: "\n".join(lines).encode()})
    (folder / PENDING).unlink()


def is_whole(folder: Path) -> bool:
    """Whether every file is as it was written."""
    try:
        digests = _listed(folder, LIST)
        return bool(digests) and all(
            sha256((folder / n).read_bytes()).hexdigest() == x for n, x in digests.items()
        )
    except OSError:
        return False


def _listed(folder: Path, name: str) -> dict[str, str]:
    text = (folder / name).read_text("utf-8", "replace") if (folder / name).exists() else ""
    pairs = (line.partition(" ") for line in text.splitlines())
    return {
        name: digest for name, _, digest in pairs if re.fullmatch(r"(figures/)?\w[\w.-]*", name)
    }


def _is_a_set(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return b'"calib-parameters"' in opened.read(200)
