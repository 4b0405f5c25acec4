"""Using a result: compare and plan."""

from typing import Annotated

import typer

from calib.cli.options import Labels, ModelAgain, SetPath, SetPaths, load_set, load_sets, pairs
from calib.cli.printing import say, warn
from calib.errors import InputError, located, suggestion


def compare(paths: SetPaths) -> None:
    """Rank fits of the same data by information criteria and held-out error."""
    from calib.present.summary import aligned
    from calib.uses.compare import compare as rank

    sets = load_sets(paths)
    standings = best, second, *_ = rank(sets)
    outputs = list(dict.fromkeys(name for standing in standings for name in standing.held_out))
    rows = [["set", "unknowns", "log-likelihood", "AIC", "ΔAIC", "BIC"]]
    rows[0] += [f"held-out {name}" for name in outputs]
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
    from calib.present.display import Units
    from calib.present.rounding import short
    from calib.present.summary import aligned
    from calib.results.cases import cases
    from calib.results.stored_model import model_of
    from calib.units import si_value, split_value
    from calib.uses.plan import plan as choose
    from calib.uses.sensitivity import output_indices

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
