"""The model that a fit file asks for."""

from pathlib import Path

from calib.formats.fit_file import FitFile
from calib.model.base import Model
from calib.model.built_in import built_in_model
from calib.setup.record_set import Records
from calib.setup.sources import is_users_model
from calib.setup.users_model import users_model


def chosen_model(spec: FitFile, folder: Path, records: Records) -> Model:
    if is_users_model(spec.model):
        return users_model(spec, folder, records)
    return built_in_model(str(spec.model))
