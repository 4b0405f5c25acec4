"""Judging a stored set on new records, without fitting it again."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calib.checks.finding import Finding, subject
from calib.checks.verdict import verdict
from calib.errors import InputError
from calib.files import write_files
from calib.formats.parameter_set import OutputError, StoredSet, Verdict
from calib.inference.tasks import in_turn
from calib.model.base import ModelError
from calib.present.display import Units
from calib.present.sheets import aligned
from calib.present.sheets.csv_file import as_csv
from calib.present.summary import SHARES, SYNTHETIC, error_cells
from calib.results.named_again import UsersModel
from calib.uses.check.rereading import NewRecord, reread
from calib.uses.check.unseen import Unseen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEANING = {
    "validated": "The set predicts these records within the tolerances.",
    "failed": "The set does not hold for these records.",
    "unchecked": "Nothing is validated.",
}


@dataclass(frozen=True, repr=False)
class Check:
    """How a set fared on records that it was not fitted to. Numbers are in SI."""

    verdict: Verdict
    reasons: list[str]
    warnings: list[str]
    errors: list[OutputError]  # the error on the new record is `held_out`
    _unseen: Unseen

    @property
    def readings(self) -> pd.DataFrame:
        """One row a reading, with its prediction and its 95 % band."""
        table, quantities = self._unseen.table, self._unseen.study.quantities
        inputs = self._unseen.inputs.rename(columns=lambda n: f"{n} [{quantities[n].unit}]")
        judged = table[["output", "measured", "held_out", "low", "high", "inside_band"]]
        judged = judged.rename(columns={"held_out": "predicted"}).replace(np.inf, np.nan)
        judged.insert(1, "unit", [quantities[name].unit for name in table.output])
        judged["inside_band"] = judged.inside_band.astype("boolean")
        return pd.concat([table[["record", "row", "group"]], inputs, judged], axis=1)

    def figures(self) -> dict[str, "Figure"]:
        """A picture of each output of each record, over the set's band."""
        from calib.present.report.figures import chart_figure

        units = Units.as_written(self._unseen.stored)
        note = ", ".join([self.verdict.upper(), *["SYNTHETIC DATA"] * self._is_synthetic])
        charts = zip(self._unseen.charts(), self.errors, strict=False)
        return {
            f"check-{k}-{error.output}": chart_figure(chart, units, note)
            for k, (chart, error) in enumerate(charts, 1)
        }

    def save(self, folder: str | PathLike[str]) -> None:
        """Write check.txt, check-errors.csv, check-readings.csv and the pictures into `folder`."""
        from calib.present.report.canvas import saved

        errors = pd.DataFrame([error.model_dump(exclude={"mean"}) for error in self.errors])
        errors.insert(1, "unit", [self._unseen.study.quantities[n].unit for n in errors.output])
        files = {f"{name}.png": saved(figure, "png") for name, figure in self.figures().items()}
        files["check-errors.csv"], files["check-readings.csv"] = map(
            as_csv, (errors, self.readings)
        )
        write_files(Path(folder), files | {"check.txt": f"{self!r}\n".encode()})

    def summary(self) -> str:
        """The errors and the verdict, without the warnings."""
        where = [f"{s.name}: {s.error.where}." for s in self._unseen.scores if s.error.where]
        lines = [f"{self._unseen.stored.model}: {self.verdict.upper()}. {_MEANING[self.verdict]}"]
        lines += [f"  - {reason}" for reason in self.reasons] + [SYNTHETIC] * self._is_synthetic
        return "\n\n".join(
            filter(None, [aligned([*self._rows()]), *map("\n".join, (where, lines))])
        )

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"Warning: {text}" for text in self.warnings)])

    @property
    def _is_synthetic(self) -> bool:
        records = self._unseen.study.records
        return self._unseen.stored.provenance.synthetic or any(r.synthetic for r in records)

    def _rows(self) -> Iterator[list[str]]:
        units = Units.as_written(self._unseen.stored)
        yield ["record", "output", "readings", "RMS error", "unit", *SHARES]
        for error in self.errors:
            shown = units.of(error.output, self._unseen.study.quantities[error.output].unit)
            name, count = subject(error.output, error.group), str(error.held_out_readings)
            yield [str(error.record), name, count, *error_cells(error, shown, error.held_out)]


def check(
    stored: StoredSet,
    records: Sequence[NewRecord],
    model: UsersModel = None,
    *,
    tolerance: str | float | Mapping[str, str | float] | None = None,
    like: str | Sequence[str] | None = None,
    set: Mapping[str, object] | None = None,
) -> Check:
    """Judge a set on new records. Each is a file or a DataFrame, and is read as the set's own were.

    `tolerance` replaces the set's, for all outputs or by name. `like` names the record of the set
    that the new ones are read like. `set` gives labels or values, as in a [[data]] block; "fit"
    there finds a quantity from the new record. A user's `model` must be named again.
    """
    if not len(records):
        raise InputError("there is no record to check the set on. Name one.")
    if not isinstance(tolerance, Mapping):
        tolerance = {} if tolerance is None else dict.fromkeys(stored.noise_laws, tolerance)
    entries, names = set or {}, [like] if isinstance(like, str) else like or []
    try:
        with np.errstate(all="ignore"):
            study, stands_for, notes = reread(stored, records, model, names, entries, tolerance)
            unseen = Unseen.of(stored, study, in_turn, stands_for, entries)
    except ModelError as error:
        raise InputError(f"the model failed ({error}). Check the record.") from None
    findings = [*_doubts(unseen), *unseen.findings(), *(Finding("record", text) for text in notes)]
    found = verdict(unseen.scores, findings, any(p.problem.is_filtered for p in unseen.parts))
    return Check(found.verdict, found.reasons, found.warnings, found.errors, unseen)


def _doubts(unseen: Unseen) -> Iterator[Finding]:
    provenance = unseen.stored.provenance
    blocks = zip(provenance.records, provenance.settings["data"], strict=True)
    fitted = {(r.sha256, block.get("sheet")) for r, block in blocks if "use" not in block}
    for record, data in zip(unseen.study.records, unseen.study.spec.data, strict=True):
        if (record.sha256, data.sheet) in fitted and not data.inputs_for:
            yield Finding(
                "same-record",
                "The set was fitted to this very record: {}.",
                "Check it on other readings.",
                about=record.file,
                withholds=True,
            )
    if all(score.error.tolerance is None for score in unseen.scores):
        yield Finding(
            "no-tolerance",
            "No tolerance is stated for these outputs.",
            'Give one, as in --tolerance "5 %", or tolerance="5 %" in Python.',
            withholds=True,
        )
    if unseen.stored.validation.verdict == "failed":
        yield Finding(
            "failed-set",
            "The set failed its own checks, which this one does not undo.",
            "See its reasons.",
            decisive=True,
        )
