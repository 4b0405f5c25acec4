"""Physics alone: SI arrays in, SI arrays out. A new device is one module and one entry here."""

from calib.devices.feed.model import FEED_SYSTEM
from calib.devices.injector.model import INJECTOR
from calib.devices.jet_pump.model import JET_PUMP
from calib.devices.pipe.model import PIPE
from calib.devices.regulator.model import REGULATOR
from calib.model.base import Model

MODELS: dict[str, Model] = {
    model.name: model for model in (REGULATOR, INJECTOR, FEED_SYSTEM, JET_PUMP, PIPE)
}
