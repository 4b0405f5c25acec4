"""What a user's code finds around it: its neighbour modules, and somewhere harmless to print."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import invalidate_caches
from pathlib import Path
from threading import RLock
from types import ModuleType

import cloudpickle

_ONE_AT_A_TIME = RLock()  # the import path and the streams belong to the whole process


@dataclass(frozen=True)
class Home:
    """A model file's folder. One is open at a time, since two may each have a helper.py."""

    folder: Path

    def modules(self) -> dict[str, ModuleType]:
        """The modules that were imported from this folder, or since it was opened from one within
        it.
        """
        here = {path.name.partition(".")[0] for path in self.folder.glob("*")}
        return {
            name: module
            for name, module in list(sys.modules.items())
            if (top := name.partition(".")[0]) != "calib"
            if (top in here and self._holds(module, top)) or self._is_deeper(name, module)
        }

    def _is_deeper(self, name: str, module: ModuleType) -> bool:
        if _open.home != self or name in _open.imported_before:
            return False
        file = Path(getattr(module, "__file__", None) or "")
        is_installed = file.is_relative_to(sys.base_prefix) or "site-packages" in file.parts
        return file.is_relative_to(self.folder) and not is_installed

    def open(self, afresh: bool = False) -> None:
        if _open.home == self and not afresh:
            return
        _open.close()
        _open.home, _open.imported_before = self, set(sys.modules)
        # For unpickling. At the end of the path, it cannot hide a library from calib.
        sys.path.append(str(self.folder))
        invalidate_caches()

    def send_by_value(self) -> None:
        """Workers then need no copy of the files."""
        for module in self.modules().values():
            if str(getattr(module, "__file__", None) or ".py").endswith(".py"):
                cloudpickle.register_pickle_by_value(module)

    def _holds(self, module: ModuleType, top: str) -> bool:
        places = [getattr(module, "__file__", None) or "", *getattr(module, "__path__", ())]
        return any(place.startswith(str(self.folder / top)) for place in places)

    def __reduce__(self) -> tuple[object, ...]:
        return _opened, (self.folder,)


def _opened(folder: Path) -> Home:
    with _ONE_AT_A_TIME:
        (home := Home(folder)).open()
    return home


@dataclass
class _OpenHome:
    home: Home | None = None
    imported_before: set[str] = field(default_factory=set)

    def close(self) -> None:
        if not self.home:
            return
        for name, module in self.home.modules().items():
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)
            if name not in self.imported_before:
                del sys.modules[name]
        # The last entry is ours. An earlier one is the user's own.
        for k in [k for k, entry in enumerate(sys.path) if entry == str(self.home.folder)][-1:]:
            del sys.path[k]


_open = _OpenHome()


@contextmanager
def users_turn(home: Home | None) -> Iterator[None]:
    """A context for a user's code: its folder comes first in imports, and what it prints goes to
    standard error.
    """
    with _ONE_AT_A_TIME, ExitStack() as stack:
        if home:
            home.open()
            sys.path.insert(0, str(home.folder))
            stack.callback(_leave, str(home.folder), sys.dont_write_bytecode)
            sys.dont_write_bytecode = True  # which would miss an edit within the same second
        with suppress(OSError):  # a process may have no streams
            _flush()
            kept = os.dup(1)
            stack.callback(os.close, kept)
            os.dup2(2, 1)  # for the programs and compiled libraries that it calls
            stack.callback(os.dup2, kept, 1)
            stack.callback(_flush)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _leave(folder: str, dont_write_bytecode: bool) -> None:
    sys.dont_write_bytecode = dont_write_bytecode
    with suppress(ValueError):
        sys.path.remove(folder)


def _flush() -> None:
    if sys.__stdout__ and not sys.__stdout__.closed:
        sys.__stdout__.flush()
    if os.name == "posix":
        _c_library().fflush(None)


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)
