"""What a model is, for users too. A steady device needs no name of calib's but these."""

from calib.arrays import Array
from calib.model.base import (
    ANY,
    NEGATIVE,
    NON_NEGATIVE,
    POSITIVE,
    SHARE,
    Guess,
    Law,
    Model,
    Quantity,
    Rule,
    StandIn,
    Values,
    circle_area,
    circle_diameter,
    dimension,
    loss_coefficient,
)
from calib.model.batches import best_set, typical_row
from calib.model.charts import Axis, Chart, Series
from calib.model.tables import DesignTable, Landmarks, Steps
from calib.units import GRAVITY

__all__ = [
    "ANY",
    "GRAVITY",
    "NEGATIVE",
    "NON_NEGATIVE",
    "POSITIVE",
    "SHARE",
    "Array",
    "Axis",
    "Chart",
    "DesignTable",
    "Guess",
    "Landmarks",
    "Law",
    "Model",
    "Quantity",
    "Rule",
    "Series",
    "StandIn",
    "Steps",
    "Values",
    "best_set",
    "circle_area",
    "circle_diameter",
    "dimension",
    "loss_coefficient",
    "typical_row",
]
