"""Reading files within limits, and writing them so that an interruption loses nothing."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from calib.errors import InputError, suggestion

MEGABYTE = 2**20
_STAGING = ".staging-"


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.exists():
            if re.search(r"[\x00-\x1f]", str(path)) or "\\" in path.name:
                raise InputError(
                    "there is no such file. If its path was written with backslashes, "
                    "write forward slashes, which work on every system."
                )
            siblings = [p.name for p in path.parent.glob(f"*{path.suffix}")][:200]
            cure = suggestion(path.name, siblings) if siblings else "Check the path."
            raise InputError(f"there is no such file. {cure}")
        if not path.is_file():
            raise InputError("this is a folder or a device. Name a file.")
        if path.stat().st_size > limit:
            raise InputError(f"the file is over the limit of {limit // MEGABYTE} MB. Cut it down.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check its permissions.") from None


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all the files aside first, then move each into place, in the order given."""
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=_STAGING, dir=folder) as staging:
        staged = {Path(staging, str(k)): folder / name for k, name in enumerate(files)}
        for (aside, target), content in zip(staged.items(), files.values(), strict=True):
            target.parent.mkdir(exist_ok=True)
            with aside.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for aside, target in staged.items():
            aside.replace(target)


def leftovers(folder: Path) -> list[Path]:
    """What `write_files` left behind if it was killed."""
    return list(folder.glob(f"{_STAGING}*"))
