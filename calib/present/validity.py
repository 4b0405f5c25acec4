"""Where a set holds, and how well it forecast there, in words."""

from collections.abc import Collection, Mapping

from calib.checks.finding import percent
from calib.errors import listing
from calib.formats.parameter_set import StoredSet, split_name
from calib.noise.terms import is_term
from calib.present.display import Units
from calib.present.estimates import MOST_COLUMNS
from calib.present.roles import device_of
from calib.present.rounding import short
from calib.results.cases import LabelledSet, label_choices
from calib.units.conversions import reading_for

GIVEN = ("fixed", "stated")
ENOUGH_TO_DIFFER = 100  # groups; each takes a pass through the whole set


def validity(stored: StoredSet, labels: Mapping[str, str], units: Units) -> str:
    """The tested inputs. The clock of a run is none: there its operating point and swing count."""
    case, device = LabelledSet(stored, labels), device_of(stored)
    si = {tested.name: tested.unit for tested in stored.ranges}

    def worded(name: str, *ends: float, verb: str = "") -> str:
        shown = units.of(name, si[name])
        span = " to ".join(dict.fromkeys(short(shown.scale.from_si(end), 4) for end in ends))
        is_gauge = units.datums.get(name) == "gauge" and not reading_for(shown.unit, si[name]).datum
        return " ".join(filter(None, [name, verb, span, shown.label, "gauge" * is_gauge]))

    tested, point = case.tested(), device.operating_point if device else ()
    swept = {n: x for n, x in case.tested(derived=True).items() if n in stored.noise_laws}
    if point or (swept and stored.description):
        tested.pop("time", None)
    entries = stored.parameters.items()
    by_record = (split_name(n)[0] for n, p in entries if p.per == "record" and p.status in GIVEN)
    set_by_records = [name for name in by_record if not ("time" in si or is_term(name))]
    for quantity in dict.fromkeys([*point, *(n for n in set_by_records if n not in tested)]):
        copies = [
            entry
            for name, entry in stored.parameters.items()
            if split_name(name)[0] == quantity
            if labels.get(entry.per or "") in (None, split_name(name)[1])
        ]
        if copies:
            si[quantity] = copies[0].unit
            tested[quantity] = min(p.value for p in copies), max(p.value for p in copies)
    spans = [worded(name, *ends) for name, ends in tested.items()]
    return "; ".join(spans + [worded(name, *ends, verb="from") for name, ends in swept.items()])


def worst_held_out(stored: StoredSet, groups: Collection[str] = ()) -> dict[str, float]:
    """Each output's error as a share of its largest value: the worst of these groups, or of all."""
    errors = [e for e in stored.validation.errors if e.held_out is not None and e.largest]
    worst: dict[str, float] = {}
    for error in [e for e in errors if e.group in groups] or errors:
        worst[error.output] = max(worst.get(error.output, 0), (error.held_out or 0) / error.largest)
    return worst


def errors_reached(stored: StoredSet, units: Units | None = None) -> list[str]:
    """A line for each output, which is as bad as its worst group. With `units`, as amounts too."""
    lines = []
    for output, share in worst_held_out(stored).items():
        own = [error for error in stored.validation.errors if error.output == output]
        digits = 1 if share >= 0.001 else 3
        line = f"{output}: held-out RMS error {100 * share:.{digits}f} % of the largest reading"
        if allowed := [e.relative_tolerance for e in own if e.relative_tolerance]:
            reached = max(error.relative or 0 for error in own)
            line += f", {100 * reached:.1f} % of each (tolerance {100 * min(allowed):.3g} %)"
        elif allowed := [e.tolerance / e.largest for e in own if e.tolerance and e.largest]:
            line += f" (tolerance {100 * min(allowed):.3g} %)"
        if not stored.description and (worst := max(e.worst_relative or 0 for e in own)):
            line += f"; worst reading {percent(worst)} off"
        if units:
            shown = units.of(output, stored.units.get(output, "1"))
            amounts = [
                " ".join([short(e.held_out / shown.scale.factor), shown.label]).strip()
                + f" for {e.group}" * bool(e.group)
                + f" on {e.record}" * bool(e.record)
                for e in own
                if e.held_out is not None
            ]
            line += f". That RMS error is {listing(amounts, MOST_COLUMNS)}"
        lines.append(line + ".")
    return lines


def held_out_error(stored: StoredSet, label: str | None) -> str:
    worst = worst_held_out(stored, [label] if label else [])
    return "; ".join(f"{output} {100 * share:.1f} %" for output, share in worst.items()) or "none"


def validity_notes(stored: StoredSet, units: Units) -> list[str]:
    """A line for each size or unit, unless they are alike or too many."""
    opening = "Valid for" if stored.validation.verdict == "validated" else "Tested at"
    column = next((p.per for p in stored.parameters.values() if p.per and p.status != "fixed"), "")
    labels = label_choices(stored).get(column, [])[:ENOUGH_TO_DIFFER]
    texts = {label: validity(stored, {column: label}, units) for label in labels}
    if len(set(texts.values())) > 1 and len(texts) <= MOST_COLUMNS:
        return [f"{opening} ({label}): {text}." for label, text in texts.items() if text]
    over = " (all groups taken together)" * (len(set(texts.values())) > 1)
    return [f"{opening}{over}: {text}." for text in [validity(stored, {}, units)] if text]
