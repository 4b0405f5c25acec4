"""A user's model, named again for a stored set."""

from dataclasses import replace
from pathlib import Path
from warnings import warn

from calib.errors import InputError
from calib.formats.documents import validate
from calib.formats.fit_file import FitFile
from calib.formats.parameter_set import StoredSet, split_name
from calib.model.base import Model
from calib.model.function import Argument, Form, arguments_of, function_model
from calib.model.users_code import UsersCode
from calib.noise.terms import is_term
from calib.results.stored_units import as_fitted
from calib.setup.models.model_file import Named, digest_of, is_users_model, load_model
from calib.setup.naming.ties import names_in_formulas
from calib.units import parse_unit

UsersModel = Named | None


def users_model_again(stored: StoredSet, named_again: UsersModel) -> Model:
    """A set never causes code to run, so a user's model must be named by the caller."""
    if named_again is None or not is_users_model(named_again):
        raise InputError(
            f"this set is of a user's model ({stored.model}), and loading a set runs no code. "
            'Name the model again: --model my_model.py:function, or model="…" in Python.'
        )
    code = load_model(named_again, Path())
    digests = stored.provenance.code_sha256, digest_of(named_again, Path())
    if all(digests) and digests[0] != digests[1]:
        warn(
            f"{named_again} or one of its helpers has changed since the fit, so the set may not "
            "hold for it. Fit again, unless the change leaves its results as they were.",
            stacklevel=2,
        )
    if not isinstance(code, Model):
        return as_fitted(_of_function(stored, code), stored)
    quantities = code.quantities(stored.parameters)
    of_formulas = _in_formulas(stored) - quantities.keys()
    for name, unit in _units(stored).items():
        if name in of_formulas:
            continue
        if name not in quantities or (
            parse_unit(quantities[name].unit).powers != parse_unit(unit).powers
        ):
            raise InputError(
                f"the set has {name} [{unit}], and the model {code.name.lstrip(':')} does not. "
                f"Name the model that was fitted ({stored.model})."
            )
    is_function = any(isinstance(quantity, Argument) for quantity in quantities.values())
    return as_fitted(code, stored) if is_function else code


def _in_formulas(stored: StoredSet) -> set[str]:
    """The names that the fit file's formulas take, which its model need not know."""
    settings = {"model": stored.model, "data": [{}]} | stored.provenance.settings
    return names_in_formulas(validate(FitFile, settings))


def _units(stored: StoredSet) -> dict[str, str]:
    fitted = {split_name(name)[0]: p.unit for name, p in stored.parameters.items() if not p.knot}
    return {name: unit for name, unit in (stored.units | fitted).items() if not is_term(name)}


def _of_function(stored: StoredSet, code: UsersCode) -> Model:
    forms: dict[str, Form] = dict.fromkeys(stored.text_columns, "word")
    for name, option in stored.options.items():
        forms[split_name(name)[0]] = "json" if option.is_json else "word"
    entries = (*stored.parameters, *stored.options)
    parameters = [name for name, _ in map(split_name, entries) if not is_term(name)]
    units = _units(stored)
    arguments = {
        name: replace(argument, unit=units.get(name, "1"), form=forms.get(name, "number"))
        for name, argument in arguments_of(code, parameters).items()
    }
    outputs = {n: unit for n, unit in stored.units.items() if n not in arguments and not is_term(n)}
    return function_model(code, stored.model, arguments, parameters, outputs)
