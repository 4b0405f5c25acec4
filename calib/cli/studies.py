"""Using a result: compare, plan, stability and size."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calib.cli.printing import (
    Labels,
    ModelAgain,
    SetPath,
    SetPaths,
    load_set,
    load_sets,
    pairs,
    say,
    warn,
)
from calib.errors import InputError, located, suggestion

if TYPE_CHECKING:
    from calib.formats.parameter_set import Estimate
    from calib.results.display import Units

size = typer.Typer(
    help="Size an injector for a dose, or a regulator for a site.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _amount(example: str, meaning: str) -> Any:
    return typer.Option(metavar="VALUE", help=f'{meaning}, as in "{example}".')


def compare(paths: SetPaths) -> None:
    """Rank fits of the same data by information criteria and held-out error."""
    from calib.results.summary import aligned
    from calib.studies.compare import compare as rank

    sets = load_sets(paths)
    standings = best, second, *_ = rank(sets)
    outputs = list(dict.fromkeys(name for standing in standings for name in standing.held_out))
    rows = [
        [
            "set",
            "unknowns",
            "log-likelihood",
            "AIC",
            "ΔAIC",
            "BIC",
            *(f"held-out {n}" for n in outputs),
        ]
    ]
    for s in standings:
        errors = (f"{100 * s.held_out[n]:.2f} %" if n in s.held_out else "" for n in outputs)
        criteria = (f"{x:.1f}" for x in (s.log_likelihood, s.aic, s.aic - best.aic, s.bic))
        rows.append([s.name, str(s.unknowns), *criteria, *errors])
    say(aligned(rows) + "\n")
    if len({stored.validation.hold_out for stored in sets.values()}) > 1:
        warn("Warning: the sets held out different readings, so those errors are not alike.")
    lead = second.aic - best.aic
    if lead < 2:
        simpler = min(best, second, key=lambda standing: standing.unknowns)
        say(f"The data do not tell the first two apart. Prefer the simpler: {simpler.name}.")
    else:
        say(f"Preferred: {best.name}, by {lead:.1f} in AIC. A lead of over 10 is decisive.")
    for name in outputs:
        if second.held_out.get(name, 1e9) < 0.9 * best.held_out.get(name, 0):
            say(f"But {second.name} predicts held-out {name} better.")


def plan(
    path: SetPath,
    points: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="How many to choose.")
    ] = 5,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW..HIGH", help='As in "well_level=0.3 m..0.6 m"; else the tested range.'
        ),
    ] = None,
    only: Labels = None,
    model: ModelAgain = None,
) -> None:
    """Choose the next test points, and show whose uncertainty matters."""
    from calib.results.cases import cases, model_of
    from calib.results.display import Units, short
    from calib.results.summary import aligned
    from calib.studies.plan import plan as choose
    from calib.studies.sensitivity import output_indices
    from calib.units import si_value, split_value

    stored = load_set(path)
    physics, units, limits = model_of(stored, model), Units.as_written(stored), {}
    quantities = physics.arguments(stored.parameters)
    for name, span in pairs(limit, "--limit", '"well_level=0.3 m..0.6 m"').items():
        with located(f"--limit {name}"):
            if name not in quantities:
                raise InputError(f"unknown name. {suggestion(name, quantities)}")
            ends = [split_value(end) for end in span.split("..", 1)]
            unit, q = ends[-1][1] or "", quantities[name]  # one unit may serve both ends
            values = [si_value(f"{number} {own or unit}", q.unit, q.datum) for number, own in ends]
            limits[name] = min(values), max(values)

    for case in cases(stored, only=pairs(only, "--only", "size=1in")):
        say(f"== {case.name}\n" if case.name else "")
        if physics.is_time_series:
            say("A run is not a list of test points, so none are chosen for a time record.\n")
        else:
            found = choose(case, physics, limits, points)
            shown = {
                name: units.of(name, quantities[name].unit, quantities[name].datum)
                for name in found.points
            }
            rows = [
                [short(shown[n].scale.from_si(x), 4) for n, x in point.items()]
                for _, point in found.points.iterrows()
            ]
            say(aligned([[f"{name} [{s.unit}]" for name, s in shown.items()], *rows]) + "\n")
            rows = [[name, f"{100 * (1 - share):.0f} %"] for name, share in found.shrinkage.items()]
            say(aligned([["coefficient", "interval should shrink by"], *rows]) + "\n")
        indices = output_indices(case, physics, limits)
        rows = [
            [name, *(f"{of[name]:.2f}" for of in indices.values())]
            for name in next(iter(indices.values()))
        ]
        say(aligned([["Sobol total index", *indices], *rows]) + "\n")
    say("The indices treat the coefficients as independent: they leave out the correlations.")


def stability(
    path: SetPath,
    only: Labels = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the pictures; beside the set by default."),
    ] = None,
) -> None:
    """Find where a feed system oscillates, and what sets off its large cycle."""
    from calib.files import write_files
    from calib.report.figures import chart_picture
    from calib.results.cases import cases
    from calib.results.display import Units
    from calib.studies.stability import stability as study

    stored = load_set(path)
    units, note = Units(by_dimension=("kPa",)), "synthetic data" * stored.provenance.synthetic
    folder = out or (path if path.is_dir() else path.parent)
    chosen = cases(stored, 400, pairs(only, "--only", "record=long-line"))
    for number, case in enumerate(chosen, 1):
        found = study(case)
        say(f"{case.name or 'The bench'} at {found.pressure / 1e3:.4g} kPa (inlet, absolute):\n")
        say(_figures(found.figures, units) + "\n\n" + "\n".join(found.remarks))
        suffix = f"-{number}" * (len(chosen) > 1)
        pictures = {
            f"{n}{suffix}.png": chart_picture(c, units, note, "png")
            for n, c in found.charts.items()
        }
        write_files(folder, pictures)
        say(f"Pictures: {', '.join(str(folder / name) for name in pictures)}\n")


@size.command()
def injector(
    paths: SetPaths,
    area: Annotated[str, _amount("2 ha", "The area irrigated")],
    dose: Annotated[str, _amount("30 kg/ha", "The fertiliser to apply")],
    strength: Annotated[str, _amount("100 g/L", "Of the stock solution")],
    time: Annotated[str, _amount("4 h", "Of the irrigation")],
    inlet: Annotated[str, _amount("3 bar", "The gauge pressure before the injector")],
    outlet: Annotated[str, _amount("1.8 bar", "The gauge pressure after it")],
    suction: Annotated[str | None, _amount("-10 kPa", "The gauge pressure at its port")] = None,
    share: Annotated[
        float, typer.Option(min=0.01, max=1, help="Of the time that is spent dosing.")
    ] = 0.8,
) -> None:
    """Find the stock flow that a dose needs, and which sizes deliver it."""
    from calib.models.injector import stock_flow
    from calib.results.cases import cases
    from calib.results.display import Units, short
    from calib.results.summary import aligned
    from calib.studies.size import SURE, injector_delivery
    from calib.units import split_value

    amounts = (
        ("area", area, "m^2"),
        ("dose", dose, "kg/m^2"),
        ("strength", strength, "kg/m^3"),
        ("time", time, "s"),
    )
    needed = stock_flow(*(_si(*amount, positive=True) for amount in amounts), share=share)  # type: ignore[misc]
    stated = {"inlet": inlet, "outlet": outlet, "suction": suction}
    pressures = {f"{name}_pressure": _si(name, text, "Pa") for name, text in stated.items() if text}
    shown = Units({"outlet": split_value(outlet)[1] or "Pa"}).of("outlet", "Pa", "gauge")

    rows = [["injector", "stock flow [L/h]", "95 % interval", "probability"]]
    rows[0] += [f"highest outlet [{shown.unit}]", f"{SURE:.0%} sure up to", "note"]
    for name, stored in load_sets(paths).items():
        for case in cases(stored):
            with located(name):
                found = injector_delivery(case, needed, pressures)
            ends = (short(3.6e6 * end) for end in found.flow.interval or () if end is not None)
            outlets = (
                "never" if p is None else short(shown.scale.from_si(p))
                for p in (found.highest_outlet, found.surest_outlet)
            )
            chance = (
                f"{100 * found.probability:.0f} %"
                if 0.01 <= found.probability <= 0.99
                else "> 99 %"
                if found.probability > 0.5
                else "< 1 %"
            )
            note = "OUTSIDE the tested range" * found.outside_range
            rows.append(
                [
                    f"{name} {case.name}",
                    short(3.6e6 * found.flow.value),
                    " to ".join(ends),
                    chance,
                    *outlets,
                    note,
                ]
            )
    say(
        f"Stock flow needed: {3.6e6 * needed:.4g} L/h ({1e3 * needed:.4g} L/s)\n\n{aligned(rows)}\n"
    )
    say("Intervals and probabilities include the scatter of the record about the model.")


@size.command()
def regulator(
    path: SetPath,
    head: Annotated[str, _amount("1.2 m", "The upstream level above the downstream one")],
    flow: Annotated[str, _amount("0.8 m^3/s", "The largest flow, motive and injected together")],
    roughness: Annotated[
        str | None, _amount("1 mm", "Of the site's walls, if not the model's")
    ] = None,
    only: Labels = None,
) -> None:
    """Scale a calibrated regulator to a site."""
    from calib.results.cases import cases
    from calib.results.display import Units, short
    from calib.results.summary import aligned
    from calib.studies.size import regulator_site

    demands = _si("head", head, "m", positive=True), _si("flow", flow, "m^3/s", positive=True)
    changes = {"roughness": _si("roughness", roughness, "m")} if roughness else {}
    for case in cases(load_set(path), only=pairs(only, "--only", "record=flume")):
        site = regulator_site(case, *demands, changes)
        say(f"Scale of lengths: {site.scale:.4g} times the calibrated {case.name or 'regulator'}\n")
        say(
            aligned(
                [[n, short(x, 4), "m²" if "area" in n else "m"] for n, x in site.geometry.items()]
            )
            + "\n"
        )
        say(_figures(site.figures, Units()) + "\n")
        (low, high), tested = site.reynolds, site.tested_reynolds
        say(f"Reynolds number in the pipe: {low:.3g} to {high:.3g}")
        if tested and (low < tested[0] or high > tested[1]):
            warn(
                f"Warning: that is outside the tested Reynolds numbers, {tested[0]:.3g} to "
                f"{tested[1]:.3g}. The loss coefficients may differ there, beyond the intervals."
            )


def _si(option: str, text: str, unit: str, positive: bool = False) -> float:
    from calib.units import si_value, split_value

    with located(f"--{option}"):
        number, written = split_value(text)
        if number and not written:
            raise InputError(f"'{text}' has no unit. Write one, as in \"{text} {unit}\".")
        if positive and number <= 0:
            raise InputError("it must be positive.")
        return si_value(text, unit, "gauge")


def _figures(figures: dict[str, "Estimate"], units: "Units") -> str:
    from calib.results.display import rounded
    from calib.results.summary import aligned

    rows = [["", "value", "95 % interval", "unit"]]
    for name, figure in figures.items():
        shown = units.of(name, figure.unit)
        number = rounded(figure, shown.scale)
        rows.append([name, number.value, number.interval, shown.label])
    return aligned(rows)
