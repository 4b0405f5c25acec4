"""Physics alone: SI arrays in, SI arrays out. A new device is one module and one entry here."""

from calib.models.base import Model
from calib.models.feed import FEED_SYSTEM
from calib.models.injector import INJECTOR
from calib.models.jet_pump import JET_PUMP
from calib.models.pipe import PIPE
from calib.models.regulator import REGULATOR

MODELS: dict[str, Model] = {
    model.name: model for model in (REGULATOR, INJECTOR, FEED_SYSTEM, JET_PUMP, PIPE)
}
