"""Calibrate hydraulic models against test records.

The names listed here are the public interface; the modules behind them may change. They are
loaded on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calib.errors import InputError
from calib.version import __version__

if TYPE_CHECKING:
    from calib.api import (
        ParameterSet,
        Record,
        Result,
        compare,
        equations,
        fit,
        load,
        new,
        read_record,
        simulate,
    )
    from calib.model import Axis, Chart, Guess, Model, Quantity, Rule, Series

__all__ = [
    "Axis",
    "Chart",
    "Guess",
    "InputError",
    "Model",
    "ParameterSet",
    "Quantity",
    "Record",
    "Result",
    "Rule",
    "Series",
    "__version__",
    "compare",
    "equations",
    "fit",
    "load",
    "new",
    "read_record",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'calib' has no attribute '{name}'")
    model = import_module("calib.model")
    return getattr(model if name in model.__all__ else import_module("calib.api"), name)


def __dir__() -> list[str]:
    return __all__
