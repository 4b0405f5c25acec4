"""A fit that is given as an lmfit.Model and its Parameters, put in a fit file's terms."""

import inspect
import re
import sys
from collections.abc import Mapping
from math import isfinite
from typing import TYPE_CHECKING, Any

from calib.errors import InputError

if TYPE_CHECKING:
    import lmfit

OUTPUT = "y"  # lmfit's models do not name theirs


def without_lmfit(source: Mapping[str, Any]) -> Mapping[str, Any]:
    """The same fit, with a plain function and plain entries."""
    if not (lmfit := sys.modules.get("lmfit")):  # then nothing of it can be here
        return source
    model, parameters = source.get("model"), source.get("parameters")
    if isinstance(model, lmfit.Model):
        if not parameters:
            raise InputError("parameters: none are given. Pass model.make_params(...).")
        source = {**source, "model": _Function(model, parameters)}
    if isinstance(parameters, lmfit.Parameters):
        needed = _needed(source["model"], parameters)
        entries = {name: _entry(p) for name, p in parameters.items() if name in needed}
        source = {**source, "parameters": entries}
    return source


class _Function:
    """Takes the independent variables and the parameters by name, as calib calls a function."""

    def __init__(self, model: "lmfit.Model", given: Mapping[str, object]) -> None:
        self.model, self.__name__ = model, model.name
        # A variable that has a value already, such as a step's form, is an option of the model.
        options = {name for part in model.components for name in _options(part)}
        inputs = [name for name in model.independent_vars if name not in options]
        own = [part.prefix + name for part in model.components for name in _arguments(part)]
        self.parameters = [name for name in dict.fromkeys(own) if name in given]
        self.__signature__ = inspect.Signature(
            [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY)
                for name in dict.fromkeys([*inputs, *self.parameters])
            ]
        )

    def __call__(self, **values: Any) -> dict[str, Any]:
        return {OUTPUT: self.model.eval(**values)}


def _options(part: "lmfit.Model") -> list[str]:
    signature = inspect.signature(part.func).parameters.values()
    return [*part.opts, *(p.name for p in signature if isinstance(p.default, str | bool | None))]


def _arguments(part: "lmfit.Model") -> list[str]:
    """The arguments of one component's function.

    Its other parameters, such as fwhm, follow from these.
    """
    signature = inspect.signature(part.func).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.values())
    names = [name.removeprefix(part.prefix) for name in part.param_names]
    return [name for name in names if takes_any or name in signature]


def _needed(model: "lmfit.Model", parameters: "lmfit.Parameters") -> set[str]:
    """The parameters that the model takes, and those that their constraints take."""
    if not isinstance(model, _Function):
        return set(parameters)
    needed, left = set(), list(model.parameters)
    while left:
        if (name := left.pop()) in parameters and name not in needed:
            needed.add(name)
            left += re.findall(r"[^\W\d]\w*", parameters[name].expr or "")
    return needed


def _entry(p: "lmfit.Parameter") -> Any:
    if p.expr:  # lmfit holds a constrained value within its bounds too
        formula = f"max({p.expr}, {float(p.min)!r})" if isfinite(p.min) else p.expr
        return {"equals": f"min({formula}, {float(p.max)!r})" if isfinite(p.max) else formula}
    if not isfinite(p.value):
        raise InputError(f"parameters.{p.name}: it has no value. Give it one to start from.")
    if not p.vary:
        return float(p.value)
    bounds = {"range": [float(p.min), float(p.max)]} if isfinite(p.min) or isfinite(p.max) else {}
    return {"start": float(p.value), **bounds}
