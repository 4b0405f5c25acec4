"""The parameter set's schema: plain JSON, in SI, with no NaN."""

import json
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, model_validator

from calib.errors import InputError
from calib.files import MEGABYTE
from calib.formats.documents import read_document, validate
from calib.formats.fit_file import Formulas, Kind
from calib.noise.laws import TailsName

VERSION = 1
LARGEST_SET = 100 * MEGABYTE
_LEFT_OUT_IF_EMPTY = (
    *("formulas", "laws", "ties", "derived_formulas", "hulls", "curves"),
    *("description", "sampling", "datums", "text_columns"),
)

Status = Literal["fixed", "identified", "weak", "at_bound", "unidentifiable", "stated", "tied"]
Verdict = Literal["validated", "failed", "unchecked"]
Term = Literal["lag", "tones", "correlation", "first state", "process noise"]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Estimate(Part):
    value: float
    """At the best-fitting point."""
    unit: str
    sd: float | None = None
    interval: tuple[float | None, float | None] | None = None
    """95 %. An open end is null."""


class Parameter(Estimate):
    status: Status
    per: str | None = None
    """The label column that picks this copy, for a name such as knee[1in]."""
    default: bool = False
    """The model supplied the value."""
    knot: bool = False
    """One of the values along a fitted curve, such as a drift."""
    conditional_sd: float | None = None
    """Its sd if all others were held. Rounding it by more than this would spoil the fit."""


class Source(Part):
    """One line of a coefficient's uncertainty budget."""

    source: str
    """A stated value, a prior, SENSOR.accuracy, OUTPUT.readings (scatter) or OUTPUT.misfit."""
    share: float
    """Of the coefficient's variance."""
    sd: float | None = None
    """The source's own standard uncertainty, in `unit`. Readings have no single one."""
    unit: str | None = None
    sensitivity: float | None = None
    """The coefficient's change for a unit change of the source, in SI."""


class Option(Part):
    value: str
    per: str | None = None
    default: bool = False
    is_json: bool = False
    """The value is a list or a boolean for a user's function, written as JSON."""


class NoiseLaw(Part):
    tails: TailsName = "normal"
    log: bool = False


class Covariance(Part):
    names: list[str]
    matrix: list[list[float | None]]

    @model_validator(mode="after")
    def _square(self) -> Self:
        if {len(self.matrix), *map(len, self.matrix)} != {len(self.names)}:
            raise ValueError("the matrix needs one row and one column for each name")
        return self


class OutputError(Part):
    """RMS errors of one output in one group."""

    output: str
    group: str | None
    fit: float
    held_out: float | None
    largest: float
    tolerance: float | None = None
    held_out_readings: int = 0
    inside_band: float | None = None
    """The share of held-out readings inside the 95 % band."""
    mean: float | None = None
    """Of the fitted readings."""
    naive: float | None = None
    """The held-out error of a forecast that knows no model."""
    relative: float | None = None
    """The RMS of the held-out errors, each as a share of its reading."""
    worst_relative: float | None = None
    """The largest of those shares."""
    relative_tolerance: float | None = None
    """A tolerance that was stated as a share of the reading."""
    where: str | None = None
    """In words: the part of the range that holds most of the error, if one does."""
    record: str | None = None
    """The record, if it was kept for validation and never fitted."""


class Outlier(Part):
    record: str
    row: int
    output: str
    sds: float


Severity = Literal["failure", "doubt", "warning", "note"]


class Remark(Part):
    """One finding of the checks."""

    code: str
    severity: Severity
    """A failure fails the verdict, a doubt withholds it, and a warning may change a decision."""
    subjects: list[str] = []
    seen: str
    cure: str = ""

    @property
    def text(self) -> str:
        return f"{self.seen} {self.cure}".strip()


class Validation(Part):
    verdict: Verdict
    reasons: list[str] = []
    errors: list[OutputError] = []
    warnings: list[str] = []
    """The most important first."""
    decisive_warnings: int | None = None
    """How many of them, from the first, may change a decision."""
    findings: list[Remark] = []
    """The reasons and then the warnings, as records."""
    hold_out: str = ""
    """How readings were held out."""
    outliers: list[Outlier] = []
    widening: float = 1.0
    """The largest factor by which the intervals were widened for the model's misfit."""
    varying: dict[str, str] = {}
    """Coefficients that were fitted as constants, with what the record shows them to vary with."""
    other_optima: list[dict[str, float]] = []


