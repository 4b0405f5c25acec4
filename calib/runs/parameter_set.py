"""The parameter set, as a program holds it."""

import warnings
from collections.abc import Mapping, Sequence
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args, overload

import numpy as np
import pandas as pd

from calib.errors import InputError, located, suggestion
from calib.files import write_files
from calib.formats.fit_file import Layout
from calib.formats.parameter_set import StoredSet, read_set
from calib.handover.formats import FORMATS, Binary, Text, runnable_model
from calib.model.base import Model
from calib.present.display import Units
from calib.present.predictions.files import design_file, form_of, prediction_file
from calib.present.predictions.frames import beside, long_frame, matrix_frame
from calib.present.summary import summary_html, summary_text
from calib.records import read
from calib.results.cases import cases
from calib.results.named_again import UsersModel
from calib.results.stored_model import model_of
from calib.uses.as_fitted import read_file
from calib.uses.conditions import settable, without_unit_text
from calib.uses.questions import Question, answer, with_formulas
from calib.uses.to_lmfit import lmfit_parameters

if TYPE_CHECKING:
    import lmfit
    from matplotlib.figure import Figure

    from calib.uses.check.judging import Check
    from calib.uses.limits import Limit
    from calib.uses.plan import Plan

File = str | PathLike[str]
Names = str | Sequence[str]


