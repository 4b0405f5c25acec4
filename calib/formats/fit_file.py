"""The fit file's schema. Values stay as written here; calib.setup gives them their units."""

import json
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PositiveInt,
    PrivateAttr,
    Tag,
    WithJsonSchema,
    model_validator,
)

from calib.errors import InputError
from calib.files import MEGABYTE
from calib.formats.documents import read_document, validate
from calib.formats.plus_minus import parted
from calib.noise.laws import TailsName
from calib.units.conversions import unit_of_value
from calib.units.readings import is_per_cent

LARGEST_FIT_FILE = 2 * MEGABYTE


def _number_or_text(value: Any) -> Any:
    if isinstance(value, bool) or not (isinstance(value, str) or hasattr(value, "__float__")):
        raise ValueError('it should be a number, or text with a unit such as "7 mm"')
    return value


Amount = Annotated[float | str, BeforeValidator(_number_or_text)]
Heading = str | PositiveInt
Kind = Literal["measured", "published", "synthetic", "unstated"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Prior(Section):
    normal: tuple[Amount, Amount] | None = None
    """The mean and the standard deviation."""
    lognormal: tuple[Amount, Annotated[float, Field(gt=0)]] | None = None
    """The median, and the standard deviation of the logarithm."""
    source: str | None = Field(None, alias="from")
    """The parameter set of an earlier calibration."""
    name: str | None = None
    """The parameter's name in that set, if it differs."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(kind is not None for kind in (self.normal, self.lognormal, self.source)) != 1:
            raise ValueError("give exactly one of normal, lognormal and from")
        return self


def _parting(given: Any, **sds: str) -> Any:
    """Each key's value with ±, as the value and the sd under its own key."""
    for key, of_sd in sds.items() if isinstance(given, Mapping) else ():
        if parts := parted(given.get(key)):
            given = {**given, key: parts[0], of_sd: parts[1]}
        elif is_per_cent(unit_of_value(given.get(of_sd))):  # it means what it would after ±
            parts = parted(f"{given.get(key)} ± {given[of_sd]}")
            given = {**given, of_sd: parts[1]} if parts and parts[1] else given
    return given


def _counted_from_one(heading: Any) -> Any:
    if heading == 0 and heading is not False:
        raise ValueError("positions count from 1")
    return heading


def _a_correlation(value: Any) -> Any:
    if isinstance(value, float | int) and not 0 <= value <= 1:
        raise ValueError("a correlation lies from 0 to below 1, and true fits it")
    return value


class Free(Section):
    """A quantity to be fitted."""

    start: Amount | None = None
    range: tuple[Amount, Amount] | None = None
    per: str | None = None
    """A label column, or "record": one copy is fitted for each of its values."""
    prior: Prior | None = None
    sd: Amount | None = None
    """Makes start a stated value with this standard deviation; "15 ± 0.05 mm" is short for both."""
    scatter: Amount | None = None
    """With per: "fit", or the sd of the copies about their type's mean."""
    equals: str | None = None
    """A formula of other quantities, which gives this one."""
    at_least: str | None = None
    at_most: str | None = None
    """A formula of other quantities, which limits this one."""
    curve: str | None = None
    """Makes it an unknown smooth function of this formula, such as an input's name."""
    log: bool | None = None
    """With curve: the smooth function is its logarithm, which keeps its sign."""

    @model_validator(mode="before")
    @classmethod
    def _with_sd(cls, given: Any) -> Any:
        return _parting({"start": given} if parted(given) else given, start="sd")

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.equals is not None and sum(value is not None for _, value in self) > 1:
            raise ValueError("equals gives the value outright, so it takes no other key")
        others = {key for key, value in self if value is not None} - {"curve", "start", "log"}
        if self.curve is not None and others:
            raise ValueError("curve goes with start and log alone")
        if self.log is not None and self.curve is None:
            raise ValueError("log goes with curve")
        if self.sd is not None and (self.start is None or self.prior or self.scatter is not None):
            raise ValueError("sd goes with start, and with neither prior nor scatter")
        if self.scatter is not None and not self.per:
            raise ValueError('scatter is between units, so name their column, as in per = "unit"')
        return self


class FromColumn(Section):
    column: Heading


def _form(value: Any) -> str:
    if isinstance(value, FromColumn) or (isinstance(value, Mapping) and "column" in value):
        return "<column>"
    is_stated = (parts := parted(value)) and parts[1]
    return "<free>" if isinstance(value, Mapping | Free) or is_stated else "<fixed>"


def _without_zero_sd(value: Any) -> Any:
    return parts[0] if (parts := parted(value)) and not parts[1] else value


_Fixed = Annotated[Amount, BeforeValidator(_without_zero_sd), Tag("<fixed>")]
_Free = Annotated[Free, Tag("<free>")]
Entry = Annotated[
    _Fixed | _Free, Discriminator(lambda value: _form(value).replace("column", "free"))
]


def _as_json(value: Any) -> Any:
    """A list is stored with the result, so it may hold only what JSON can."""
    try:
        return json.loads(json.dumps(value, allow_nan=False, default=lambda x: x.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise ValueError("a list may hold only finite numbers, words, true and false") from None


def _form_of_setting(value: Any) -> str:
    if isinstance(value, bool):
        return "<switch>"
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return "<list>" if is_list else _form(value).replace("column", "free")


# A user's function may also take true, false or a list.
Setting = Annotated[
    _Fixed
    | _Free
    | Annotated[bool, Tag("<switch>")]
    | Annotated[list[Any], BeforeValidator(_as_json), Tag("<list>")],
    Discriminator(_form_of_setting),
]
NoiseEntry = Annotated[
    _Fixed | _Free | Annotated[FromColumn, Tag("<column>")], Discriminator(_form)
]


Switchable = Annotated[
    _Fixed | _Free | Annotated[Literal[False], Tag("<off>")],
    Discriminator(
        lambda value: "<off>" if value is False else _form(value).replace("column", "free")
    ),
]


class LowPass(Section):
    cutoff: Amount
    """The frequency at which it passes half the power."""
    order: Annotated[int, Field(ge=1, le=8)]
    kind: Literal["butterworth", "bessel"] = "butterworth"


class Noise(Section):
    sigma: NoiseEntry | None = None
    relative: NoiseEntry | None = None
    """The standard deviation as a share of the model's value."""
    accuracy: Amount | None = None
    """A data sheet's limit on an error that all readings share: "1.5 %", "0.5 % of 10 bar"."""
    tails: TailsName = "normal"
    correlated: Annotated[
        bool | Annotated[float, Field(ge=0, lt=1)], BeforeValidator(_a_correlation)
    ] = False
    """AR(1): true fits the correlation of neighbouring readings, and a number fixes it."""
    log: bool = False
    """sigma applies to the logarithm."""
    wraps: bool | None = None
    """An angle that may be off by whole turns, as a phase is. By default the record decides."""
    clipped_below: Amount | None = None
    clipped_above: Amount | None = None
    offset: Entry | None = None
    """The sensor reads gain × truth + offset."""
    gain: Entry | None = None
    lag: Switchable | None = None
    """The sensor's time constant. By default calib decides."""
    delay: Switchable | None = None
    """How much later this channel shows an event than the record's clock has it."""
    tones: list[Amount] | Literal["fit", False] | None = None
    """The nominal frequencies that the readings pick up. By default calib decides."""
    anti_alias: LowPass | None = None
    """The filter in front of the logger."""


class Process(Section):
    noise: bool | Literal["fit"] | dict[str, Amount] | None = None
    """Whether the bench is shaken at random, or by how much. By default calib decides."""


class Layout(Section):
    """How to read a file. Whatever is left out is guessed. Rows count from 1."""

    sheet: Heading | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(pattern=r"^([^\r\n\"]|tab|space)$")] | None = None
    decimal: Literal[".", ","] | None = None
    header_rows: list[PositiveInt] | None = None
    """The rows that hold headings and units; [] for none."""
    first_row: PositiveInt | None = None
    last_row: PositiveInt | None = None
    missing: list[str | float] = []
    """Further marks for a missing value, such as -9999."""
    fill_down: list[Heading] = []
    """Columns whose empty cells repeat the cell above."""
    section: str | None = None
    """The name of a label column to be made from the captions between rows."""
    day_first: bool | None = None
    time_start: Amount | None = None
    time_step: Amount | None = None
    """Makes a time column, in place of the file's."""


class Linear(Section):
    """value = gain × reading + offset, with the reading in its column's own unit."""

    gain: Amount = 1.0
    offset: Amount = 0.0
    table: str | None = None
    """In place of a gain: a file of readings and true values, to be interpolated."""
    gain_sd: Amount | None = None
    offset_sd: Amount | None = None
    """What a ± in the gain or the offset is short for."""

    @model_validator(mode="before")
    @classmethod
    def _with_sds(cls, given: Any) -> Any:
        return _parting(given, gain="gain_sd", offset="offset_sd")


class Matrix(Section):
    """One input runs down the side of the table, and another across its top."""

    across: str
    """The quantity whose values head the columns."""
    cells: str
    """The quantity in the cells."""


class Between(Section):
    min: Amount | None = None
    max: Amount | None = None


def _kind_of_choice(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "<list>"
    return "<range>" if isinstance(value, Mapping | Between) else "<fixed>"


Choice = Annotated[
    Annotated[Between, Tag("<range>")] | Annotated[list[Amount], Tag("<list>")] | _Fixed,
    Discriminator(_kind_of_choice),
]


class Origin(Section):
    kind: Kind | None = None
    origin: str | None = None


class Data(Layout, Origin):
    file: Annotated[Any, WithJsonSchema({"type": "string"})] = None
    name: str | None = None
    columns: dict[str, Annotated[Heading | Literal[False], BeforeValidator(_counted_from_one)]] = {}
    """false says that this record does not have the quantity."""
    compute: dict[str, str] = {}
    """Quantities as formulas of other columns and of parameters."""
    matrix: Matrix | None = None
    steady: bool = False
    """Each plateau of a logger's file becomes one point."""
    use: Literal["fit", "validation"] = "fit"
    """A record for validation is predicted and judged, and never fitted."""
    units: dict[str, str] = {}
    set: dict[str, Setting] = {}
    convert: dict[str, Linear] = {}
    keep: dict[str, Choice] = {}
    """Only rows whose column has this value, one of these values, or lies in this range."""
    window: tuple[Amount, Amount] | None = None
    average: PositiveInt = 1
    """Replace each run of this many rows by its mean."""
    run: str | None = None
    """A label column: each of its values is a run of its own."""
    score_from: Amount | None = None
    """A run is simulated from its start, and compared with its readings from this time on."""
    clock: Literal["own", "shared"] | None = None
    """By default, files whose time stamps overlap share one clock."""
    repeats: Literal["keep", "drop"] | None = None
    """What becomes of a row that equals another."""
    between_rows: dict[str, Literal["hold", "linear", "smooth"]] = {}
    """How a logged input moves from row to row. By default the record decides."""
    inputs_for: str | None = None
    """The name of the record that this file's inputs drive, from their own grid of times."""


class ValidationSettings(Section):
    hold_out: str | Literal[False] | None = None
    """A column whose values are left out one at a time; false skips the check."""
    tolerance: dict[str, Amount] = {}


class SamplingSettings(Section):
    ess: PositiveInt = 1000
    """The effective number of draws that every parameter needs."""
    max_steps: Annotated[int, Field(ge=20)] = 6000
    """The budget, in steps of each walker."""
    moves: Literal["calib", "emcee"] = "calib"
    """With "emcee", only emcee's own moves are made: a slower cross-check."""


class Equation(Section):
    zero: str
    """A formula that is zero at the value sought."""
    between: tuple[Amount, Amount]
    """Two formulas, or numbers in SI, at which it has opposite signs."""


class Formulas(Section):
    """A model, written out. With rates, it is a set of differential equations."""

    outputs: Annotated[dict[str, str], Field(min_length=1)]
    rates: dict[str, str] = {}
    """Each state's rate of change. Its value at the start is the parameter initial_NAME."""
    limits: dict[str, tuple[Amount, Amount]] = {}
    """The least and the greatest value of a state, each a formula or a number in SI."""
    let: dict[str, str] = {}
    """Named steps, in any order, that the other formulas may take."""
    solve: dict[str, Equation] = {}
    """Quantities that an implicit equation gives."""
    _defaults: dict[str, float] = PrivateAttr({})

    @model_validator(mode="wrap")
    @classmethod
    def _with_defaults(cls, given: Any, validated: Callable[[Any], Self]) -> Self:
        """A formula that was traced from a function carries the defaults of its arguments."""
        formulas = validated(given)
        for key in ("rates", "outputs") if isinstance(given, Mapping) else ():
            for text in given.get(key, {}).values():
                for name, value in getattr(text, "defaults", {}).items():
                    if (other := formulas._defaults.setdefault(name, value)) != value:
                        raise ValueError(f"{name} has the defaults {other:g} and {value:g}")
        return formulas

    def defaults(self) -> dict[str, float]:
        return self._defaults


def _kind_of_model(value: Any) -> str:
    return "<formulas>" if isinstance(value, Mapping | Formulas) else "<named>"


class ReportSettings(Section):
    title: str | None = None
    fields: dict[str, Annotated[str, BeforeValidator(str)]] = {}
    """Any labels, such as Client or Specimen. They head the report and the table."""


class FitFile(Section):
    model: Annotated[
        Annotated[Any, WithJsonSchema({"type": "string"}), Tag("<named>")]
        | Annotated[Formulas, Tag("<formulas>")],
        Discriminator(_kind_of_model),
    ]
    laws: dict[str, Annotated[Any, WithJsonSchema({"type": "string"})]] = {}
    """Formulas that take the place of a device's own laws."""
    data: Annotated[
        list[Data],
        BeforeValidator(lambda data: [data] if isinstance(data, Mapping) else data),
        Field(min_length=1),
    ]
    all_data: Data | None = None
    """Keys that every [[data]] block inherits. Tables such as columns are merged key by key."""
    parameters: dict[str, Setting] = {}
    derived: dict[str, str] = {}
    """Formulas that are reported with their units and intervals."""
    noise: dict[str, Noise] = {}
    process: Process = Process()
    validation: ValidationSettings = ValidationSettings()
    sampling: SamplingSettings = SamplingSettings()
    report: ReportSettings = ReportSettings()


_NO_FIT_FILES = {
    ".json": "this is a parameter set, not a fit file. Name the .toml file that it came from.",
    **dict.fromkeys(
        (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".mat", ".lvm", ".tdms"),
        "this is a record, not a fit file. Begin with: calib new MODEL FOLDER --from RECORD",
    ),
}


def read_fit_file(path: Path) -> FitFile:
    try:
        document = read_document(path, tomllib.loads, "TOML", LARGEST_FIT_FILE)
    except InputError:
        if path.is_file() and (mistaken := _NO_FIT_FILES.get(path.suffix.lower())):
            raise InputError(mistaken) from None
        raise
    return validate(FitFile, document)
