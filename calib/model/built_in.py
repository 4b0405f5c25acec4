"""The models that come with calib."""

from functools import cache

from calib.errors import InputError, suggestion
from calib.model.base import Model
from calib.plugins import device_modules


@cache
def built_in_models() -> dict[str, Model]:
    return {module.MODEL.name: module.MODEL for module in device_modules("model")}


def built_in_model(name: str) -> Model:
    if name not in built_in_models():
        raise InputError(
            f"there is no model '{name}'. {suggestion(name, built_in_models())} "
            'Your own is named as in "my_model.py:function".'
        )
    return built_in_models()[name]
