"""The fit file's schema. Values stay as written here; calib.setup gives them their units."""

import json
import tomllib
from collections.abc import Callable, Mapping
from math import inf
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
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


def _number_or_text(value: object) -> object:
    if isinstance(value, bool) or not (isinstance(value, str) or hasattr(value, "__float__")):
        raise ValueError('it should be a number, or text with a unit such as "7 mm"')
    return value


Amount = Annotated[float | str, BeforeValidator(_number_or_text)]
# JSON has no infinity, so an open end is kept as text.
End = Annotated[Amount, AfterValidator(lambda end: str(end) if end in (-inf, inf) else end)]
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


def _parting(given: Any, **sds: str) -> object:
    """Split each key's value with ± into the value, and the sd under a key of its own."""
    for key, of_sd in sds.items() if isinstance(given, Mapping) else ():
        if parts := parted(given.get(key)):
            given = {**given, key: parts[0], of_sd: parts[1]}
        elif is_per_cent(unit_of_value(given.get(of_sd))):  # it means what it would after ±
            parts = parted(f"{given.get(key)} ± {given[of_sd]}")
            given = {**given, of_sd: parts[1]} if parts and parts[1] else given
    return given


def _counted_from_one(heading: object) -> object:
    if heading == 0 and heading is not False:
        raise ValueError("positions count from 1")
    return heading


def _a_correlation(value: object) -> object:
    if isinstance(value, float | int) and not 0 <= value <= 1:
        raise ValueError("a correlation lies from 0 to below 1, and true fits it")
    return value


class Free(Section):
    """A quantity to be fitted."""

    start: Amount | None = None
    """By default: the prior's centre, a value read off the record, or the model's own."""
    range: tuple[Amount, Amount] | None = None
    """By default: the model's generous range, or its physical limits if there is a prior or the
    start lies outside. An end may be `inf`. Alone, it is a prior that is uniform in the quantity's
    own unit.
    """
    per: str | None = None
    """A label column, or `"record"`. The copies are named `nozzle_diameter[1in]`, and errors are
    reported for each label.
    """
    prior: Prior | None = None
    """`normal = [mean, sd]`, `lognormal = [median, sd of ln]`, or `from = "set.json"`."""
    sd: Amount | None = None
    """With `start`, a [stated value](bench-errors.md#stated-values). In %, it means what it would
    after `±`. With `per`, each copy has an error of its own.
    """
    scatter: Amount | None = None
    """With `per`: the copies are [units of one type](bench-errors.md#a-type-and-its-units)."""
    equals: str | None = None
    """A formula of other quantities, which [gives this one](formulas.md#ties-and-limits)."""
    at_least: str | None = None
    """A formula of other quantities, which limits this one."""
    at_most: str | None = None
    """The same, from above."""
    curve: str | None = None
    """A formula of which the quantity is [an unknown smooth function](formulas.md#curves)."""
    log: bool | None = None
    """With curve: the smooth function is its logarithm, which keeps its sign."""

    @model_validator(mode="before")
    @classmethod
    def _with_sd(cls, given: object) -> object:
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


def _form(value: object) -> str:
    if isinstance(value, FromColumn) or (isinstance(value, Mapping) and "column" in value):
        return "<column>"
    is_stated = (parts := parted(value)) and parts[1]
    return "<free>" if isinstance(value, Mapping | Free) or is_stated else "<fixed>"


def _without_zero_sd(value: object) -> object:
    return parts[0] if (parts := parted(value)) and not parts[1] else value


_Fixed = Annotated[Amount, BeforeValidator(_without_zero_sd), Tag("<fixed>")]
_Free = Annotated[Free, Tag("<free>")]
Entry = Annotated[
    _Fixed | _Free, Discriminator(lambda value: _form(value).replace("column", "free"))
]


