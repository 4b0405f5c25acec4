"""The coefficient table of several sets: one to sign, and a long one for programs."""

from collections.abc import Iterator, Mapping

import pandas as pd

from calib.formats.parameter_set import Estimate, StoredSet, split_name
from calib.present import summary
from calib.present.display import Shown, Units
from calib.present.equations import statement_of
from calib.present.estimates import GRID_NOTE, estimate_tables, grid_rows, is_grid
from calib.present.roles import roles
from calib.present.rounding import rounded
from calib.present.sheets import SHEET_FORMATS, Sheet, Strong
from calib.present.sheets.csv_file import as_csv
from calib.present.validity import errors_reached, held_out_error, validity, validity_notes

TABLE_FORMATS = ("md", "csv", "xlsx", "latex")
_BETWEEN_ROWS = (
    "A curve bends between these rows. Pass a spline through them, or take the curve itself from "
    "calib predict or a runnable export."
)
NUMBERS = ("value", "sd", "low", "high")


def table_file(sets: Mapping[str, StoredSet], units: Units, form: str) -> bytes:
    if form == "csv":
        return as_csv(coefficient_table(sets, units))
    sheets = coefficient_sheets(sets, units, as_numbers=form == "xlsx")
    if form == "xlsx":
        long = coefficient_table(sets, units)
        sheets.append(Sheet(rows=[[*long.columns], *long.to_numpy().tolist()], tab="coefficients"))
    return SHEET_FORMATS[form](sheets)


def coefficient_table(sets: Mapping[str, StoredSet], units: Units) -> pd.DataFrame:
    """A row for each parameter that has an uncertainty, but for the knots of curves."""
    rows = []
    for set_name, stored in sets.items():
        units, shared = units.within(stored), {}
        for name, entry in stored.parameters.items():
            if entry.status == "fixed" or entry.knot:
                continue
            label, shown = split_name(name)[1], units.of(name, entry.unit)
            if (entry.per, label) not in shared:
                labels = {entry.per: label} if entry.per and label else {}
                shared[entry.per, label] = {
                    "valid for": validity(stored, labels, units),
                    "held-out error": held_out_error(stored, label),
                }
            rows.append(
                {"set": set_name, "verdict": _verdict(stored), "coefficient": name}
                | rounded(entry, shown.scale)._asdict()
                | {"unit": shown.unit, "status": entry.status, "source": _source(stored)}
                | shared[entry.per, label]
            )
    columns = ["set", "verdict", "coefficient", *NUMBERS, "unit", "status"]
    return pd.DataFrame(rows, columns=[*columns, "valid for", "held-out error", "source"])


def coefficient_sheets(
    sets: Mapping[str, StoredSet], units: Units, as_numbers: bool = False
) -> list[Sheet]:
    """`as_numbers` keeps to one number a cell, for a workbook."""
    return [
        *_side_by_side(sets, units, as_numbers),
        *(
            sheet
            for name, stored in sets.items()
            for sheet in _of_one_set(name, stored, units.within(stored), as_numbers)
        ),
    ]


def _of_one_set(name: str, stored: StoredSet, units: Units, as_numbers: bool) -> Iterator[Sheet]:
    sorted_out, checks = roles(stored), stored.validation
    exact = summary.exact_rows(stored, units)
    assumed = summary.assumptions(stored, units) + ["the exact values below"] * (len(exact) > 1)
    yield Sheet(
        name if name == stored.model else f"{name} ({stored.model.lstrip(':')})",
        [
            *[summary.title_of(stored)] * ("report" in stored.provenance.settings),
            *(f"{label}: {text}" for label, text in summary.fields_of(stored).items()),
            Strong(_verdict(stored)) if summary.marks(stored) else "Verdict: validated.",
            *checks.reasons,
            *(
                f"Warning: {warning}"
                for warning in checks.warnings[: checks.decisive_warnings or 0]
            ),
            *validity_notes(stored, units),
            *errors_reached(stored, units),
            f"Source: {_source(stored) or 'not recorded'}.",
            *[f"Assumes {'; '.join(assumed)}."] * bool(assumed),
        ],
    )

    for title, heading, entries in (
        ("Coefficients", "coefficient", sorted_out.coefficients),
        ("Stated values, as fitted", "quantity", summary.as_fitted(stored)),
        ("Derived from them", "quantity", stored.derived),
        ("Run conditions and sensors", "quantity", sorted_out.of_run),
        ("Noise", "quantity", sorted_out.noise),
    ):
        for k, rows in enumerate(estimate_tables(entries, units, heading, as_numbers)):
            key = [GRID_NOTE] * (is_grid(rows) and not as_numbers and title == "Coefficients")
            key += [_BETWEEN_ROWS] * (entries is stored.derived and not k and bool(stored.curves))
            yield Sheet("" if k else title, key, rows, continues=True)
    if len(exact) > 1:
        yield Sheet("Values taken as exact", rows=exact, continues=True)
    if (statement := statement_of(stored)).lines:
        lines = [line.text + f"; {line.note}" * bool(line.note) for line in statement.lines]
        yield Sheet("Equations, in SI", [*statement.assumptions, *lines], continues=True)


def _side_by_side(sets: Mapping[str, StoredSet], units: Units, as_numbers: bool) -> Iterator[Sheet]:
    """Sets of one model, such as the units of a campaign, get a column each."""
    for model in dict.fromkeys(stored.model for stored in sets.values()):
        alike = {name: stored for name, stored in sets.items() if stored.model == model}
        copies: dict[str, dict[str, tuple[Estimate, Shown]]] = {}
        for set_name, stored in alike.items():
            within = units.within(stored)
            for name, entry in roles(stored).coefficients.items():
                # Two users' models may share a name, and not its unit.
                shown = within.of(name, entry.unit)
                if all(shown.unit == other.unit for _, other in copies.get(name, {}).values()):
                    copies.setdefault(name, {})[set_name] = entry, shown
        if copies := {name: by_set for name, by_set in copies.items() if len(by_set) > 1}:
            marked: dict[str, list[str]] = {}
            for set_name, stored in alike.items():
                marked.setdefault(" and ".join(summary.marks(stored)), []).append(set_name)
            notes = [
                Strong(f"{mark}: {', '.join(names)}.") for mark, names in marked.items() if mark
            ]
            yield Sheet(
                f"{model.lstrip(':')}: the sets side by side",
                [*notes, *[GRID_NOTE] * (not as_numbers), "Each set's conditions follow."],
                grid_rows(copies, "coefficient", as_numbers),
            )


def _verdict(stored: StoredSet) -> str:
    passed = ["validated"] * (stored.validation.verdict == "validated")
    return ", ".join(passed + summary.marks(stored))


def _source(stored: StoredSet) -> str:
    kinds = {r.file: f" ({r.kind})" * (r.kind != "unstated") for r in stored.provenance.records}
    return "; ".join(file + kind for file, kind in kinds.items())
