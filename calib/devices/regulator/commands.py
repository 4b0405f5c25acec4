"""calib size regulator."""

from typing import Annotated

from calib.cli.options import Labels, SetPath, amount, load_set, pairs, si_option
from calib.cli.printing import figure_table, say, warn


def regulator(
    path: SetPath,
    head: Annotated[str, amount("1.2 m", "The upstream level above the downstream one")],
    flow: Annotated[str, amount("0.8 m^3/s", "The largest flow, motive and injected together")],
    roughness: Annotated[
        str | None, amount("1 mm", "Of the site's walls, if not the model's")
    ] = None,
    only: Labels = None,
) -> None:
    """Scale a calibrated regulator to a site."""
    from calib.devices.regulator.sizing import geometries, regulator_site
    from calib.present.display import Units
    from calib.present.rounding import short
    from calib.present.summary import aligned

    demands = (
        si_option("head", head, "m", positive=True),
        si_option("flow", flow, "m^3/s", positive=True),
    )
    changes = {"roughness": si_option("roughness", roughness, "m")} if roughness else {}
    for case in geometries(load_set(path), pairs(only, "--only", "record=flume")):
        site = regulator_site(case, *demands, changes)
        say(f"Scale of lengths: {site.scale:.4g} times the calibrated {case.name or 'regulator'}\n")
        rows = [[n, short(x, 4), "m²" if "area" in n else "m"] for n, x in site.geometry.items()]
        say(aligned(rows) + "\n")
        say(figure_table(site.figures, Units()) + "\n")
        (low, high), tested = site.reynolds, site.tested_reynolds
        say(f"Reynolds number in the pipe: {low:.3g} to {high:.3g}")
        if tested and (low < tested[0] or high > tested[1]):
            warn(
                f"Warning: that is outside the tested Reynolds numbers, {tested[0]:.3g} to "
                f"{tested[1]:.3g}. The loss coefficients may differ there, beyond the intervals."
            )


COMMANDS = {"size": [regulator]}
