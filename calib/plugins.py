"""Finding the devices. Nothing else in calib knows their names."""

from importlib import import_module
from pathlib import Path
from types import ModuleType


def device_modules(name: str) -> list[ModuleType]:
    """The module of this name in each device's folder that has one."""
    files = sorted(Path(__file__).parent.glob(f"devices/*/{name}.py"))
    return [import_module(f"calib.devices.{file.parent.name}.{name}") for file in files]
