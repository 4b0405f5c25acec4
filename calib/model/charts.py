"""A picture as plain data in SI, so that a model can describe one without drawing it."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Axis:
    label: str
    unit: str = "1"
    like: str | None = None  # the quantity whose unit in the record this axis takes
    logarithmic: bool = False


@dataclass(frozen=True)
class Series:
    """`y` of shape (sets, points) is the best set followed by draws, which make a 95 % band.

    A "share" is stacked on the shares before it, and "shade" marks the spans where `y` is true.
    """

    label: str
    x: Any
    y: Any
    style: Literal["line", "trace", "points", "reference", "share", "shade", "field"] = "line"
    level: float | None = None  # its value on the chart's `family` axis, shown by colour
    z: Any = None  # a "field" has shape (y, x), and is drawn with its zero line
    band: Any = None  # the lower and upper ends, where they are not to be taken from draws


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: list[Series]
    wide: bool = False
    family: Axis | None = None