def _as_json(value: object) -> object:
    """A list is stored with the result, so it may hold only what JSON can."""
    try:
        return json.loads(json.dumps(value, allow_nan=False, default=lambda x: x.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise ValueError("a list may hold only finite numbers, words, true and false") from None


def _form_of_setting(value: object) -> str:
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
    """The standard deviation from reading to reading. A column named `OUTPUT_sigma` gives it by
    row, also beside `relative`. A column with no unit takes its sensor's.
    """
    relative: NoiseEntry | None = None
    """The same, as a share of the model's value. With `sigma`, they add in quadrature."""
    accuracy: Amount | None = None
    """A data sheet's limit on [an error that all readings
    share](bench-errors.md#a-sensors-accuracy). A meter's class goes here, not under `relative`.
    """
    tails: TailsName = "normal"
    """`"heavy"` is Student-t with 4 degrees of freedom, whose scale is `sigma`. For records with
    outliers.
    """
    correlated: Annotated[
        bool | Annotated[float, Field(ge=0, lt=1)], BeforeValidator(_a_correlation)
    ] = False
    """AR(1) in time, or in the order of rows. `true` fits the correlation over one typical step; a
    number fixes it.
    """
    log: bool = False
    """`sigma` applies to the logarithm."""
    wraps: bool | None = None
    """The output is an angle, and a whole turn is no error. The phase of a complex output wraps by
    itself.
    """
    clipped_below: Amount | None = None
    """A reading at this limit says only that the truth lay beyond it. So does a cell such as
    `<1.0`, with no key.
    """
    clipped_above: Amount | None = None
    """The same, from above."""
    offset: Entry | None = None
    """The sensor reads gain × truth + offset. Predictions are of the truth."""
    gain: Entry | None = None
    """See `offset`."""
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
    """By name or number. By default the first visible one with a table; a warning names the others.
    """
    encoding: str | None = None
    """Any that Python knows, such as `"koi8-r"`."""
    separator: Annotated[str, Field(pattern=r"^([^\r\n\"]|tab|space)$")] | None = None
    """One character, `"tab"` or `"space"`."""
    decimal: Literal[".", ","] | None = None
    """The other mark then parts thousands."""
    header_rows: list[PositiveInt] | None = None
    """The rows that hold headings and units; [] for none."""
    first_row: PositiveInt | None = None
    """Of the data. Needed if the table begins after line 1000."""
    last_row: PositiveInt | None = None
    """Of the data."""
    missing: list[str | float] = []
    """More marks for a gap, as in `[-9999, "err"]`. A number is compared once the column's decimal
    mark is settled.
    """
    fill_down: list[Heading] = []
    """Columns whose empty cells repeat the cell above."""
    section: str | None = None
    """The name of a label column to be made from the captions, the one above the first header
    included.
    """
    day_first: bool | None = None
    """For dates such as 01/02/2024."""
    time_start: Amount | None = None
    """With no step here or in the header, it is not used, and a warning says so."""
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
    def _with_sds(cls, given: object) -> object:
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


def _kind_of_choice(value: object) -> str:
    if isinstance(value, list | tuple):
        return "<list>"
    return "<range>" if isinstance(value, Mapping | Between) else "<fixed>"


Choice = Annotated[
    Annotated[Between, Tag("<range>")] | Annotated[list[Amount], Tag("<list>")] | _Fixed,
    Discriminator(_kind_of_choice),
]


class Origin(Section):
    kind: Kind | None = None
    """`measured`, `published` or `synthetic`. Failing this, the file's entry in an `origins.toml`
    beside it is used; failing that, a file with "synthetic" in its name counts as synthetic.
    """
    origin: str | None = None
    """A line of credit."""


class Data(Layout, Origin):
    file: Annotated[Any, WithJsonSchema({"type": "string"})] = None
    """The record, or [a pattern](lab-sheets.md#many-records-in-one-block)."""
    name: str | None = None
    """Its label; the file's stem by default."""
    columns: dict[str, Annotated[Heading | Literal[False], BeforeValidator(_counted_from_one)]] = {}
    """A quantity's column, by heading or by position from 1. `false` says that this record lacks
    it.
    """
    compute: dict[str, str] = {}
    """Quantities as [formulas of other columns](formulas.md#computed-columns)."""
    matrix: Matrix | None = None
    """A catalogue's [matrix](lab-sheets.md#a-matrix)."""
    steady: bool = False
    """Each plateau of [a logger's file](lab-sheets.md#a-loggers-file) becomes one point."""
    use: Literal["fit", "validation"] = "fit"
    """`"validation"` keeps the record back, to be [predicted and
    judged](uncertainty.md#new-records).
    """
    units: dict[str, str] = {}
    """A quantity's unit, in place of the file's."""
    set: dict[str, Setting] = {}
    """Values, labels or free quantities for this record alone. A free one is named `NAME[record]`.
    """
    convert: dict[str, Linear] = {}
    """A sensor's `gain`, `offset` or calibration `table`; see [Units](units.md#sensors-convert)."""
    keep: dict[str, Choice] = {}
    """A row filter: `{ size = "1in" }`, `{ size = ["1in", "2in"] }` or `{ flow = { min = "1 L/s" }
    }`.
    """
    window: tuple[Amount, Amount] | None = None
    """`["0.2 s", "1.5 s"]`: the part of a time record to simulate and fit. A `keep` on `time` holds
    as well.
    """
    average: PositiveInt = 1
    """Replace each run of this many rows by its mean. Last rows that fill no group are left out and
    counted. A stated sigma is then that of the means.
    """
    run: str | None = None
    """A label column: each of its values is a [run](time-records.md#runs) of its own."""
    score_from: Amount | None = None
    """`"60 s"`: a time record is simulated from its start, and compared from here."""
    clock: Literal["own", "shared"] | None = None
    """`"own"` or `"shared"`. By default, files whose stamps overlap share one
    [clock](time-records.md#clocks).
    """
    repeats: Literal["keep", "drop"] | None = None
    """`"keep"` or `"drop"`, for rows of a time record that [equal
    another](time-records.md#repeated-times).
    """
    between_rows: dict[str, Literal["hold", "linear", "smooth"]] = {}
    """How each logged input of [formulas](formulas.md#differential-equations) moves from row to
    row: `"hold"`, `"linear"` or `"smooth"`.
    """
    inputs_for: str | None = None
    """The name of the time record that this file's inputs
    [drive](time-records.md#inputs-in-a-file-of-their-own).
    """


class ValidationSettings(Section):
    hold_out: str | Literal[False] | None = None
    """A column whose values are left out one at a time, or `false` to skip. For the default, see
    [Uncertainty](uncertainty.md#held-out-error).
    """
    tolerance: dict[str, Amount] = {}
    """The held-out RMS error allowed: [an amount, a share of the largest reading, or of
    each](uncertainty.md#tolerances).
    """


class SamplingSettings(Section):
    ess: PositiveInt = 1000
    """The effective number of draws that every parameter needs."""
    max_steps: Annotated[int, Field(ge=20)] = 6000
    """The budget, in steps of each walker."""
    moves: Literal["calib", "emcee"] = "calib"
    """`"emcee"` samples with emcee's own moves alone. It is slower, and serves as a cross-check."""


class Equation(Section):
    zero: str
    """A formula that is zero at the value sought."""
    between: tuple[Amount, Amount]
    """Two formulas, or numbers in SI, at which it has opposite signs."""


class Formulas(Section):
    """A model, written out. With rates, it is a set of differential equations."""

    outputs: Annotated[dict[str, str], Field(min_length=1)]
    """The formula of each."""
    rates: dict[str, str] = {}
    """Each state's rate of change. Its value at the start is the parameter initial_NAME."""
    limits: dict[str, tuple[End, End]] = {}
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


def _kind_of_model(value: object) -> str:
    return "<formulas>" if isinstance(value, Mapping | Formulas) else "<named>"


class ReportSettings(Section):
    title: str | None = None
    """Heads the report and the table."""
    fields: dict[str, Annotated[str, BeforeValidator(str)]] = {}
    """Any labels, such as Client or Specimen. They head the report and the table."""


class FitFile(Section):
    model: Annotated[
        Annotated[Any, WithJsonSchema({"type": "string"}), Tag("<named>")]
        | Annotated[Formulas, Tag("<formulas>")],
        Discriminator(_kind_of_model),
    ]
    """A device, `"mine.py:NAME"` for [code of your own](adding-a-model.md), or a table of
    [formulas](formulas.md).
    """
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
    """A plain value fixes a quantity, and a table or `"fit"` frees it."""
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
