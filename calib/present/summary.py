"""What a set says, in words: for the terminal, a notebook and the report."""

from html import escape
from typing import NamedTuple

from calib.errors import counted, listing
from calib.formats.fit_file import Layout
from calib.formats.parameter_set import Estimate, OutputError, Parameter, StoredSet, split_name
from calib.formulas.parser import parse
from calib.noise.terms import is_term, kind_of, sensor_of
from calib.present.budget import brief_budget_rows, has_several_sources
from calib.present.display import Shown, Units
from calib.present.estimates import GRID_NOTE, estimate_tables, is_grid
from calib.present.roles import device_of, roles, written_ties
from calib.present.rounding import rounded, short
from calib.present.sheets import Rows, Sheet, as_html, as_text
from calib.present.unit_notes import unit_notes
from calib.present.validity import errors_reached, validity
from calib.units import pretty

SYNTHETIC = "SYNTHETIC DATA: this result rests on computed records, not on measurements."
SHARES = ("of largest", "of reading", "worst", "tolerance", "in band")
MOST_TO_DO = 3
UNRANKED_WARNINGS = 3  # that go in front, of a set which does not say how many are decisive


class Summary(NamedTuple):
    """The parts of a summary, in the order of reading."""

    verdict: list[str]
    decisive: list[str]  # the warnings that may change a decision
    body: list[Sheet]
    lesser: list[str]  # the other warnings


def advice(stored: StoredSet) -> str:
    validation = stored.validation
    if validation.verdict == "failed":
        return "Do not use these coefficients until the reasons are dealt with."
    if validation.verdict == "validated":
        return (
            "Held-out errors are within the stated tolerances. Use the coefficients together, "
            "within the tested range."
        )
    if validation.reasons:
        return "The check could not show that the model predicts, so nothing is validated."
    return (
        "No tolerance was stated, so nothing is validated. Judge the held-out errors, "
        "or state a tolerance under [validation]."
    )


def ranked_warnings(stored: StoredSet) -> tuple[list[str], list[str]]:
    """The warnings that may change a decision, and the others."""
    warnings, count = stored.validation.warnings, stored.validation.decisive_warnings
    count = UNRANKED_WARNINGS if count is None else count
    return warnings[:count], warnings[count:]


def error_rows(stored: StoredSet) -> Rows:
    """Columns that no row fills are left out."""
    units = Units.as_written(stored)
    rows = [["RMS error", "fit", "held out", "naive", "unit", *SHARES]]
    for error in stored.validation.errors:
        shown = units.of(error.output, stored.units.get(error.output, "1"))
        fit = None if error.record else error.fit  # a record kept for validation has none
        rows.append(
            [_error_name(error), *error_cells(error, shown, fit, error.held_out, error.naive)]
        )
    filled = [k for k in range(len(rows[0])) if not k or any(row[k] for row in rows[1:])]
    return [[row[k] for k in filled] for row in rows]


def error_cells(error: OutputError, shown: Shown, *sizes: float | None) -> list[str]:
    """The sizes, their unit, and then what SHARES heads."""
    tolerance = _share(error.tolerance, error.largest)
    if error.relative_tolerance is not None:
        tolerance = f"{_share(error.relative_tolerance)} of reading"
    return [
        *("" if x is None else short(x / shown.scale.factor) for x in sizes),
        shown.label,
        _share(error.held_out, error.largest),
        *map(_share, (error.relative, error.worst_relative)),
        tolerance,
        "" if error.inside_band is None else f"{100 * error.inside_band:.0f} %",
    ]


def error_places(stored: StoredSet) -> list[str]:
    errors = stored.validation.errors
    return [f"The error of {_error_name(e)}: {e.where.rstrip('.')}." for e in errors if e.where]


def _error_name(error: OutputError) -> str:
    within = dict.fromkeys(filter(None, [error.group, error.record and f"on {error.record}"]))
    return error.output + f" ({', '.join(within)})" * bool(within)


def _share(value: float | None, whole: float = 1.0) -> str:
    return "" if value is None or not whole else f"{100 * value / whole:.1f} %"


def assumptions(stored: StoredSet, units: Units) -> list[str]:
    """What the fit was told and did not find, but for exact values."""
    stated = roles(stored).stated.items()
    found = [*dict.fromkeys(_statement(stored, name, entry, units) for name, entry in stated)]
    found += [f"{name} = {formula}" for name, formula in written_ties(stored).items()]
    found += [f"{name} is a smooth curve in {c.argument}" for name, c in stored.curves.items()]
    found += [f"the law {name} = {formula}" for name, formula in stored.laws.items()]
    return found + [
        f"{n} = {o.value}" for n, o in stored.options.items() if not o.default and n != "laws"
    ]


