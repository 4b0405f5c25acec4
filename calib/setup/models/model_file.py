"""A user's model file, loaded as Python would load it. This runs the file."""

import ast
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import sha256
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from calib.devices import built_in_model
from calib.errors import InputError, located, suggestion
from calib.files import read_bytes
from calib.formats.fit_file import LARGEST_FIT_FILE, Formulas
from calib.model.base import Model
from calib.model.declared import declared_model
from calib.model.surroundings import Home, users_turn
from calib.model.users_code import FAULTS, UsersCode, told

Named = str | Model | Callable[..., Any]  # a model, as a user gives it
_SPARE_NAME = "__calib_model__"  # for a file that is named like another module


def is_users_model(model: object) -> bool:
    """Whether it is Python code of the user's. Formulas are data."""
    return ":" in model if isinstance(model, str) else not isinstance(model, Formulas)


def load_model(named: Named, folder: Path) -> Model | UsersCode:
    """A Model, ready for use; or a function, which says too little to be one by itself."""
    home, found = _from_file(named, folder) if isinstance(named, str) else (None, named)
    if isinstance(found, Model):
        return declared_model(found, name_of(named), home)
    if not callable(found):
        raise InputError(
            f"model: {str(found)[:40]!r} is no model. Give a name, a function or a calib.Model."
        )
    return UsersCode(home, found)


def name_of(named: Named) -> str:
    """The colon marks it as a user's, even if it is named like a built-in."""
    if isinstance(named, str):
        return named
    return f":{named.name if isinstance(named, Model) else getattr(named, '__name__', '')}"


def whole_model(named: Named) -> Model:
    """One that lists its own quantities, and so needs no fit file."""
    if isinstance(named, str) and ":" not in named:
        return built_in_model(named)
    if isinstance(model := load_model(named, Path()), Model):
        return model
    raise InputError(
        f"{name_of(named).lstrip(':')} is a plain function, whose units and outputs come from a "
        "fit file. Use it in one, or make it a calib.Model."
    )


def source_of(named: str, folder: Path) -> bytes:
    """The file and the neighbours that it imports, at its top or only when it is called."""
    file = (folder / named.rpartition(":")[0]).resolve()
    loaded = (getattr(module, "__file__", None) for module in Home(file.parent).modules().values())
    left, sources = [file, *(Path(path) for path in loaded if path)], {}
    while left:
        if (path := left.pop()) not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for name in _imported(sources[path]):
                left += [file.with_name(f"{name}.py"), *file.parent.glob(f"{name}/**/*.py")]
    return b"\0".join(sources[path] for path in sorted(sources))


def digest_of(named: object, folder: Path) -> str | None:
    """A hash of a model's files, whatever their line endings.

    A function that is passed has none.
    """
    if not (isinstance(named, str) and is_users_model(named)):
        return None
    return sha256(source_of(named, folder).replace(b"\r\n", b"\n")).hexdigest()


def _imported(source: bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # a compiled module
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module:
                yield node.module.partition(".")[0]


def _from_file(named: str, folder: Path) -> tuple[Home, Any]:
    file, _, name = named.rpartition(":")
    with located(file):
        source = read_bytes(folder / file, LARGEST_FIT_FILE)
        path = (folder / file).resolve()
        home = Home(path.parent)
        home.open(afresh=True)
        with users_turn(home):
            defined = vars(_run(source, path))
            home.send_by_value()
        models = {key: x for key, x in defined.items() if callable(x) or isinstance(x, Model)}
        if name not in models:
            raise InputError(f"it has no function or Model '{name}'. {suggestion(name, models)}")
    return home, models[name]


def _run(source: bytes, path: Path) -> ModuleType:
    name = path.stem
    is_spare = name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier()
    spec = spec_from_file_location(_SPARE_NAME if is_spare else name, path)
    module = module_from_spec(spec) if spec else ModuleType(_SPARE_NAME)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look for it there
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except FAULTS as error:
        raise InputError(f"it failed to run ({told(error)}). Mend it.") from None
    finally:
        sys.modules.pop(_SPARE_NAME, None)  # no worker could import that
    return module
