"""Compiling with Numba, and keeping the compiled code on disk."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

# NaN marks an invalid state, so the optimisations that assume finite numbers stay off.
# Compiled code allocates nothing, and so can do without Numba's costly reference counts.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}, "_nrt": False}
INLINED = {"forceinline": True, **_OPTIONS}


def compiled(function: F) -> F:
    return cast(F, njit(**INLINED)(function))


def inlined(function: F) -> F:
    """For a function that is handed functions. Numba can cache it only as part of its caller."""
    return cast(F, njit(inline="always", **_OPTIONS)(function))


def entry_point(function: F) -> F:
    """For a function that Python calls. Its closure or its file must hold REVISION.

    Numba's cache notices changes to those, but not to the files that the function calls. Nothing
    is kept if they have changed since they were loaded, since it is not known which was compiled.
    """
    with suppress(RuntimeError):  # nowhere to write: compile on each run
        if _revision() == REVISION:
            return cast(F, njit(cache=True, nogil=True, **_OPTIONS)(function))
    return cast(F, njit(nogil=True, **_OPTIONS)(function))


def revision_with(*constants: object) -> int:
    """For code that also takes these constants from files that have no compiled code."""
    return crc32(repr(constants).encode(), REVISION)


def _revision() -> int:
    """Of every file that has compiled code. Each of them names this module."""
    package = Path(__file__).parent.parent
    files = [*package.glob("dynamics/*.py"), *package.glob("devices/*/*.py")]
    sources = (path.read_bytes() for path in sorted(files))
    return crc32(b"".join(source for source in sources if b"calib.dynamics.compiling" in source))


REVISION = _revision()
