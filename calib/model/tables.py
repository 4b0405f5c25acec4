"""What a device declares so that calib can make its field's own tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from calib.model.base import Quantity


@dataclass(frozen=True)
class Landmarks:
    """What holds for a whole curve or run: its peak, its shut-off point, its frequency."""

    along: str  # the input that runs along the curve, which `find` is not given
    quantities: tuple["Quantity", ...]
    find: Callable[[Mapping[str, Any]], dict[str, Any]]  # any value may have shape (sets, rows)
    # For a setting, the output whose readings show over what range it was tested.
    swept: Mapping[str, str] = field(default_factory=dict)
    # From which names a table of landmarks has, the entries that its `columns` gets by default.
    columns: Callable[[Callable[[str], bool]], Mapping[str, Any]] = lambda _: {}


class Steps(NamedTuple):
    """`about` so many values within a span in SI, which are round in the unit that is shown."""

    low: float
    high: float
    about: int = 8


@dataclass(frozen=True)
class DesignTable:
    """A prediction over a grid. An input that is left out stays in the middle of its range."""

    title: str
    over: Mapping[str, Steps | Sequence[float]]  # with the wanted result, if there is one
    show: tuple[str, ...]  # all results, if there are none
    solve: str | None = None  # as --solve takes it, in SI
    is_matrix: bool = False  # the first of `over` runs down the side, the second across the top
    of_landmarks: bool = False
    units: tuple[str, ...] = ()  # as --unit takes them
    note: str = ""
