"""Compiling with Numba, and keeping the compiled code on disk."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

from numba import config, njit
from numba.core.caching import FunctionCache

from calib.dynamics.deferring import Deferring
from calib.files import write_files

F = TypeVar("F", bound=Callable[..., Any])

# NaN marks an invalid state, so the optimisations that assume finite numbers stay off.
# Compiled code allocates nothing, and so can do without Numba's costly reference counts.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}, "_nrt": False}
# Only compiled code calls these functions, and a way in from Python takes long to compile.
INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
_CACHE_TAG = b"Signature: 8a477f597d28d172789f06886806bc55"  # tells backup programs to skip it
_COMPILES = re.compile(rb"^from (numba|calib.dynamics.compiling)", re.MULTILINE)


def compiled(function: F) -> F:
    return cast(F, njit(pipeline_class=Deferring, **INLINED)(function))


def entry_point(function: F) -> F:
    """Compile a function that Python calls. Its closure or its file must hold REVISION.

    Numba's cache notices changes to those, but not to the files that the function calls. Nothing
    is kept if they have changed since they were loaded, since it is not known which was compiled.
    """
    dispatcher: Any = njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # nowhere to write: compile on each run
        if _revision() == REVISION:
            dispatcher._cache = _ForgivingCache(function)
    return cast(F, dispatcher)


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "calib"


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """One that is damaged is made anew, and one that cannot be written is done without."""

    def __init__(self, function: Callable[..., Any]) -> None:
        stated = config.CACHE_DIR
        try:
            # Numba's own probe of a read-only folder tries two billion names on Windows.
            if os.name == "nt" and not stated:
                write_files(cache_folder(), {"CACHEDIR.TAG": _CACHE_TAG})
                config.CACHE_DIR = str(cache_folder())
            super().__init__(function)
        finally:
            config.CACHE_DIR = stated

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling may raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def revision_with(*constants: object) -> int:
    """The cache's revision for code that also takes constants from files with no compiled code."""
    return crc32(repr(constants).encode(), REVISION)


def _revision() -> int:
    """A hash of every file that has compiled code."""
    package = Path(__file__).parent.parent
    files = [*package.glob("dynamics/*.py"), *package.glob("devices/*/*.py")]
    sources = (path.read_bytes() for path in sorted(files))
    return crc32(b"".join(source for source in sources if _COMPILES.search(source)))


REVISION = _revision()
