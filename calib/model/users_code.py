"""Calling a user's code, which may print, raise, exit or return anything."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from sysconfig import get_paths
from traceback import extract_tb
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.model.base import PARTS, Values
from calib.model.batches import batch_size
from calib.model.failures import Failures, NoSolution, note
from calib.model.surroundings import Home, users_turn

FAULTS = (Exception, SystemExit)  # all but Ctrl-C
LONGEST_MESSAGE = 300  # a failed program's may hold its whole log
_LIBRARIES = (
    *(get_paths()[kind] for kind in ("stdlib", "purelib", "platlib")),
    f"{Path(__file__).parents[1]}{os.sep}",
    "<frozen",
)


@dataclass(frozen=True)
class UsersCode:
    home: Home | None  # first, so that a worker opens it before it unpickles the function
    function: Callable[..., Any]


class BadResult(Exception):
    """What the code returned is of no use."""


def set_by_set(evaluate: Callable[[Values], dict[str, Array]], v: Values) -> dict[str, Array]:
    """Evaluate each set of a batch by itself.

    One that fails is counted, and gets NaN and no flags.
    """
    sets, rows = batch_size(v), row_count(v)
    results: dict[str, Array] = {}
    failed = Failures()
    for k in range(sets):
        one = {name: x[k % len(x)][None] if np.ndim(x) == 2 else x for name, x in v.items()}
        try:
            found = evaluate(one)
        except FAULTS as error:
            failed.count += 1
            failed.example = failed.example or f"{told(error)}{at_values(one)}"
            continue
        for name, x in found.items():
            if name not in results:
                is_flag = np.asarray(x).dtype == bool
                results[name] = np.full((sets, rows), False if is_flag else np.nan)
            results[name][k] = x
    note(failed)
    if failed.count == sets:
        raise NoSolution(failed.example)
    return results


def row_count(v: Values) -> int:
    return max((np.shape(x)[-1] for x in v.values() if np.ndim(x)), default=1)


def as_results(returned: object) -> Mapping[str, Any]:
    if not isinstance(returned, Mapping):
        raise BadResult("it must return a dict, {output name: array}")
    parts = {
        f"{name}_{part}": function(value)
        for name, value in returned.items()
        if isinstance(value, complex | np.ndarray) and np.iscomplexobj(value)
        for part, function in PARTS.items()
    }
    return {**parts, **returned} if parts else returned


def as_numbers(name: str, returned: object, shape: tuple[int, ...]) -> Array:
    """One result, which must broadcast to `shape`. A complex number is no solution."""
    try:
        values = np.asarray(returned)
        values = np.array(values.tolist()) if values.dtype == object else values
    except ValueError:
        raise BadResult(f"'{name}' has rows of different lengths") from None
    if values.dtype.kind not in "biufc":
        raise BadResult(f"'{name}' is not numbers, but {' '.join(repr(returned).split())[:40]}")
    fits = all(size in (1, n) for size, n in zip(values.shape[::-1], shape[::-1], strict=False))
    # A solver that stops at once leaves one row, which must not pass for a constant.
    if (
        not fits
        or values.ndim > len(shape)
        or (len(shape) == 1 and values.shape not in ((), shape))
    ):
        raise BadResult(f"'{name}' has shape {values.shape}, not {shape}")
    if values.dtype.kind == "c":
        return np.where(values.imag == 0, values.real, np.nan)
    return values.astype(float, copy=False)


def told(error: BaseException) -> str:
    """The error, with the last line of the user's own that it passed."""
    if isinstance(error, BadResult):
        return str(error)
    frames = extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
    # By function, since code that was sent to a worker no longer knows its file.
    place = f" in line {own[-1].lineno}, in {own[-1].name}" if own else ""
    message = " ".join(str(error).split())[:LONGEST_MESSAGE]
    if isinstance(error, SystemExit):
        message = f"it called sys.exit({message})"
    if re.search("arrays can be converted|truth value of an array", message):
        message += "; columns are arrays, so use NumPy's functions"
    if re.search("'float' object cannot be interpreted|must be integers", message):
        message += " (for a whole number, annotate it as int)"
    return f"{type(error).__name__}{place}: {message}"


def at_values(one: Values) -> str:
    """The fitted values of one set."""
    fitted = [f"{name} = {x.item():.6g}" for name, x in one.items() if np.shape(x) == (1, 1)]
    return f", at {listing(fitted, 20)}" if fitted else ""


@dataclass(frozen=True)
class Part(UsersCode):
    """One of a Model's other functions. A fault in it is the user's to mend, and not calib's."""

    name: str

    def __call__(self, *arguments: Any) -> Any:
        with users_turn(self.home):
            try:
                return self.function(*arguments)
            except InputError:
                raise
            except FAULTS as error:
                raise InputError(
                    f"the model's {self.name} failed ({told(error)}). Mend it."
                ) from None
