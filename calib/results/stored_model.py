"""The model that a stored set is of."""

from calib.devices import built_in_model
from calib.errors import InputError
from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.parser import parse
from calib.formulas.values import CONSTANTS
from calib.model.base import Model, Quantity
from calib.model.own_laws import with_own_laws
from calib.model.solved_ties import taking_results, with_solved_ties
from calib.model.written import Written, written_model
from calib.results.named_again import UsersModel, users_model_again
from calib.results.stored_units import as_fitted
from calib.setup.models.model_file import is_users_model


def model_of(stored: StoredSet, named_again: UsersModel = None) -> Model:
    model = plain_model(stored, named_again)
    if model.solved_ties or not (ties := taking_results(model, stored.ties)):
        return model
    own = model.quantities([each.quantity.name for each in model.stand_ins])
    others = {name for text in ties.values() for name in parse(text).names} - {*own, *ties}
    units = {split_name(name)[0]: entry.unit for name, entry in stored.parameters.items()}
    columns = {tested.name: tested.unit for tested in stored.ranges if tested.name not in units}
    parameters, inputs = (
        [Quantity(name, unit) for name, unit in each.items() if name in others]
        for each in (units, columns)
    )
    return with_solved_ties(model, ties, parameters, inputs)


def plain_model(stored: StoredSet, named_again: UsersModel = None) -> Model:
    """The set's model, without the ties that take its own results."""
    if stored.formulas:
        return as_fitted(_of_formulas(stored, Written(stored.formulas)), stored)
    if is_users_model(stored.model):
        return users_model_again(stored, named_again)
    model = built_in_model(stored.model)
    units = {split_name(name)[0]: entry.unit for name, entry in stored.parameters.items()}
    given = {name: unit for name, unit in units.items() if name not in model.arguments(units)}
    return with_own_laws(model, stored.laws, given)


def as_measured(stored: StoredSet, model: Model) -> Model:
    """The model with what the records measured as its outputs, if they gave derived quantities."""
    read = stored.noise_laws.keys()
    if model.is_time_series and model.landmarks and not read & {q.name for q in model.outputs}:
        return model.tabulating(read)
    return model.measuring(read)


def _of_formulas(stored: StoredSet, written: Written) -> Model:
    units = {split_name(name)[0]: entry.unit for name, entry in stored.parameters.items()}
    inputs = {name: stored.units[name] for name in written.names if name in stored.units}
    parameters = {n: units[n] for n in written.names if n in units and n not in inputs}
    parameters |= {n: "1" for n in written.names if n in stored.ties and n not in {*inputs, *units}}
    for name in set(written.names) - {*inputs, *parameters, *CONSTANTS}:
        raise InputError(f"the set's formulas take {name}, which it does not hold. Fit it again.")
    outputs = {name: stored.units.get(name, "1") for name in written.outputs}
    return written_model(written, inputs, parameters, outputs)
