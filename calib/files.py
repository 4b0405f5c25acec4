"""Reading files within limits, and writing them so that nothing is lost."""

import errno
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from secrets import token_hex

from calib.errors import InputError, suggestion

MEGABYTE = 2**20
_ASIDE = re.compile(r"\.calib-[0-9a-f]{12}\.(new|old)")
_inputs: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """A context in which no file that has been read may be written."""
    token = _inputs.set([])
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    if (inputs := _inputs.get()) is not None:
        inputs.append(path)


def refuse_inputs(target: Path) -> None:
    if target.is_file() and any(p.exists() and target.samefile(p) for p in _inputs.get() or ()):
        raise InputError(
            f"{target} is an input of this command, and is left as it is. Write elsewhere."
        )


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
        note_input(path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check its permissions.") from None


def write_files(folder: Path, files: Mapping[str, bytes | None]) -> None:
    """Write all of the files, or none. A file whose content is None is removed.

    Each is first written aside, as a plain sibling, which keeps the folder's permissions. Then the
    old ones are moved aside and the new ones into place. If that fails, the old ones are put back.
    """
    targets = {folder / name: content for name, content in files.items()}
    for target in targets:
        refuse_inputs(target)
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file.")
    new = {target: _aside(target, "new") for target, x in targets.items() if x is not None}
    old = {target: _aside(target, "old") for target in targets if os.path.lexists(target)}
    old = old if len(targets) > 1 or not new else {}  # one file alone is replaced in one step
    moved: list[tuple[Path, Path]] = []
    try:
        for target, aside in new.items():
            with _named(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                with aside.open("xb") as file:
                    file.write(targets[target] or b"")
                    file.flush()
                    os.fsync(file.fileno())
        for target, move in (
            *((target, (target, aside)) for target, aside in reversed(old.items())),
            *((target, (aside, target)) for target, aside in new.items()),
        ):
            with _named(target):
                move[0].replace(move[1])
            moved.append(move)
    except BaseException:
        for source, destination in reversed(moved):
            destination.replace(source)
        raise
    else:
        new |= {aside: aside for aside in old.values()}
    finally:
        for aside in new.values():
            with suppress(OSError):
                aside.unlink()


def _aside(target: Path, kind: str) -> Path:
    return target.with_name(f".calib-{token_hex(6)}.{kind}")


@contextmanager
def _named(target: Path) -> Iterator[None]:
    """An error is told of the file that the user knows."""
    try:
        yield
    except OSError as error:
        raise type(error)(
            error.errno or errno.EIO, error.strerror or str(error), str(target)
        ) from None


def leftovers(folder: Path) -> list[Path]:
    """What `write_files` left behind if it was killed."""
    return [path for path in folder.glob(".calib-*") if _ASIDE.fullmatch(path.name)]