class Description(Part):
    """What the bench behind a time record was taken to be."""

    terms: list[Term] = []
    """Beyond one trajectory that is read with white noise."""
    notes: list[str] = []


class Sampling(Part):
    r_hat: float | None
    ess: float | None
    converged: bool
    steps: int = 0
    max_steps: int = 0
    stuck_walkers: int = 0


class Likelihood(Part):
    log_likelihood: float
    readings: int
    unknowns: int
    data_sha256: str
    """Of the readings as fitted, whatever file they came in."""


class InputRange(Part):
    name: str
    unit: str
    low: float
    high: float
    labels: dict[str, str] = {}
    """The rows that this range is of, such as {"size": "1in"}."""
    derived: bool = False
    """Of a result, such as the Reynolds number, and not of an input."""


class Curve(Part):
    """A quantity that is a fitted smooth function. Its formula is among the ties."""

    argument: str
    unit: str
    """Of the argument."""
    low: float
    high: float
    """The tested range of the argument."""


class Hull(Part):
    """The ellipsoid |axes·(x − centre)| ≤ 1 that holds every tested combination of some inputs."""

    names: list[str]
    centre: list[float]
    axes: list[list[float]]
    labels: dict[str, str] = {}

    @model_validator(mode="after")
    def _square(self) -> Self:
        if {len(self.centre), len(self.axes), *map(len, self.axes)} != {len(self.names)}:
            raise ValueError("the centre and each axis need one number for each name")
        return self


class RecordSource(Part):
    name: str
    file: str
    sha256: str
    kind: Kind
    synthetic: bool
    origin: str = ""
    rows: int = 0
    rows_left_out: int = 0
    unused_columns: list[str] = []
    clock_zero: str | None = None
    """Of a stamped time record: the stamp that its times count from."""


class Provenance(Part):
    fit_file: str = ""
    settings: dict[str, Any] = {}
    """What the fit file said."""
    records: list[RecordSource] = []
    synthetic: bool = False
    """A record is synthetic, or a prior came from one."""
    method: Literal["lsq", "mcmc"] = "lsq"
    code_sha256: str | None = None
    """Of a user's model file, with the helpers that it imports."""
    seed: int = 0
    versions: dict[str, str] = {}
    fingerprint: str = ""
    """Of all that the result depends on."""