def _statement(stored: StoredSet, name: str, entry: Parameter, units: Units) -> str:
    """A stated value as the fit file has it.

    The set's own entry is what the fit then made of it.
    """
    quantity, settings = split_name(name)[0], stored.provenance.settings
    sensor = settings.get("noise", {}).get(sensor_of(quantity), {})
    if kind_of(quantity).startswith("accuracy") and "accuracy" in sensor:
        return f"accuracy of the {sensor_of(quantity)} sensor {sensor['accuracy']}"
    given = settings.get("parameters", {}).get(quantity)
    if isinstance(given, dict) and "sd" in given and entry.per == given.get("per"):
        each = f" for each {entry.per}" if entry.per else ""
        return pretty(f"{quantity} = {given.get('start')} ± {given['sd']}") + each
    shown = units.of(name, entry.unit)
    number = rounded(entry, shown.scale)
    return f"{name} = {number.value} ± {number.sd or 0} {shown.label}".strip() + " (after the fit)"


def as_fitted(stored: StoredSet) -> dict[str, Parameter]:
    """The stated values that the model takes. The fit moved them, and the set holds where to."""
    return {name: entry for name, entry in roles(stored).stated.items() if not is_term(name)}


def exact_rows(stored: StoredSet, units: Units) -> Rows:
    rows = [["quantity", "value", "unit", "origin"]]
    for name, entry in roles(stored).exact.items():
        shown = units.of(name, entry.unit)
        origin = "the model's default" if entry.default else "given"
        rows.append([name, rounded(entry, shown.scale).value, shown.label, origin])
    defaults = {n: option for n, option in stored.options.items() if option.default and n != "laws"}
    return rows + [[name, o.value, "", "the model's default"] for name, o in defaults.items()]


def facts(stored: StoredSet) -> list[str]:
    lines = []
    for record in stored.provenance.records:
        left_out = (
            f", {record.rows_left_out} left out for empty cells" if record.rows_left_out else ""
        )
        kind = "" if record.kind == "unstated" else f" ({record.kind})"
        name = "" if record.name in record.file else f"{record.name}: "
        lines.append(f"Record {name}{record.file}{kind}: {counted(record.rows, 'row')}{left_out}.")
    lines += _unused_columns(stored)
    if stored.validation.hold_out:
        lines.append(f"Held out: {stored.validation.hold_out}.")
    if s := stored.sampling:
        outcome = "converged after" if s.converged else "had NOT converged after"
        lines.append(
            f"Sampling {outcome} {s.steps} steps: R-hat {s.r_hat or 0:.3f}, ESS {s.ess or 0:.0f}."
        )
    lines += unit_notes(stored)
    units = Units.as_written(stored)
    defaults = [
        f"{name} = {shown.scale.from_si(entry.value):.6g} {shown.label}".strip()
        for name, entry in stored.parameters.items()
        if entry.default
        for shown in [units.of(split_name(name)[0], entry.unit)]
    ] + [f"{name} = {option.value}" for name, option in stored.options.items() if option.default]
    return [*lines, *([f"Defaults used: {', '.join(defaults)}."] if defaults else [])]


def _unused_columns(stored: StoredSet) -> list[str]:
    """Several records may each take some columns of one table."""
    by_table: dict[tuple[object, ...], list[str]] = {}
    blocks = iter(stored.provenance.settings.get("data", []))
    for record in stored.provenance.records:
        block = next(blocks, dict[str, object]())
        table = record.sha256, *(str(block.get(key)) for key in Layout.model_fields)
        so_far = by_table.get(table, record.unused_columns)
        by_table[table] = [name for name in so_far if name in record.unused_columns]
    unused = dict.fromkeys(name for names in by_table.values() for name in names)
    return [f"Columns not used: {listing(unused, 12)}."] if unused else []


def bench_lines(stored: StoredSet) -> list[str]:
    """What was chosen to describe a time record's bench, and what was found."""
    if not (chosen := stored.description):
        return []
    terms = [term for term in chosen.terms if term != "process noise"]
    basis = "a filter with process noise" if terms != chosen.terms else "one trajectory"
    return [f"Described by {basis}{'; also: ' * bool(terms)}{', '.join(terms)}.", *chosen.notes]


def marks(stored: StoredSet) -> list[str]:
    """What must not be missed wherever the set is used."""
    verdict = stored.validation.verdict
    found = {verdict.upper(): verdict != "validated", "SYNTHETIC DATA": stored.provenance.synthetic}
    return [mark for mark, applies in found.items() if applies]


def _tables(*tables: Rows) -> list[Sheet]:
    return [Sheet(rows=rows) for rows in tables if len(rows) > 1]


def _main_tables(stored: StoredSet, units: Units) -> list[Sheet]:
    """The coefficients, the curves, and what [derived] asked for."""
    coefficients = estimate_tables(roles(stored).coefficients, units, "coefficient")
    key = Sheet(notes=[GRID_NOTE] * any(map(is_grid, coefficients)))
    return [*_tables(*coefficients), key, *_tables(*asked_for(stored, units))]


