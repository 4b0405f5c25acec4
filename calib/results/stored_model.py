"""The model that a stored set is of."""

from calib.formats.parameter_set import StoredSet
from calib.model.base import Model
from calib.model.built_in import built_in_model
from calib.results.users_model import UsersModel, users_model_again
from calib.setup.sources import is_users_model


def model_of(stored: StoredSet, named_again: UsersModel = None) -> Model:
    if is_users_model(stored.model):
        return users_model_again(stored, named_again)
    return built_in_model(stored.model)