class StoredSet(Part):
    format: Literal["calib-parameters"]
    version: Literal[1]
    model: str
    """The model's name. A name with a colon is [Python of your own](adding-a-model.md), which must
    be named again to predict.
    """
    formulas: Formulas | None = None
    """The model itself, if the fit file wrote it out."""
    laws: dict[str, str] = {}
    """The user's own laws that the set rests on."""
    parameters: dict[str, Parameter]
    """For each: `value`, `unit` and [`status`](uncertainty.md#status); if fitted, `sd` and the 95 %
    `interval`, with `null` for what does not exist or is open. `conditional_sd` is the sd with all
    others held, and tables print the value to that digit. `per` names the label of a copy,
    `default` marks a model's default, and `knot` a point of a fitted curve. Stated values,
    `SENSOR.accuracy` and `NAME.scatter` stand here too.
    """
    options: dict[str, Option] = {}
    """Choices that are words, such as a pulse's shape. `is_json` marks a list or a boolean for your
    function, written as JSON text.
    """
    noise: dict[str, Parameter] = {}
    """Values such as `suction_flow.sigma`, `inlet_pressure.lag` and `process.tank_pressure`."""
    noise_laws: dict[str, NoiseLaw] = {}
    """Each output's `tails` and `log`."""
    ties: dict[str, str] = {}
    """The quantities that are formulas of others."""
    curves: dict[str, Curve] = {}
    """Each curve's `argument`, and its tested range. The curve itself stands under `ties`."""
    derived: dict[str, Estimate] = {}
    """Quantities of the whole device, such as `frequency`. A feed system's are at each run's
    operating point. What varies by row in any record is under `ranges`.
    """
    derived_formulas: dict[str, str] = {}
    """What the fit file's [derived] said."""
    budget: dict[str, list[Source]] = {}
    """For each coefficient, [its sources](bench-errors.md#the-budget): `source`, `share`, and for a
    stated value its `sd`, `unit` and `sensitivity`.
    """
    sensitivity: dict[str, dict[str, float]] = {}
    """The per cent by which each coefficient would move for 1 % in each value [taken as
    exact](bench-errors.md#values-taken-as-exact).
    """
    covariance: Covariance = Covariance(names=[], matrix=[])
    """`names` and `matrix`, of the fitted parameters."""
    validation: Validation = Validation(verdict="unchecked")
    """`verdict`, `reasons`, `warnings`, and those as [`findings`](findings.md); the RMS `errors` of
    each output and group; `outliers` (the worst 100), `widening`, `other_optima`, and `varying`:
    each constant that varies, with its variable.
    """
    description: Description | None = None
    """Of a time record's bench: the `terms` that [were chosen](unsteady-benches.md), and `notes` on
    what was found.
    """
    sampling: Sampling | None = None
    """The worst `r_hat` and `ess`, `converged`, `steps`. Absent after `lsq`."""
    likelihood: Likelihood | None = None
    """Its logarithm at the optimum, the counts, and a hash of the readings."""
    ranges: list[InputRange] = []
    """What the records covered, for each input and group, after a sensor's corrections. Those
    marked `derived` are of results, such as a time record's outputs.
    """
    hulls: list[Hull] = []
    """The ellipsoid about the tested combinations of inputs."""
    units: dict[str, str] = {}
    """The SI unit of each input and output."""
    record_units: dict[str, str] = {}
    """The units that the records were written in."""
    datums: dict[str, Literal["gauge", "absolute"]] = {}
    """For a `Model` of your own: whether each pressure is `gauge` or `absolute`."""
    text_columns: dict[str, list[str]] = {}
    """For a function of your own: each column of words, with the words that the records had."""
    provenance: Provenance = Provenance()
    """The fit file's settings; each record's SHA-256, kind, origin and `unused_columns`, and if it
    is stamped its [`clock_zero`](time-records.md#clocks); `synthetic`; the SHA-256 of your model's
    files; the method, seed and versions.
    """
    draws: dict[str, list[float]] = {}
    """1000 joint draws. After `lsq` they come from the curvature, or from a short chain where that
    is no good.
    """

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({len(draws) for draws in self.draws.values()}) > 1 or not all(self.draws.values()):
            raise ValueError("every parameter needs the same number of draws")
        if strays := {*self.draws, *self.covariance.names} - {*self.parameters, *self.noise}:
            raise ValueError(f"{min(strays)} has draws or a covariance but is not a parameter")
        return self

    def to_json(self) -> str:
        document = self.model_dump(mode="json")
        for entry in (*document["parameters"].values(), *document["noise"].values()):
            unused = ("sd", "interval") if entry["status"] == "fixed" else ()
            for key in (*unused, *(key for key in ("per", "default", "knot") if not entry[key])):
                del entry[key]
        for option in document["options"].values():
            if not option["is_json"]:
                del option["is_json"]
        for record in document["provenance"]["records"]:
            if record["clock_zero"] is None:
                del record["clock_zero"]
        for key in (key for key in _LEFT_OUT_IF_EMPTY if not document[key]):
            del document[key]
        # One line for each parameter's draws keeps the file readable.
        draws = [f"    {json.dumps(n)}: {json.dumps(x)}" for n, x in document.pop("draws").items()]
        head = json.dumps(document, indent=2, allow_nan=False).removesuffix("\n}")
        return head + ',\n  "draws": {\n' + ",\n".join(draws) + "\n  }\n}\n"


Stored = TypeVar("Stored", bound=StoredSet)


def read_set(path: Path, schema: type[Stored]) -> Stored:
    if path.is_dir() and not (path := path / "parameters.json").exists():
        raise InputError("this folder holds no parameters.json. Run or finish its fit first.")
    document = read_document(path, json.loads, "JSON", LARGEST_SET)
    if not isinstance(document, dict) or document.get("format") != "calib-parameters":
        raise InputError("this is not a parameter set. Name the parameters.json that a fit wrote.")
    if isinstance(version := document.get("version"), int | float) and version > VERSION:
        raise InputError(
            f"this set has format version {version}, newer than the version {VERSION} that this "
            "calib reads. Upgrade hydrocalib."
        )
    return validate(schema, document)


def copy_name(quantity: str, label: str | None) -> str:
    return quantity if label is None else f"{quantity}[{label}]"


def split_name(name: str) -> tuple[str, str | None]:
    """("knee", "1in") from "knee[1in]"."""
    quantity, bracket, label = name.partition("[")
    return quantity, label[:-1] if bracket else None
