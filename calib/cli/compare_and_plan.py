"""Using a result: compare and plan."""

from typing import Annotated

import typer

from calib.cli.options import Labels, ModelAgain, SetPath, SetPaths, load_set, load_sets, pairs
from calib.cli.printing import say, warn


def compare(paths: SetPaths) -> None:
    """Rank fits of the same data by information criteria and held-out error."""
    from calib.present.sheets import aligned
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
    if best.widening > 1:
        say(f"The errors were widened {best.widening:.1f} times, and AIC and BIC allow for that.")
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
    from calib.results.stored_model import model_of
    from calib.uses.limits import without_units
    from calib.uses.plan import plans

    stored = load_set(path)
    limits = pairs(limit, "--limit", '"well_level=0.3 m..0.6 m"')
    labels = pairs(only, "--only", "size=1in")
    physics = model_of(stored, model)
    for name, unit in without_units(stored, physics, limits).items():
        warn(f"Warning: --limit {name} has no unit, and is taken to be in {unit}.")
    say(str(plans(stored, physics, limits, points, labels)))
