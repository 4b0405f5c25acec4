"""The built-in devices. Each is a folder: its equations, its quantities, and a working example."""

from pathlib import Path

from calib.devices.feed.model import FEED_SYSTEM
from calib.devices.injector.model import INJECTOR
from calib.devices.jet_pump.model import JET_PUMP
from calib.devices.pipe.model import PIPE
from calib.devices.regulator.model import REGULATOR
from calib.errors import InputError, suggestion
from calib.model.base import Model

_FOLDERS = {
    "feed": FEED_SYSTEM,
    "injector": INJECTOR,
    "jet_pump": JET_PUMP,
    "pipe": PIPE,
    "regulator": REGULATOR,
}
DEVICES = {model.name: model for model in _FOLDERS.values()}
EXAMPLES = {m.name: Path(__file__).with_name(name) / "example" for name, m in _FOLDERS.items()}


def built_in_model(name: str) -> Model:
    if name not in DEVICES:
        raise InputError(
            f"there is no model '{name}'. {suggestion(name, DEVICES)} "
            'Your own is named as in "my_model.py:function".'
        )
    return DEVICES[name]
