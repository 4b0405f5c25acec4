"""What a model is: named quantities, and a function from SI arrays to SI arrays.

A model is called with a batch of parameter sets at once. Each value is a number, a column of
shape (rows,) or a batch of shape (sets, 1), and each result broadcasts to (sets, rows).
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from sys import float_info
from typing import Any, Literal

import numpy as np

from calib.arrays import Array, Numeric
from calib.formulas.equations import Equations
from calib.model.charts import Chart
from calib.model.tables import DesignTable, Landmarks

Values = Mapping[str, Any]
Span = tuple[float, float]

ANY: Span = (-inf, inf)
POSITIVE: Span = (float_info.min, inf)
NEGATIVE: Span = (-inf, -float_info.min)
NON_NEGATIVE: Span = (0.0, inf)
SHARE: Span = (0.0, 1.0)
# A complex result NAME is read as NAME_gain and so on.
PARTS: dict[str, Any] = {"gain": np.abs, "phase": np.angle, "real": np.real, "imag": np.imag}
WANTED = "outputs wanted"  # a key among a solver's values, which no quantity can be named


class ModelError(Exception):
    """The model cannot work with what it was given, whatever its parameters."""


@dataclass(frozen=True)
class Quantity:
    """One input, parameter or result of a model.

    Example:
        Quantity("coefficient", "1", "of discharge", range=(0.2, 0.8), start=0.4)
    """

    name: str
    unit: str
    """In SI, and `"1"` for a pure number. Records may use any unit of that dimension."""
    meaning: str = ""
    limits: Span = ANY
    """What is physically possible."""
    range: Span | None = None
    """Where a fit looks, unless the fit file says."""
    start: float | None = None
    """Where it begins."""
    default: float | str | None = None
    """Its value if none is given."""
    if_absent: str | None = None
    """In words, what the model does without it. This makes it optional."""
    choices: tuple[str, ...] = ()
    """The words of an option."""
    datum: Literal["gauge", "absolute"] | None = None
    """`"gauge"` or `"absolute"`, for a pressure. A value marked as the other is converted."""
    instant: bool = False  # a moment on the record's clock
    words: tuple[str, ...] = ()  # that may stand in place of a number
    wraps: bool = False  # an angle whose readings may be off by whole turns
    liquid: Literal["stock", "mixture"] | None = None
    """For a flow that may be weighed: `"stock"` if the parameter `density_ratio` applies to it, and
    `"mixture"` if it does so in part.
    """

    @cached_property
    def required(self) -> bool:
        return self.default is None and self.if_absent is None


@dataclass(frozen=True)
class Rule:
    """A condition among quantities, such as that a nozzle fits inside its chamber."""

    names: tuple[str, ...]
    holds: Callable[..., Any]
    cure: str


@dataclass(frozen=True)
class StandIn:
    """What users have in place of a quantity, such as a diameter for an area."""

    quantity: Quantity
    replaces: str
    formula: str | None = None  # of what it replaces; none for a derived quantity that is read


@dataclass(frozen=True)
class Knots:
    """The values along an unknown curve, fitted under a Gaussian prior of mean zero."""

    names: tuple[str, ...]
    unit: str
    start: Array
    covariance: Array
    needs_fixed: tuple[str, ...] = ()  # quantities that the knots stand in for
    is_drift: bool = False  # the curve takes the place of process noise


@dataclass(frozen=True)
class Guess:
    """A start that is read off the record, with the range that goes with it."""

    start: float
    range: Span


@dataclass(frozen=True)
class Law:
    unit: str
    variables: Mapping[str, str]  # what it may take besides parameters, with their units
    usual: str  # the device's own, as a formula


@dataclass(frozen=True)
class Neglected:
    """An effect that a model leaves out unless the fit file states `key`. Its size is our guess."""

    key: str
    usual: str  # in words
    change: Callable[[Values], float]  # of the quantity `through`, that would have the same effect
    settled_by: str  # the value that says that it is absent
    through: str = ""  # `key` itself, if empty
    # What, in the readings themselves, only this effect can cause; and the cure.
    sign: Callable[[Values, Values], tuple[str, str] | None] | None = None


@dataclass(frozen=True)
class Disturbance:
    """A source of process noise. Its usual size only centres a wide prior."""

    name: str
    unit: str
    meaning: str
    usual_sd: Callable[[Values], float]
    usual_cycles: float  # its correlation time


@dataclass(frozen=True)
class Dynamics:
    """A model's differential equations, as the filter needs them."""

    states: Callable[[Values], int]
    kernel: Callable[[Values], Callable[..., object]]  # `run_filter`, compiled with the equations
    constants: Callable[[Values], Array]  # (sets, constants)
    disturbances: tuple[Disturbance, ...]
    drive: Callable[[Values, Array], Array]  # what is known to act: (sets, times, any)
    fastest_rate: Callable[[Values], float]  # which limits the step
    first_state: tuple[str, ...] = ()  # the parameters that set it, and have defaults
    # The time from which a record can be followed, if that is not its first.
    opens_at: Callable[[Array, Values], float | None] | None = None
    filter_misses_switches: bool = False  # its steps do not stop at them


