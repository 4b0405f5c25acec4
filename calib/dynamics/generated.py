"""Compiled code for a user's formulas, kept in the user's cache folder."""

import sys
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType

from calib.dynamics.compiling import REVISION, cache_folder
from calib.files import write_files

PREAMBLE = f"""# Made by calib, revision {REVISION}. It may be deleted.
from calib.dynamics.compiling import compiled, entry_point
from calib.dynamics.lanes import anywhere, filled, square, where
from calib.dynamics.operations import *
from calib.dynamics.roots import is_over, narrowed, opened_search, root_of, trial_of
"""


@cache
def module_of(source: str) -> ModuleType:
    """Numba keeps compiled code only for a module that has a file, so one is written if possible.

    What runs is always `source` itself, never the file's content.
    """
    source = PREAMBLE + source
    name = f"calib_formulas_{sha256(source.encode()).hexdigest()[:24]}"
    try:
        folder = cache_folder()
        file = folder / f"{name}.py"
        if not file.exists():
            write_files(folder, {file.name: source.encode()})
    except (OSError, RuntimeError):  # nowhere to write: compile on each run
        file = Path(f"<{name}>")
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    exec(compile(source, file, "exec"), vars(module))
    return module
