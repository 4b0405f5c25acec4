"""Compiling with Numba, and keeping the compiled code on disk."""

from collections.abc import Callable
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
    """For a function that Python calls. It must be a closure over `source_revision()`."""
    try:
        return cast(F, njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write: compile on each run
        return cast(F, njit(nogil=True, **_OPTIONS)(function))


def source_revision() -> int:
    """Numba's cache notices changes to a closure's variables, but not to the files it calls."""
    package = Path(__file__).parent.parent
    sources = sorted([*package.glob("dynamics/*.py"), *package.glob("devices/feed/*.py")])
    return crc32(b"".join(path.read_bytes() for path in sources))
