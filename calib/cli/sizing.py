"""Sizing a device for a duty."""

from typing import TYPE_CHECKING, Annotated

import typer

from calib.cli.options import (
    Labels,
    SetPath,
    SetPaths,
    amount,
    load_set,
    load_sets,
    pairs,
    si_option,
)
from calib.cli.printing import figure_table, say, warn
from calib.errors import located

if TYPE_CHECKING:
    from calib.present.display import Shown
    from calib.uses.size_injector import Delivery


def injector(
    paths: SetPaths,
    area: Annotated[str, amount("2 ha", "The area irrigated")],
    dose: Annotated[str, amount("30 kg/ha", "The fertiliser to apply")],
    strength: Annotated[str, amount("100 g/L", "Of the stock solution")],
    time: Annotated[str, amount("4 h", "Of the irrigation")],
    inlet: Annotated[str, amount("3 bar", "The gauge pressure before the injector")],
    outlet: Annotated[str, amount("1.8 bar", "The gauge pressure after it")],
    suction: Annotated[str | None, amount("-10 kPa", "The gauge pressure at its port")] = None,
    share: Annotated[
        float, typer.Option(min=0.01, max=1, help="Of the time that is spent dosing.")
    ] = 0.8,
) -> None:
    """Find the stock flow that a dose needs, and which sizes deliver it."""
    from calib.devices.injector.equations import stock_flow
    from calib.present.display import Units
    from calib.present.summary import aligned
    from calib.results.cases import cases
    from calib.units import split_value
    from calib.uses.size_injector import SURE, injector_delivery

    needed = stock_flow(
        si_option("area", area, "m^2", positive=True),
        si_option("dose", dose, "kg/m^2", positive=True),
        si_option("strength", strength, "kg/m^3", positive=True),
        si_option("time", time, "s", positive=True),
        share,
    )
    stated = {"inlet": inlet, "outlet": outlet, "suction": suction}
    units = Units({"outlet_pressure": (unit := split_value(outlet)[1] or "Pa")})

    rows = [["injector", "stock flow [L/h]", "95 % interval", "probability"]]
    rows[0] += [f"highest outlet [{unit}]", f"{SURE:.0%} sure up to", "note"]
    for name, stored in load_sets(paths).items():
        pressures = {
            f"{place}_pressure": si_option(place, text, "Pa", of=stored)
            for place, text in stated.items()
            if text
        }
        shown = units.within(stored).of("outlet_pressure", "Pa", "gauge")
        for case in cases(stored):
            with located(name):
                found = injector_delivery(case, needed, pressures)
            rows.append([f"{name} {case.name}", *_delivery_cells(found, shown)])
    say(
        f"Stock flow needed: {3.6e6 * needed:.4g} L/h ({1e3 * needed:.4g} L/s)\n\n{aligned(rows)}\n"
    )
    say("Intervals and probabilities include the scatter of the record about the model.")


def _delivery_cells(found: "Delivery", pressure: "Shown") -> list[str]:
    from calib.present.rounding import short

    ends = (short(3.6e6 * end) for end in found.flow.interval or () if end is not None)
    outlets = (
        "never" if p is None else short(pressure.scale.from_si(p))
        for p in (found.highest_outlet, found.surest_outlet)
    )
    chance = f"{100 * found.probability:.0f} %"
    if not 0.01 <= found.probability <= 0.99:
        chance = "> 99 %" if found.probability > 0.5 else "< 1 %"
    note = "OUTSIDE the tested range" * found.outside_range
    return [short(3.6e6 * found.flow.value), " to ".join(ends), chance, *outlets, note]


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
    from calib.present.display import Units
    from calib.present.rounding import short
    from calib.present.summary import aligned
    from calib.uses.size_regulator import geometries, regulator_site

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
