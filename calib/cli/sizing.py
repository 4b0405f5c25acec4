"""Sizing a device for a duty, and scaling a set."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
from calib.errors import InputError, listing, located
from calib.files import refuse_inputs

if TYPE_CHECKING:
    from calib.present.display import Shown
    from calib.runs.parameter_set import ParameterSet
    from calib.uses.size_injector import Delivery
    from calib.uses.size_regulator import Site, Submergence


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
    density: Annotated[str | None, amount("1.3 kg/L", "Of the stock, if not as calibrated")] = None,
) -> None:
    """Find the stock flow that a dose needs, and which sizes deliver it."""
    from calib.devices.injector.equations import stock_flow
    from calib.present.display import Units
    from calib.present.rounding import short
    from calib.present.sheets import aligned
    from calib.results.cases import cases
    from calib.units import parse_unit, split_value
    from calib.uses.size_injector import SURE, injector_delivery

    needed = stock_flow(
        si_option("area", area, "m^2", positive=True),
        si_option("dose", dose, "kg/m^2", positive=True),
        stock := si_option("strength", strength, "kg/m^3", positive=True),
        si_option("time", time, "s", positive=True),
        share,
    )
    stated = {"inlet": inlet, "outlet": outlet, "suction": suction}
    units = Units({"outlet_pressure": (unit := split_value(outlet)[1] or "Pa")})

    rows = [["injector", "stock flow [L/h]", "95 % interval", "probability"]]
    rows[0] += [f"highest outlet [{unit}]", f"{SURE:.0%} sure up to", "note"]
    lost = Units({"loss": "kPa" if parse_unit(unit).datum else unit}).of("loss", "Pa")
    line = [["injector", "motive flow [L/h]", f"pressure lost [{lost.unit}]"]]
    line[0] += ["fertiliser in the line [g/L]"]
    heavier = si_option("density", density, "kg/m^3", positive=True) if density else None
    for name, stored in load_sets(paths).items():
        pressures = {
            f"{place}_pressure": si_option(place, text, "Pa", of=stored)
            for place, text in stated.items()
            if text
        }
        shown = units.within(stored).of("outlet_pressure", "Pa", "gauge")
        for case in cases(stored):
            with located(name):
                found = injector_delivery(case, needed, pressures, heavier)
            rows.append([f"{name} {case.name}", *_delivery_cells(found, shown)])
            figures = 3.6e6 * found.motive_flow.value, found.pressure_loss / lost.scale.factor
            line.append([rows[-1][0], *map(short, (*figures, stock * found.stock_share.value))])
    say(
        f"Stock flow needed: {3.6e6 * needed:.4g} L/h ({1e3 * needed:.4g} L/s)\n\n{aligned(rows)}\n"
    )
    say(f"{aligned(line)}\n\nThe concentration is that at the injector's outlet.")
    say("Intervals and probabilities include the scatter of the record about the model.")
    if not density:
        say(
            "The stock is taken to be the calibration's liquid, usually water. "
            "A denser one is drawn more slowly: add --density."
        )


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
    downstream: Annotated[str, amount("102.4 m", "The site's lowest downstream level")] = "0 m",
    port_top: Annotated[str | None, amount("101.6 m", "The level of the port's top edge")] = None,
    outlet_top: Annotated[str | None, amount("102 m", "The level of the outlet's top edge")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the scaled set and its tables.")
    ] = None,
) -> None:
    """Design a regulator for a site, from a calibrated one."""
    from calib.present.display import Units
    from calib.present.rounding import short
    from calib.present.sheets import aligned
    from calib.uses.size_regulator import geometries, regulator_site, submergence

    demands = (
        si_option("head", head, "m", positive=True),
        si_option("flow", flow, "m^3/s", positive=True),
    )
    changes = {"roughness": si_option("roughness", roughness, "m")} if roughness else {}
    stated = {"port_top": port_top, "outlet_top": outlet_top}
    tops = {name: si_option(name.replace("_", "-"), x, "m") for name, x in stated.items() if x}
    stored, level = load_set(path), si_option("downstream", downstream, "m")
    chosen = geometries(stored, pairs(only, "--only", "record=flume"))
    if out and len(chosen) > 1:
        raise InputError(
            f"--out holds one design. Choose among {listing(c.name for c in chosen)}, with --only."
        )
    holds = True
    for case in chosen:
        site = regulator_site(case, *demands, changes)
        larger = stored.scale(site.scale, set=changes) if out else None
        for doubt in site.doubts:
            warn(f"Warning: {doubt}")
        say(f"Scale of lengths: {site.scale:.4g} times the calibrated {case.name or 'regulator'}\n")
        rows = [[n, short(x, 4), "m²" if "area" in n else "m"] for n, x in site.geometry.items()]
        say(aligned(rows) + "\n")
        say(figure_table(site.figures, Units()) + "\n")
        checks = submergence(site, level, tops)
        for check, water in zip(
            checks, ("the lowest well level", "the downstream level"), strict=True
        ):
            found = (
                ""
                if check.level is None
                else f" At {check.level:.4g} m, it {'does' if check.holds else 'does NOT'}."
            )
            say(f"{check.name} must lie under {water}, {check.highest:.6g} m.{found}")
            holds &= check.holds is not False
        (low, high), tested = site.reynolds, site.tested_reynolds
        say(f"Reynolds number in the pipe: {low:.3g} to {high:.3g}")
        if tested and (low < tested[0] or high > tested[1]):
            warn(
                f"Warning: that is outside the tested Reynolds numbers, {tested[0]:.3g} to "
                f"{tested[1]:.3g}. The loss coefficients may differ there, beyond the intervals."
            )
        if out and larger:
            _write_scaled(larger, out, _site_table(site, checks))
    if not holds:
        warn("Warning: air would be drawn in, or the outlet would run free. Set the device deeper.")


def _site_table(site: "Site", checks: list["Submergence"]) -> dict[str, bytes]:
    import pandas as pd

    from calib.present.sheets.csv_file import as_csv
    from calib.results.bands import as_columns

    rows: list[dict[str, Any]] = [{"quantity": "scale", "value": site.scale, "unit": "1"}]
    rows += [
        {"quantity": n, "value": x, "unit": "m^2" if "area" in n else "m"}
        for n, x in site.geometry.items()
    ]
    rows += [
        {"quantity": n, **as_columns("value", x), "unit": x.unit} for n, x in site.figures.items()
    ]
    rows += [{"quantity": f"highest {c.name}", "value": c.highest, "unit": "m"} for c in checks]
    return {"site.csv": as_csv(pd.DataFrame(rows))}


def scale(
    path: SetPath,
    length: Annotated[float, typer.Option(metavar="FACTOR", help="Full size over the model's.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the scaled set and its tables.")],
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help='What does not scale, as in "roughness=1 mm".'
        ),
    ] = None,
) -> None:
    """Write the set of a similar device of another size, by Froude's law."""
    stored, given = load_set(path), pairs(changes, "--set", '"roughness=1 mm"')
    for name, text in given.items():
        if name in ("roughness", "temperature"):
            si_option(f"set {name}", text, "m" if name == "roughness" else "K")  # it needs a unit
    with located(path):
        _write_scaled(stored.scale(length, set=given), out, {})


def _write_scaled(larger: "ParameterSet", out: Path, files: dict[str, bytes]) -> None:
    from calib.present.display import Units
    from calib.present.predictions.files import design_file
    from calib.present.summary import ranked_warnings
    from calib.present.table import table_file
    from calib.results.stored_model import model_of
    from calib.runs.folder import claimed, publish
    from calib.uses.design import design_tables

    files = files | {
        "coefficients.md": table_file({out.name: larger}, Units.chosen([]), "md"),
        "design-tables.md": design_file([*design_tables(larger, model_of(larger))], "md"),
        "parameters.json": larger.to_json().encode(),
    }
    refuse_inputs(out / "parameters.json")
    with claimed(out):
        publish(out, files)
    for warning in ranked_warnings(larger)[0][:3]:
        warn(f"Warning: {warning}")
    say(f"{larger.validation.reasons[0]}\nIn {out}: {listing(files)}.")
