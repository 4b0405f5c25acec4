"""One coefficient table over many parameter sets."""

from collections.abc import Mapping

import pandas as pd

from calib.formats.parameter_set import StoredSet, split_name
from calib.present.display import Units
from calib.present.rounding import rounded, short
from calib.present.summary import coefficients, marks
from calib.results.cases import LabelledSet

NUMBERS = ("value", "sd", "low", "high")


def coefficient_table(sets: Mapping[str, StoredSet], units: Units) -> pd.DataFrame:
    rows = []
    for set_name, stored in sets.items():
        units = units.within(stored)
        source = "; ".join(dict.fromkeys(f"{r.file} ({r.kind})" for r in stored.provenance.records))
        verdict = ", ".join(
            ["validated"] * (stored.validation.verdict == "validated") + marks(stored)
        )
        for name, entry in coefficients(stored).items():
            label, shown = split_name(name)[1], units.of(name, entry.unit)
            case = LabelledSet(stored, {entry.per: label} if entry.per and label else {})
            rows.append(
                {"set": set_name, "verdict": verdict, "coefficient": name}
                | rounded(entry, shown.scale)._asdict()
                | {"unit": shown.unit, "status": entry.status, "valid for": _validity(case, units)}
                | {"held-out error": _held_out(stored, label), "source": source}
            )
    columns = ["set", "verdict", "coefficient", *NUMBERS, "unit", "status"]
    return pd.DataFrame(rows, columns=[*columns, "valid for", "held-out error", "source"])


def _validity(case: LabelledSet, units: Units) -> str:
    spans = []
    si = {tested.name: tested.unit for tested in case.stored.ranges}
    for name, ends in case.tested().items():
        shown = units.of(name, si[name])
        span = " to ".join(dict.fromkeys(short(shown.scale.from_si(end), 4) for end in ends))
        spans.append(f"{name} {span} {shown.label}".strip())
    return "; ".join(spans)


def _held_out(stored: StoredSet, label: str | None) -> str:
    """As a share of the largest value: in the coefficient's own group, or else the worst."""
    errors = [e for e in stored.validation.errors if e.held_out is not None and e.largest]
    worst: dict[str, float] = {}
    for error in [e for e in errors if label and e.group == label] or errors:
        worst[error.output] = max(worst.get(error.output, 0), (error.held_out or 0) / error.largest)
    return "; ".join(f"{output} {100 * share:.1f} %" for output, share in worst.items()) or "none"