def nothing(*_: object) -> dict[str, Any]:
    return {}


def _none(*_: object) -> list[Any]:
    return []


@dataclass(frozen=True)
class Model:
    """A model that declares its quantities, so that calib can check units and supply defaults.

    It needs the first six fields. The others are optional, and those with a comment in place of a
    docstring serve the built-in devices. Their order is released, so a new one goes last.

    Example:
        flow, head = Quantity("flow", "m^3/s"), Quantity("head", "m")
        c = Quantity("c", "1", start=1.0)
        Model("weir", "A weir", [head], [c], [flow], lambda v: {"flow": v["c"] * v["head"] ** 1.5})
    """

    name: str
    summary: str
    inputs: tuple[Quantity, ...]
    """What varies from row to row. One named `time` makes the model a time series."""
    parameters: tuple[Quantity, ...]
    outputs: tuple[Quantity, ...]
    evaluate: Callable[[Values], dict[str, Array]]
    """Gives every output and flag, with NaN where there is no solution. Each value is a number, a
    column of shape (rows,) or sets of shape (sets, 1). Each result broadcasts to (sets, rows).
    """
    flags: Mapping[str, str] = field(default_factory=dict)
    """Each flag's wording."""
    faults: tuple[str, ...] = ()
    """The flags under which the equations do not hold."""
    rules: tuple[Rule, ...] = ()
    """Conditions, as in `Rule(("throat", "bore"), operator.lt, "the throat must be smaller")`."""
    needs: Callable[[Values], Collection[str]] = _none  # optional ones that the options require
    derived: tuple[Quantity, ...] = ()
    derive: Callable[[Values], dict[str, Array]] = nothing
    """Gives the `derived` quantities from the values and the outputs."""
    charts: Callable[[Values, Values], list[Chart]] = _none
    """Gives the report's `Chart`s from the values (the best set, then draws) and the readings."""
    is_cheap: bool = True
    """`False` if a batch takes much longer than one set. Fewer draws are then run."""
    step: float = 6e-6
    """The relative step of a derivative. A numerical solution needs a larger one."""
    rough: Mapping[str, float] = field(default_factory=dict)  # quicker settings, for no derivatives
    guess: Callable[[Values, Values], dict[str, Guess]] = nothing
    """Gives `{name: Guess(start, range)}` from the values and the readings."""
    implied: Callable[[Values], dict[str, float]] = nothing  # defaults that a record sets
    knots: Callable[[Values], list[Knots]] = _none  # of the curves that it fits in time
    replaceable: Mapping[str, Law] = field(default_factory=dict)  # by a user's formulas
    of_laws: frozenset[str] = frozenset()  # the parameters that only those laws take
    laws: Mapping[str, str] = field(default_factory=dict)  # the user's own that it rests on
    remarks: tuple[str, ...] = ()  # warnings for whoever fits it
    dynamics: Dynamics | None = None  # without them there is no state to filter
    # Further parameters that the given names call for, such as those of a second pulse.
    repeated: Callable[[Collection[str]], list[Quantity]] = _none
    repeated_example: tuple[str, ...] = ()  # names that call for the first of them
    stand_ins: tuple[StandIn, ...] = ()
    """What users may give instead: `StandIn(Quantity("d", "m"), "area", "pi / 4 * d**2")`. With no
    formula, a derived quantity that is read in place of an output.
    """
    of_run: tuple[str, ...] = ("initial_",)
    """How the names begin that belong to one run in time, and not to the device."""
    settings: tuple[str, ...] = ()
    """The parameters that only steer the solver, the fit or a check."""
    operating_point: tuple[str, ...] = ()
    """The parameters that say where a run's coefficients hold."""
    landmarks: Landmarks | None = None
    """What holds for a whole curve, such as its peak."""
    tables: Callable[[Values, Mapping[str, Span]], list[DesignTable]] = _none
    """Gives the field's own `DesignTable`s from the best values and the tested ranges."""
    assumptions: tuple[str, ...] = ()
    """For the report: whose equations they are, and what they take for granted."""
    neglected: tuple[Neglected, ...] = ()
    # Defaults that rest on the values at the start, and then stay as they are throughout a fit.
    settle: Callable[[Values], dict[str, float]] = nothing
    # The equations under the options among the values. A plain Python function has none.
    equations: Callable[[Values], Equations] | None = None
    solved_ties: Mapping[str, str] = field(default_factory=dict)  # that take its own results

    @cached_property
    def is_time_series(self) -> bool:
        return any(quantity.name == "time" for quantity in self.inputs)

    def arguments(self, given: Collection[str] = ()) -> dict[str, Quantity]:
        """The inputs and parameters, by name."""
        others = (s.quantity for s in self.stand_ins if s.formula and s.quantity.name in given)
        return self._arguments | {q.name: q for q in (*others, *self.repeated(given))}

    def is_of_run(self, name: str) -> bool:
        return self.is_time_series and name.startswith(self.of_run)

    def ties(self, given: Collection[str]) -> dict[str, str]:
        """The formula of each quantity that one of those `given` stands in for."""
        return {
            s.replaces: s.formula for s in self.stand_ins if s.formula and s.quantity.name in given
        }

    def measuring(self, names: Collection[str]) -> "Model":
        """This model, with those of the names that it derives moved among its outputs."""
        read = tuple(q for q in self.derived if q.name in names)
        if not read:
            return self
        derived = tuple(q for q in self.derived if q not in read)
        return replace(
            self, outputs=(*self.outputs, *read), derived=derived, evaluate=self.run_in_full
        )

    def of_landmarks(self) -> "Model":
        """A steady model whose outputs are this one's landmarks."""
        return self._of_landmarks

    @cached_property
    def _of_landmarks(self) -> "Model":
        assert self.landmarks
        return replace(
            self,
            inputs=()
            if self.is_time_series
            else tuple(q for q in self.inputs if q.name != self.landmarks.along),
            outputs=self.landmarks.quantities,
            evaluate=self.landmarks.find,
            **dict.fromkeys(("derive", "guess", "implied"), nothing),  # type: ignore[arg-type]
            **dict.fromkeys(("charts", "knots"), _none),  # type: ignore[arg-type]
            flags={},
            derived=(),
            is_cheap=True,
            dynamics=None,
            equations=None,
        )

    def tabulating(self, names: Collection[str]) -> "Model":
        """A steady model whose outputs are those of this one's landmarks that are named."""
        outputs = tuple(q for q in self._of_landmarks.outputs if q.name in names)
        return replace(self._of_landmarks, outputs=outputs, landmarks=None)

    def quantities(self, given: Collection[str] = ()) -> dict[str, Quantity]:
        return self.arguments(given) | {q.name: q for q in (*self.outputs, *self.derived)}

    def with_defaults(self, values: Values) -> dict[str, Any]:
        arguments = self.arguments(values).values()
        return {q.name: q.default for q in arguments if q.default is not None} | dict(values)

    @cached_property
    def _arguments(self) -> dict[str, Quantity]:
        return {q.name: q for q in (*self.inputs, *self.parameters)}

    def run(self, values: Values) -> dict[str, Array]:
        """Evaluate. Having no solution is an ordinary outcome, so it raises no warning."""
        with np.errstate(all="ignore"):
            return self.evaluate(values)

    def run_in_full(self, values: Values) -> dict[str, Array]:
        results = self.run(values)
        with np.errstate(all="ignore"):
            return results | self.derive({**values, **results})


def loss_coefficient(name: str, meaning: str, default: float, most: float = 5.0) -> Quantity:
    return Quantity(name, "1", meaning, NON_NEGATIVE, (0.0, most), default or 0.1, default)


def dimension(name: str, unit: str, meaning: str, start: float) -> Quantity:
    """A length or an area. It has no default; `start` is typical of a laboratory."""
    return Quantity(name, unit, meaning, POSITIVE, (start / 100, start * 100), start)


def circle_area(diameter: Numeric) -> Any:
    return np.pi / 4 * diameter**2


def circle_diameter(area: Numeric) -> Numeric:
    return np.sqrt(4 / np.pi * area)
