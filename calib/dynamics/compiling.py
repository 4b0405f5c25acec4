"""Compiling with Numba, and keeping the compiled code on disk."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

from numba import njit

from calib.dynamics.deferring import Deferring

F = TypeVar("F", bound=Callable[..., Any])

# NaN marks an invalid state, so the optimisations that assume finite numbers stay off.
# Compiled code allocates nothing, and so can do without Numba's costly reference counts.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}, "_nrt": False}
# Only compiled code calls these functions, and a way in from Python takes long to compile.
INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
_COMPILES = re.compile(rb"^from (numba|calib.dynamics.compiling)", re.MULTILINE)


def compiled(function: F) -> F:
    return cast(F, njit(pipeline_class=Deferring, **INLINED)(function))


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
    """Of every file that has compiled code."""
    package = Path(__file__).parent.parent
    files = [*package.glob("dynamics/*.py"), *package.glob("devices/*/*.py")]
    sources = (path.read_bytes() for path in sorted(files))
    return crc32(b"".join(source for source in sources if _COMPILES.search(source)))


REVISION = _revision()