class ParameterSet(StoredSet):
    """Calibrated values, with uncertainty, checks and provenance. Its fields are the JSON's.

    A set that was loaded from a file never runs a user's code by itself, so its methods that need
    such a model take it again, as `model`.
    """

    def predict(
        self,
        conditions: Any = None,
        *,
        over: Mapping[str, object] | None = None,
        solve: str | None = None,
        wanted: Mapping[str, object] | str | None = None,
        matrix: str | None = None,
        show: Names = (),
        landmarks: bool = False,
        noise: bool = False,
        model: UsersModel = None,
        out: File | None = None,
        units: Names = (),
    ) -> pd.DataFrame:
        """The conditions, each output with its 95 % band, `outside_range`, `flags`, and then each
        derived quantity with its band. All is in SI.

        conditions: a DataFrame, a dict of columns or a file. Numbers are in SI unless a heading
            has a unit, and a value may be text such as "0.2 L/s". Leave it out for a grid.
        over: a grid, as in {"well_level": "0.5..0.58 m:5", "upstream_level": [0.9, 1.0]}. It also
            takes parameters and labels. A label that is not named takes each of its values.
        solve, wanted: the input that gives a result, as in solve="well_level" with
            wanted={"injected_flow": "2 L/s"}. Each solution has a row.
        matrix: a result to lay out over two inputs.
        show: the results to keep.
        landmarks: give each curve's peak, shut-off point and so on, in place of the curve.
        noise: add the scatter of a reading to the band.
        out, units: also write a .csv, .md, .tex, .xlsx, .svg, .png or .pdf, as the command does.

        Example:
            stored.predict({"head": ["50 mm", "80 mm"]}, noise=True)
        """
        physics, frame, record, fitted_block = self._model(model), None, None, None
        if isinstance(conditions, str | PathLike):
            record, fitted_block = read_file(self, Path(conditions))
        elif conditions is not None:
            frame, full = _as_frame(conditions), with_formulas(self, physics)
            known = full.quantities() | settable(self, full)
            record = read(without_unit_text(self, known, frame).reset_index(drop=True), Layout())
        elif not (over or solve or landmarks):
            raise InputError("there are no conditions. Give a table of them, or over={…}.")
        question = Question(
            record,
            over or {},
            solve,
            {wanted: None} if isinstance(wanted, str) else wanted or {},
            _listed(show),
            _listed(matrix or ()),
            landmarks,
            noise,
            assume_si=frame is not None or record is None,
            fitted_block=fitted_block,
        )
        with located("the conditions"):
            found = answer(self, physics, question)
        for doubt in found.warnings:
            warnings.warn(doubt, stacklevel=2)
        if out:
            form = form_of(None, Path(out), "csv")
            _write(out, prediction_file(found, Units.chosen(_listed(units)), form))
        if matrix:
            return matrix_frame(found)
        if frame is None or record is None:
            return long_frame(found)
        return beside(frame, record.rows - 2, found)

    def table(self, *, units: Names = (), out: File | None = None) -> pd.DataFrame:
        """The coefficients, one a row, rounded to their uncertainty.

        units: as --unit takes them: "mm", "T_K=ms" or "technical". The default is SI.
        out: also write a .md, .csv, .tex or .xlsx, as `calib table` does.

        Example:
            stored.table(units="mm", out="coefficients.xlsx")
        """
        from calib.present.table import NUMBERS, TABLE_FORMATS, coefficient_table, table_file

        sets, chosen = {self._name: self}, Units.chosen(_listed(units))
        if out:
            _write(out, table_file(sets, chosen, form_of(None, Path(out), "md", TABLE_FORMATS)))
        rows = coefficient_table(sets, chosen)
        return rows.assign(**{name: pd.to_numeric(rows[name], errors="coerce") for name in NUMBERS})

    def design_tables(
        self, *, units: Names = (), out: File | None = None, model: UsersModel = None
    ) -> dict[str, pd.DataFrame]:
        """The device's own tables by title, one row a cell, with units in the headings.

        out: also write them laid out for print, as `calib table --design` does.

        Example:
            stored.design_tables(units="L/s", out="design.xlsx")
        """
        from calib.present.table import TABLE_FORMATS
        from calib.uses.design import design_tables

        tables = list(design_tables(self, self._model(model), _listed(units)))
        if out:
            _write(out, design_file(tables, form_of(None, Path(out), "md", TABLE_FORMATS)))
        return {t.title: long_frame(t, t.shown(chosen, for_print=True)) for t, chosen in tables}

    @overload
    def export(
        self, form: Text, *, force: bool = ..., runnable: bool = ..., out: File | None = ...
    ) -> str: ...

    @overload
    def export(
        self, form: Binary, *, force: bool = ..., runnable: bool = ..., out: File | None = ...
    ) -> bytes: ...

    def export(
        self, form: str, *, force: bool = False, runnable: bool = False, out: File | None = None
    ) -> str | bytes:
        """The parameters as another solver's input, as in `export("c", runnable=True)`.

        form: "c", "fortran", "modelica", "matlab" or "python", which give text; or "fmu" or
            "xlsx", which give bytes and are always runnable.
        force: export even a set that failed its checks.
        runnable: add the model, with its tested range, its draws and a self-test.
        out: also write it to this file.
        """
        from calib.present.export import export

        if form not in FORMATS:
            raise InputError(f"there is no format '{form}'. {suggestion(form, FORMATS)}")
        if self.validation.verdict == "failed" and not force:
            reasons = " ".join(self.validation.reasons[:1])
            raise InputError(
                f"the set failed its checks. {reasons} To export it anyway, add --force, or "
                "force=True in Python."
            )
        if runnable or form in get_args(Binary):
            content = runnable_model(self, form, Path(out).stem if out else "")
        else:
            content = export(self, form)
        if out:
            _write(out, content.encode() if isinstance(content, str) else content)
        return content

    def to_lmfit(self) -> "lmfit.Parameters":
        """The parameters in SI, with `stderr` and `correl`. zeta[1in] is named zeta_1in there."""
        return lmfit_parameters(self)

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures by title. A loaded set has no records, and gives its draws alone."""
        from calib.present.report.page import figures_of

        return figures_of(self)

    def check(
        self,
        *records: File | pd.DataFrame,
        tolerance: str | float | Mapping[str, str | float] | None = None,
        like: Names | None = None,
        set: Mapping[str, object] | None = None,
        model: UsersModel = None,
    ) -> "Check":
        """Judge the set on new records without refitting. They are read as its own were.

        The result has `verdict`, `reasons`, `warnings`, `errors`, `readings`, `figures()` and
        `save(folder)`.

        records: files or DataFrames.
        tolerance: in place of the set's, for all outputs or by name.
        like: the record of the set that the new ones are read like.
        set: labels or values, as in a [[data]] block; "fit" finds one from the new record.

        Example:
            stored.check("second-day.csv", tolerance="5 %").verdict
        """
        from calib.uses.check.judging import check

        return check(self, records, self._named(model), tolerance=tolerance, like=like, set=set)

    def plan(
        self,
        points: int = 5,
        *,
        limits: Mapping[str, "Limit"] | None = None,
        only: Mapping[str, str] | None = None,
        model: UsersModel = None,
    ) -> "Plan":
        """The test points to run next. Print the result, or take its DataFrame `points`, in SI.

        limits: as in {"well_level": "0.3..0.6 m"}; else the tested ranges.
        only: one group alone, as in {"size": "1in"}.

        Example:
            print(stored.plan(3, limits={"well_level": "0.3..0.6 m"}))
        """
        from calib.uses.plan import plans

        return plans(self, self._model(model), limits, points, only)

    def size(self, **duty: float | str) -> pd.DataFrame:
        """What `calib size` finds, in SI, with a row for each size or other label.

        duty: that command's options for this device, each a number in SI or text with a unit.

        Example:
            stored.size(head="1.2 m", flow="0.8 m3/s")
        """
        from calib.uses import size_injector, size_regulator

        self._require("injector", "regulator", of="sizing")
        size: Any = (size_injector if self.model == "injector" else size_regulator).size
        try:
            signature(size).bind(self, **duty)
        except TypeError as error:
            names = ", ".join(list(signature(size).parameters)[1:])
            raise InputError(f"size: {error}. It takes: {names}.") from None
        return pd.DataFrame(size(self, **duty))

    def scale(
        self, length: float, *, set: Mapping[str, float | str] | None = None
    ) -> "ParameterSet":
        """The set of a similar device `length` times as large, by Froude's law.

        set: the full-size values of what does not scale, as in {"roughness": "1 mm"}.
        Its first warning says how far its Reynolds numbers lie beyond the tested ones.

        Example:
            stored.scale(10, set={"roughness": "1 mm"}).save("results/canal")
        """
        from calib.uses.scaling import scaled_set

        return scaled_set(ParameterSet(**dict(self)), length, set or {})

    def stability(
        self, only: Mapping[str, str] | None = None, *, at: Mapping[str, float | str] | None = None
    ) -> Any:
        """What `calib stability` finds: `figures`, each with its interval, and `remarks`.

        only: the run, as in {"record": "long-line"}, if the set has several.
        at: other values, as in {"feed_length": "8.55 m"}.

        Example:
            stored.stability(at={"steady_pressure": "60 kPa"}).figures
        """
        from calib.uses.pump.stability import DRAWS, stability

        self._require("feed-system", of="stability")
        first, *others = cases(self, DRAWS, only)
        if others:
            raise InputError(
                f"the set has several runs. Choose one, as in only={dict(first.labels)}."
            )
        return stability(first, at)

    def _require(self, *models: str, of: str) -> None:
        if self.model not in models:
            raise InputError(f"calib has no {of} for the model {self.model.lstrip(':')}.")

    def save(self, folder: str | PathLike[str]) -> None:
        """Write parameters.json into `folder`."""
        write_files(Path(folder), {"parameters.json": self.to_json().encode()})

    def _named(self, model: UsersModel) -> UsersModel:
        return model

    def _model(self, model: UsersModel = None) -> Model:
        return model_of(self, self._named(model))

    @property
    def _name(self) -> str:
        return Path(self.provenance.fit_file).stem or self.model.lstrip(":")

    def __repr__(self) -> str:
        return summary_text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return summary_html(self)


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _write(out: File, content: bytes) -> None:
    write_files(Path(out).parent, {Path(out).name: content})


def _as_frame(conditions: Any) -> pd.DataFrame:
    scalars = isinstance(conditions, Mapping) and all(map(np.isscalar, conditions.values()))
    try:
        return pd.DataFrame([conditions] if scalars else conditions)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the conditions are not a table ({error}). Give a DataFrame, a dict of columns of "
            "one length, or a file."
        ) from None


def load(path: str | PathLike[str]) -> ParameterSet:
    """Read a parameters.json, or the one in a folder. This never runs a user's code.

    Example:
        calib.load("results/flume").parameters["zeta_port"].interval
    """
    with located(path):
        return read_set(Path(path), ParameterSet)
