"""The report: one offline HTML file, and its figures as files of their own."""

import re
from base64 import b64encode
from functools import cache
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from matplotlib.figure import Figure

from calib.formats.parameter_set import StoredSet, split_name
from calib.model.charts import Chart
from calib.present import summary
from calib.present.display import Units
from calib.present.report.canvas import saved
from calib.present.report.corner import corner_figure
from calib.present.report.figures import chart_figure, chart_picture
from calib.present.rounding import short
from calib.results.views import Views


class Picture(NamedTuple):
    title: str
    svg: bytes
    wide: bool

    @property
    def source(self) -> str:
        return f"data:image/svg+xml;base64,{b64encode(self.svg).decode()}"


def figures_of(stored: StoredSet, views: Views | None = None) -> dict[str, Figure]:
    """The report's figures, by title. Without `views`, those that need no records."""
    units, note = Units.as_written(stored), "synthetic data" * stored.provenance.synthetic
    charts = [*views.fit, *views.device, *views.held_out, *views.residuals] if views else []
    corners = views.corners if views else [[n for n in stored.parameters if n in stored.draws][:9]]
    return {chart.title: chart_figure(chart, units, note) for chart in charts} | {
        _corner_title(names): corner_figure(stored, names, units, note)
        for names in corners
        if names
    }


def report_files(stored: StoredSet, views: Views) -> dict[str, bytes]:
    units, note = Units.as_written(stored), "synthetic data" * stored.provenance.synthetic

    def drawn(charts: list[Chart]) -> list[Picture]:
        return [Picture(c.title, chart_picture(c, units, note), c.wide) for c in charts]

    pictures = {
        "fit": drawn(views.fit),
        "device": drawn(views.device),
        "held_out": drawn(views.held_out),
        "residuals": drawn(views.residuals),
        "corners": [
            Picture(
                _corner_title(names),
                saved(corner_figure(stored, names, units, note)),
                len(names) > 3,
            )
            for names in views.corners
        ],
    }
    page = _template().render(
        set=stored,
        pictures=pictures,
        groups_not_drawn=views.groups_not_drawn,
        **_tables(stored, units),
    )
    every = [picture for group in pictures.values() for picture in group]
    files = {f"figures/{k:02}-{_slug(p.title)}.svg": p.svg for k, p in enumerate(every, 1)}
    return files | {"report.html": page.encode()}


def _tables(stored: StoredSet, units: Units) -> dict[str, Any]:
    fixed = {n: p for n, p in (stored.parameters | stored.noise).items() if p.status == "fixed"}
    ranges = [["quantity", "from", "to", "unit"]]
    for tested in stored.ranges:
        shown = units.of(tested.name, tested.unit)
        name = tested.name + (f" ({', '.join(tested.labels.values())})" if tested.labels else "")
        if not tested.derived:
            ranges.append(
                [
                    name,
                    *(short(shown.scale.from_si(x), 4) for x in (tested.low, tested.high)),
                    shown.label,
                ]
            )
    outliers = [
        [o.record, str(o.row), o.output, f"{o.sds:+.1f}"] for o in stored.validation.outliers
    ]
    return {
        "advice": summary.ADVICE[stored.validation.verdict],
        "synthetic": summary.SYNTHETIC,
        "bench": summary.bench_lines(stored),
        "facts": summary.facts(stored),
        "coefficients": summary.estimate_rows(stored, summary.coefficients(stored)),
        "derived": summary.estimate_rows(stored, stored.derived),
        "noise": summary.estimate_rows(stored, summary.fitted_noise(stored)),
        "fixed": [[row[0], row[1], row[4]] for row in summary.estimate_rows(stored, fixed)],
        "errors": summary.error_rows(stored),
        "ranges": ranges,
        "outliers": [["record", "row in the file", "output", "sds"], *outliers],
    }


def _corner_title(names: list[str]) -> str:
    labels = {split_name(name)[1] for name in names}
    return f"Draws: {labels.pop()}" if len(labels) == 1 and None not in labels else "Draws"


def _slug(title: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", title.lower())[:50].strip("-")


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("calib.present.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")
