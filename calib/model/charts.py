"""A picture as plain data in SI, so that a model can describe one without drawing it."""

from dataclasses import dataclass
from typing import Any, Literal

Style = Literal["line", "trace", "points", "reference", "share", "shade", "field", "bar"]


@dataclass(frozen=True)
class Axis:
    """One side of a chart."""

    label: str
    unit: str = "1"
    like: str | None = None  # the quantity whose unit in the record this axis takes
    logarithmic: bool = False
    names: tuple[str, ...] = ()  # of the bars at 0, 1, 2 and so on


@dataclass(frozen=True)
class Series:
    """One line, or one set of points, of a chart.

    `y` of shape (sets, points) is the best set followed by draws, which make a 95 % band.
    A "share" is stacked on the shares before it, and "shade" marks the spans where `y` is true.
    A "bar" of length `x` lies at each `y`, after the bars before it.
    """

    label: str
    x: Any
    y: Any
    style: Style = "line"
    level: float | None = None  # its value on the chart's `family` axis, shown by colour
    z: Any = None  # a "field" has shape (y, x), and is drawn with its zero line
    band: Any = None  # the lower and upper ends, where they are not to be taken from draws


@dataclass(frozen=True)
class Chart:
    """A picture for the report, as in `Chart(title, Axis("head", "m"), Axis("flow"), [series])`."""

    title: str
    x: Axis
    y: Axis
    series: list[Series]
    wide: bool = False
    family: Axis | None = None
