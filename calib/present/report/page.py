"""The report: one offline HTML file, and its figures as files of their own."""

import re
from base64 import b64encode
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from calib.formats.parameter_set import StoredSet, split_name
from calib.inference.tasks import Runner, in_turn
from calib.present import budget, estimates, summary
from calib.present.display import Units
from calib.present.equations import statement_of
from calib.present.report.contents import figure_of, sections, svg_of
from calib.present.roles import roles
from calib.present.sheets import html_table
from calib.present.unit_notes import unit_rows
from calib.present.validity import errors_reached, validity_notes
from calib.results.views import Views

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Picture(NamedTuple):
    title: str
    svg: bytes
    wide: bool

    @property
    def source(self) -> str:
        return f"data:image/svg+xml;base64,{b64encode(self.svg).decode()}"


def figures_of(stored: StoredSet, views: Views | None = None) -> dict[str, "Figure"]:
    """The report's figures, by title. Without `views`, those that need no records."""
    units, figures = Units.as_written(stored), {}
    for pictures in sections(stored, views, units).values():
        for picture in pictures:
            title, number = picture.title, 1
            while title in figures:
                title = f"{picture.title} ({(number := number + 1)})"
            figures[title] = figure_of(picture, units, _note(stored))
    return figures


def report_files(stored: StoredSet, views: Views, run: Runner = in_turn) -> dict[str, bytes]:
    units = Units.as_written(stored)
    contents = sections(stored, views, units)
    tasks = [(picture, units, _note(stored)) for each in contents.values() for picture in each]
    # The corner plots come last and take longest, so workers begin with those.
    drawn = reversed(run("Drawing the report", svg_of, tasks[::-1]))
    pictures = {
        section: [Picture(picture.title, next(drawn), picture.wide) for picture in each]
        for section, each in contents.items()
    }
    page = _template().render(
        set=stored,
        pictures=pictures,
        main_picture=next(iter(pictures["device"] or pictures["fit"]), None),
        groups_not_drawn=views.groups_not_drawn,
        **_words(stored, units),
    )
    every = [picture for group in pictures.values() for picture in group]
    files = {f"figures/{k:02}-{_slug(p.title)}.svg": p.svg for k, p in enumerate(every, 1)}
    return files | {"report.html": page.encode()}


def _note(stored: StoredSet) -> str:
    return "synthetic data" * stored.provenance.synthetic


def _words(stored: StoredSet, units: Units) -> dict[str, Any]:
    sorted_out, (decisive, lesser) = roles(stored), summary.ranked_warnings(stored)
    coefficients = estimates.estimate_tables(sorted_out.coefficients, units, "coefficient")
    outliers = [
        [o.record, str(o.row), o.output, f"{o.sds:+.1f}"] for o in stored.validation.outliers
    ]
    return {
        "title": summary.title_of(stored),
        "fields": summary.fields_of(stored),
        "reached": errors_reached(stored, units),
        "statement": statement_of(stored),
        "laws": summary.laws_of_coefficients(stored),
        "asked_for": summary.asked_for(stored, units),
        "shown_first": {split_name(name)[0] for name in sorted_out.coefficients},
        "most_to_do": summary.MOST_TO_DO,
        "advice": summary.advice(stored),
        "synthetic": summary.SYNTHETIC,
        "decisive": decisive,
        "lesser": lesser,
        "coefficients": coefficients,
        "grid_note": estimates.GRID_NOTE * any(map(estimates.is_grid, coefficients)),
        "intervals": estimates.estimate_rows(sorted_out.coefficients, units, "coefficient"),
        "derived": estimates.estimate_tables(
            summary.derived_entries(stored, False), units, "derived"
        ),
        "stated": estimates.estimate_tables(summary.as_fitted(stored), units, "stated, as fitted"),
        "validity": validity_notes(stored, units),
        "assumed": summary.assumptions(stored, units),
        "bench": summary.bench_lines(stored),
        "of_run": estimates.estimate_tables(sorted_out.of_run, units, "run or sensor"),
        "errors": summary.error_rows(stored),
        "error_places": summary.error_places(stored),
        "noise": estimates.estimate_tables(sorted_out.noise, units, "noise"),
        "outliers": [["record", "row in the file", "output", "sds"], *outliers],
        "budgets": budget.budget_tables(stored, units),
        "brief_budget": budget.brief_budget_rows(stored),
        "only_scatter": not budget.has_several_sources(stored),
        "sensitivity": budget.sensitivity_rows(stored),
        "facts": summary.facts(stored),
        "units": unit_rows(stored),
        "exact": summary.exact_rows(stored, units),
    }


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
    environment.filters["html_table"] = html_table
    return environment.get_template("report.html")
