"""What a set says, as rows of words: for the terminal, a notebook and the report."""

from html import escape

from calib.errors import counted
from calib.formats.parameter_set import Estimate, Parameter, StoredSet, split_name
from calib.present.display import Units
from calib.present.rounding import rounded, short
from calib.present.unit_notes import unit_notes

Rows = list[list[str]]  # the first holds the headings

ADVICE = {
    "validated": "Held-out errors are within the stated tolerances. Use the coefficients together, "
    "within the tested range.",
    "failed": "Do not use these coefficients until the reasons are dealt with.",
    "unchecked": "No tolerance was stated, so nothing is validated. Judge the held-out errors, "
    "or state a tolerance under [validation].",
}
SYNTHETIC = "SYNTHETIC DATA: this result rests on computed records, not on measurements."


def estimate_rows(stored: StoredSet, entries: dict[str, Parameter] | dict[str, Estimate]) -> Rows:
    units, rows = Units.as_written(stored), []
    for name, entry in entries.items():
        shown = units.of(name, entry.unit)
        number = rounded(entry, shown.scale)
        status = entry.status.replace("_", " ") if isinstance(entry, Parameter) else "derived"
        rows.append([name, number.value, number.sd, number.interval, shown.label, status])
    return [["quantity", "value", "sd", "95 % interval", "unit", "status"], *rows]


def coefficients(stored: StoredSet) -> dict[str, Parameter]:
    """The fitted parameters, without the knots of curves."""
    return {n: p for n, p in stored.parameters.items() if p.status != "fixed" and not p.knot}


def error_rows(stored: StoredSet) -> Rows:
    units, rows = Units.as_written(stored), []
    for error in stored.validation.errors:
        shown = units.of(error.output, stored.units.get(error.output, "1"))

        def size(value: float | None, factor: float = shown.scale.factor) -> str:
            return "" if value is None else short(value / factor)

        def share(value: float | None, whole: float = error.largest) -> str:
            return "" if value is None or not whole else f"{100 * value / whole:.1f} %"

        name = error.output + (f" ({error.group})" if error.group else "")
        inside = "" if error.inside_band is None else f"{100 * error.inside_band:.0f} %"
        sizes = [size(error.fit), size(error.held_out), shown.label]
        rows.append([name, *sizes, share(error.held_out), share(error.tolerance), inside])
    return [["RMS error", "fit", "held out", "unit", "of largest", "tolerance", "in band"], *rows]


def facts(stored: StoredSet) -> list[str]:
    lines = []
    for record in stored.provenance.records:
        left_out = (
            f", {record.rows_left_out} left out for empty cells" if record.rows_left_out else ""
        )
        kind = "" if record.kind == "unstated" else f" ({record.kind})"
        name = "" if record.name in record.file else f"{record.name}: "
        lines.append(f"Record {name}{record.file}{kind}: {counted(record.rows, 'row')}{left_out}.")
    if stored.validation.hold_out:
        lines.append(f"Held out: {stored.validation.hold_out}.")
    if s := stored.sampling:
        outcome = "converged after" if s.converged else "NOT converged when the budget ended at"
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


def bench_lines(stored: StoredSet) -> list[str]:
    """What was chosen to describe a time record's bench, and what was found."""
    if not (chosen := stored.description):
        return []
    terms = [term for term in chosen.terms if term != "process noise"]
    basis = "a filter with process noise" if terms != chosen.terms else "one trajectory"
    return [f"Described by {basis}{'; also: ' * bool(terms)}{', '.join(terms)}.", *chosen.notes]


def fitted_noise(stored: StoredSet) -> dict[str, Parameter]:
    """Without the parts of tones, which the description gives in plainer terms."""
    return {n: p for n, p in stored.noise.items() if p.status != "fixed" and ".tone" not in n}


def marks(stored: StoredSet) -> list[str]:
    """What must not be missed wherever the set is used."""
    verdict = stored.validation.verdict
    found = {verdict.upper(): verdict != "validated", "SYNTHETIC DATA": stored.provenance.synthetic}
    return [mark for mark, applies in found.items() if applies]


def aligned(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def summary_text(stored: StoredSet) -> str:
    validation = stored.validation
    tables = [aligned(rows) for rows in _tables(stored)]
    verdict = [f"{stored.model}: {validation.verdict.upper()}. {ADVICE[validation.verdict]}"]
    verdict += [f"  - {reason}" for reason in validation.reasons]
    verdict += [SYNTHETIC] * stored.provenance.synthetic
    blocks = (bench_lines(stored), facts(stored), verdict)
    return "\n\n".join([*tables, *filter(None, map("\n".join, blocks))])


def summary_html(stored: StoredSet) -> str:
    validation = stored.validation
    lines = [*[SYNTHETIC] * stored.provenance.synthetic, *validation.reasons, *validation.warnings]
    lines += bench_lines(stored)
    title = f"<b>{escape(stored.model)}: {validation.verdict.upper()}.</b>"
    tables = (
        "".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for k, row in enumerate(rows)
            for tag in ["td" if k else "th"]
        )
        for rows in _tables(stored)
    )
    # The classes keep a notebook from reading a label's $ as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{title} {ADVICE[validation.verdict]}</p>'
        f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"
        f"{''.join(f'<table>{table}</table>' for table in tables)}</div>"
    )


def _tables(stored: StoredSet) -> list[Rows]:
    tables = [
        estimate_rows(stored, coefficients(stored) | fitted_noise(stored)),
        error_rows(stored),
    ]
    return [rows for rows in tables if len(rows) > 1]