def laws_of_coefficients(stored: StoredSet) -> list[str]:
    """The user's ties that take a coefficient. Without them its number means nothing."""
    shown, device = {split_name(name)[0] for name in roles(stored).coefficients}, device_of(stored)
    own = {each.formula for each in device.stand_ins} if device else set()
    return [
        f"{name} = {text}"
        for name, text in written_ties(stored).items()
        if text not in own and not shown.isdisjoint(parse(text).names)
    ]


def asked_for(stored: StoredSet, units: Units) -> list[Rows]:
    return estimate_tables(derived_entries(stored), units, "curve" if stored.curves else "derived")


def derived_entries(stored: StoredSet, are_asked_for: bool = True) -> dict[str, Estimate]:
    names = {*stored.derived_formulas, *stored.curves}
    return {n: x for n, x in stored.derived.items() if (split_name(n)[0] in names) == are_asked_for}


def summary_of(stored: StoredSet) -> Summary:
    validation, units, sorted_out = stored.validation, Units.as_written(stored), roles(stored)
    verdict = [f"{stored.model}: {validation.verdict.upper()}. {advice(stored)}"]
    verdict += [f"  - {reason}" for reason in validation.reasons]
    verdict += [SYNTHETIC] * stored.provenance.synthetic
    assumed = assumptions(stored, units)
    body = [
        *_main_tables(stored, units),
        *_tables(error_rows(stored)),
        Sheet(notes=error_places(stored)),
        *_tables(
            brief_budget_rows(stored) if has_several_sources(stored) else [],
            *estimate_tables(sorted_out.of_run, units, "run or sensor"),
            *estimate_tables(sorted_out.noise, units, "noise"),
        ),
        Sheet(notes=bench_lines(stored)),
        Sheet(notes=[f"Assumed: {'; '.join(assumed)}."] * bool(assumed) + facts(stored)),
    ]
    decisive, lesser = ranked_warnings(stored)
    return Summary(verdict, decisive, body, lesser)


def title_of(stored: StoredSet) -> str:
    own = stored.model.lstrip(":").rpartition(":")[2]
    if stored.formulas:
        own = f"a model of {listing(stored.noise_laws)}"
    return stored.provenance.settings.get("report", {}).get("title") or f"Calibration of {own}"


def fields_of(stored: StoredSet) -> dict[str, str]:
    return dict(stored.provenance.settings.get("report", {}).get("fields", {}))


def brief_summary(stored: StoredSet) -> Summary:
    """A summary for one screen. It has no lesser warnings, and says how many it leaves out."""
    validation, units, whole = stored.validation, Units.as_written(stored), summary_of(stored)
    reasons = validation.reasons[:MOST_TO_DO]
    warnings = validation.warnings[: max(MOST_TO_DO - len(reasons), 0)]
    is_validated = validation.verdict == "validated"
    opening = f"{stored.model}: VALIDATED." if is_validated else whole.verdict[0]
    verdict = [opening, *(f"  - {reason}" for reason in reasons), *errors_reached(stored)]
    verdict += [f"Tested at {span}." for span in [validity(stored, {}, units)] if span]
    verdict += [SYNTHETIC] * stored.provenance.synthetic
    left = len(validation.reasons) + len(validation.warnings) - len(reasons) - len(warnings)
    rest = f"--verbose: {counted(left, 'more finding')}." if left else "--verbose has the details."
    laws = [f"With {'; '.join(each)}." for each in [laws_of_coefficients(stored)] if each]
    closing = Sheet(notes=[*laws, *_unused_columns(stored), rest])
    return Summary(verdict, warnings, [*_main_tables(stored, units), closing], [])


def summary_text(stored: StoredSet) -> str:
    summary = summary_of(stored)
    blocks = (
        "\n".join(summary.verdict),
        "\n".join(f"Warning: {warning}" for warning in summary.decisive),
        as_text(summary.body),
        "\n".join(f"Warning: {warning}" for warning in summary.lesser),
    )
    return "\n\n".join(filter(None, blocks))


def summary_html(stored: StoredSet) -> str:
    def bullets(lines: list[str]) -> str:
        items = "".join(f"<li>{escape(line.removeprefix('  - '))}</li>" for line in lines)
        return items and f"<ul>{items}</ul>"

    summary = summary_of(stored)
    title = f"<b>{escape(stored.model)}: {stored.validation.verdict.upper()}.</b>"
    # The classes keep a notebook from reading a label's $ as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{title} {advice(stored)}</p>'
        f"{bullets(summary.verdict[1:] + summary.decisive)}"
        f"{as_html(summary.body)}{bullets(summary.lesser)}</div>"
    )
