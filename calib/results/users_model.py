"""A user's model, named again for a stored set."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.errors import InputError
from calib.formats.parameter_set import StoredSet, split_name
from calib.model.base import Model, Quantity
from calib.model.function import function_model
from calib.noise.terms import is_term
from calib.setup.sources import is_users_model, users_function

UsersModel = str | Callable[..., Any] | None


def users_model_again(stored: StoredSet, named_again: UsersModel) -> Model:
    """A set never causes code to run, so a user's model must be named by the caller."""
    if named_again is None or not is_users_model(named_again):
        raise InputError(
            f"this set is of a user's model ({stored.model}), and loading a set runs no code. "
            'Name the model again: --model my_model.py:function, or model="…" in Python.'
        )
    units = {split_name(name)[0]: entry.unit for name, entry in stored.parameters.items()}
    model = function_model(users_function(named_again, Path()), stored.model, units, stored.units)
    outputs = [name for name in stored.units if name not in model.arguments() and not is_term(name)]
    return replace(model, outputs=tuple(Quantity(name, stored.units[name], "") for name in outputs))
