"""Where each coefficient's uncertainty comes from, laid out as in the GUM (JCGM 100:2008).

A source with the standard uncertainty u(x) and the sensitivity c contributes u_i = |c|·u(x), and
the squares of the contributions add up to that of the coefficient's sd.
"""

from collections import Counter
from math import sqrt

import numpy as np

from calib.formats.parameter_set import Source, StoredSet, split_name
from calib.model.charts import Axis, Chart, Series
from calib.noise.terms import kind_of, sensor_of
from calib.present.display import Units
from calib.present.roles import roles
from calib.present.rounding import short
from calib.present.sheets import Rows

NOTABLE = 0.05  # the least share that the summary names
MOST_NAMED = 3  # sources of a coefficient in the summary, or exact values that it depends on
MOST_COLOURS = 5  # sources in the chart; the rest are drawn as one
MOST_BARS, MOST_IN_BRIEF = 24, 8
SLIGHT = 0.05  # per cent for one per cent
WORDING = {
    "readings": "scatter of the {} readings",
    "misfit": "misfit of the model in {}",
    "accuracy": "accuracy of the {} sensor",
    "accuracy2": "accuracy of the {} sensor, second part",
}


def source_name(source: str) -> str:
    quantity, label = split_name(source)
    if (kind := kind_of(quantity)) not in WORDING or not sensor_of(quantity):
        return source
    return WORDING[kind].format(sensor_of(quantity)) + f" ({label})" * bool(label)


def _of_the_device(stored: StoredSet) -> dict[str, list[Source]]:
    """The budgets of run conditions and sensors' offsets stay in the set."""
    coefficients = roles(stored).coefficients
    return {name: sources for name, sources in stored.budget.items() if name in coefficients}


def has_several_sources(stored: StoredSet) -> bool:
    """Whether anything counts but the readings' scatter."""
    sources = {split_name(s.source)[0] for each in _of_the_device(stored).values() for s in each}
    return any(kind_of(source) != "readings" for source in sources)


def brief_budget_rows(stored: StoredSet) -> Rows:
    """Each coefficient's largest sources.

    Of many, only those that further readings would hardly narrow.
    """
    rows = [["uncertainty of", "comes from (shares of the variance)"]]
    budgets = _of_the_device(stored)
    for name, sources in budgets.items():
        if len(budgets) > MOST_IN_BRIEF and sources and sources[0].source.endswith(".readings"):
            continue
        named = [s for s in sources[:MOST_NAMED] if s.share >= NOTABLE] or sources[:1]
        rows.append([name, ", ".join(f"{s.source} {100 * s.share:.0f} %" for s in named)])
    return rows


def budget_tables(stored: StoredSet, units: Units) -> dict[str, Rows]:
    tables, entries = {}, roles(stored).coefficients
    for name, sources in _of_the_device(stored).items():
        shown, sd = units.of(name, entries[name].unit), entries[name].sd

        def size(share: float, sd: float | None = sd, factor: float = shown.scale.factor) -> str:
            return short(sd * sqrt(max(share, 0)) / factor, 2) if sd else ""

        heading = f"contribution [{shown.label}]" if shown.label else "contribution"
        tables[name] = [
            ["source", "standard uncertainty", "sensitivity", heading, "share"],
            *(
                [
                    source_name(s.source),
                    *_own_figures(s, units, shown.scale.factor, shown.label),
                    size(s.share),
                    f"{100 * s.share:.1f} %",
                ]
                for s in sources
            ),
            ["combined (one sd)", "", "", size(1), "100 %"],
        ]
    return tables


def _own_figures(source: Source, units: Units, factor: float, label: str) -> tuple[str, str]:
    """The source's standard uncertainty, and the coefficient's sensitivity to it."""
    own = units.of(source.source, source.unit or "1")
    sd = "" if source.sd is None else f"{short(source.sd / own.scale.factor, 2)} {own.label}"
    if source.sensitivity is None:
        return sd.strip(), ""
    slope = short(source.sensitivity * own.scale.factor / factor)
    return sd.strip(), " ".join(filter(None, [slope, label, own.label and f"per {own.label}"]))


def budget_chart(stored: StoredSet) -> list[Chart]:
    """One bar a coefficient, divided among its sources. With one source there is nothing to see."""
    budget = dict(list(_of_the_device(stored).items())[:MOST_BARS])
    shares = [Counter[str]() for _ in budget]
    for mine, sources in zip(shares, budget.values(), strict=True):
        for source in sources:
            mine[split_name(source.source)[0]] += 100 * source.share  # type: ignore[assignment]
    overall = sum(shares, Counter[str]())
    if len(overall) < 2:
        return []
    named = [source for source, _ in overall.most_common(MOST_COLOURS)]
    bars = {source_name(source): [mine[source] for mine in shares] for source in named}
    if len(overall) > len(named):
        bars["others"] = [sum(x for n, x in mine.items() if n not in named) for mine in shares]
    series = [Series(label, x, np.arange(len(budget)), "bar") for label, x in bars.items()]
    x, y = Axis("share of the variance [%]"), Axis("", names=tuple(budget))
    return [Chart("Uncertainty budget", x, y, series, wide=True)]


def sensitivity_rows(stored: StoredSet) -> Rows:
    rows = [["coefficient", "its sd", "moves, for +1 % in a value taken as exact, by"]]
    for name, entry in roles(stored).coefficients.items():
        slopes = stored.sensitivity.get(name, {})
        largest = sorted(slopes.items(), key=lambda pair: -abs(pair[1]))[: 2 * MOST_NAMED]
        moves = [f"{short(x, 2)} % for {value}" for value, x in largest if abs(x) >= SLIGHT]
        sd = entry.sd and entry.value and f"{short(100 * entry.sd / abs(entry.value), 2)} %"
        if moves and (entry.sd or 0) < abs(entry.value):  # a share of nearly zero says nothing
            rows.append([name, sd or "", "; ".join(moves)])
    return rows
