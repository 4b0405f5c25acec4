"""Estimates as rows of words. The first row of each table holds the headings."""

from collections.abc import Mapping

from calib.formats.parameter_set import Estimate, Parameter, split_name
from calib.present.display import Shown, Units
from calib.present.rounding import rounded
from calib.present.sheets import Minor, Rows, Strong

DOUBTFUL = ("weak", "at bound", "unidentifiable")
MOST_COLUMNS = 6  # of sizes or units; more of them get a row each
GRID_NOTE = "± is one sd; brackets hold a 95 % interval."


def status_of(entry: Estimate) -> str:
    status = entry.status.replace("_", " ") if isinstance(entry, Parameter) else "derived"
    return Strong(status) if status in DOUBTFUL else status


def estimate_rows(entries: Mapping[str, Estimate], units: Units, heading: str = "quantity") -> Rows:
    rows = [[heading, "value", "sd", "95 % interval", "unit", "status"]]
    for name, entry in entries.items():
        shown = units.of(name, entry.unit)
        number = rounded(entry, shown.scale)
        rows.append([name, number.value, number.sd, number.interval, shown.label, status_of(entry)])
    return rows


def estimate_tables(
    entries: Mapping[str, Estimate], units: Units, heading: str, as_numbers: bool = False
) -> list[Rows]:
    """What each size or unit has for itself stands side by side, and the rest in a list."""
    copies: dict[str, dict[str, tuple[Estimate, Shown]]] = {}
    for name, entry in entries.items():
        quantity, label = split_name(name)
        if label is not None:
            copies.setdefault(quantity, {})[label] = entry, units.of(name, entry.unit)
    # The quantities that share their labels make one grid. One alone is clearer as a list.
    grids: dict[tuple[str, ...], list[str]] = {}
    for quantity, by_label in copies.items():
        grids.setdefault(tuple(by_label), []).append(quantity)
    grids = {labels: names for labels, names in grids.items() if min(len(labels), len(names)) > 1}
    gridded = {
        f"{q}[{label}]" for labels, names in grids.items() for q in names for label in labels
    }
    rest = {name: entry for name, entry in entries.items() if name not in gridded}
    return [
        *(
            grid_rows({q: copies[q] for q in names}, heading, as_numbers)
            for names in grids.values()
        ),
        *([estimate_rows(rest, units, heading)] if rest else []),
    ]


def grid_rows(
    copies: Mapping[str, Mapping[str, tuple[Estimate, Shown]]], heading: str, as_numbers: bool
) -> Rows:
    """A column for each label. `as_numbers` gives the sd and the interval rows of their own."""
    labels = list(dict.fromkeys(label for by_label in copies.values() for label in by_label))
    rows = [[heading, "unit", *labels]]
    for quantity, by_label in copies.items():
        unit = next(iter(by_label.values()))[1].label
        if as_numbers:
            parts = [_parts(*by_label[x]) if x in by_label else [""] * 5 for x in labels]
            names = (quantity, *map(Minor, ("sd", "95 % from", "95 % to", "status")))
            rows += [[n, "" if k else unit, *(p[k] for p in parts)] for k, n in enumerate(names)]
        else:
            cells = (_cell(*by_label[x]) if x in by_label else "" for x in labels)
            rows.append([quantity, unit, *cells])
    if len(labels) > max(MOST_COLUMNS, len(copies)) and not as_numbers:
        head = [f"{name} [{unit}]" if unit else name for name, unit, *_ in rows[1:]]
        return [["", *head], *map(list, list(zip(*rows, strict=True))[2:])]
    return rows


def is_grid(rows: Rows) -> bool:
    return rows[0][1:3] != ["value", "sd"]


def _parts(entry: Estimate, shown: Shown) -> list[str]:
    return [*rounded(entry, shown.scale), status_of(entry)]


def _cell(entry: Estimate, shown: Shown) -> str:
    number, status = rounded(entry, shown.scale), status_of(entry)
    if status in DOUBTFUL:
        return Strong(number.value + f" ({number.interval})" * bool(number.interval) + f" {status}")
    return number.value + f" ± {number.sd}" * bool(number.sd)
