"""Scaling a regulator to a site."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.devices.regulator.model import REGULATOR, shut_off_head
from calib.errors import InputError
from calib.formats.parameter_set import Estimate, StoredSet
from calib.results.bands import as_columns, estimate
from calib.results.cases import LabelledSet, cases, require_model
from calib.results.stored_model import model_of
from calib.units import si_value
from calib.uses.conditions import settable
from calib.uses.evaluation import positive
from calib.uses.prediction import run_case, run_in_full
from calib.uses.scaling import Scale, unscalable_laws

OF_THE_SITE = ("upstream_level", "downstream_level", "well_level", "relative_head")
TIE_ROUNDS = 4  # a tied coefficient changes with the level at which injection stops


class Site(NamedTuple):
    scale: float  # of lengths, over the calibrated model's
    geometry: dict[str, float]
    figures: dict[str, Estimate]
    reynolds: tuple[float, float]
    tested_reynolds: tuple[float, float] | None
    tops: dict[str, float]  # of the port and the outlet, over the downstream level, if known
    doubts: list[str]


class Submergence(NamedTuple):
    """The paper's checks: the port lies under the well's level, the outlet under the canal's."""

    name: str
    highest: float  # that its top may lie, over the whole duty
    level: float | None  # of its top, if that is known

    @property
    def holds(self) -> bool | None:
        return None if self.level is None else self.level <= self.highest


def submergence(
    site: Site, downstream: float, stated: Mapping[str, float | None]
) -> list[Submergence]:
    """The well is lowest where injection stops. The upper end of that fall's interval is taken."""
    fall = site.figures["fall of the well that stops injection"]
    deepest = (fall.interval or (None, None))[1] or fall.value
    levels = {name: downstream + top for name, top in site.tops.items()}
    levels |= {name: level for name, level in stated.items() if level is not None}
    limits = {"port_top": downstream - deepest, "outlet_top": downstream}
    return [Submergence(name, limit, levels.get(name)) for name, limit in limits.items()]


def size(
    stored: StoredSet,
    head: float | str,
    flow: float | str,
    roughness: float | str | None = None,
    downstream: float | str = 0.0,
    port_top: float | str | None = None,
    outlet_top: float | str | None = None,
) -> list[dict[str, Any]]:
    """The rows of `ParameterSet.size`."""
    demands = positive("head", head, "m"), positive("flow", flow, "m^3/s")
    changes = {} if roughness is None else {"roughness": si_value(roughness, "m")}
    tops = {"port_top": port_top, "outlet_top": outlet_top}
    levels = {name: None if x is None else si_value(x, "m") for name, x in tops.items()}
    rows = []
    for case in geometries(stored):
        site = regulator_site(case, *demands, changes)
        for doubt in site.doubts:
            warnings.warn(doubt, stacklevel=3)
        row: dict[str, Any] = {**case.labels, "scale": site.scale, **site.geometry}
        names = ("largest_flow", "least_flow", "regulation", "drawdown")
        for name, figure in zip(names, site.figures.values(), strict=True):
            row |= as_columns(name, figure)
        for check in submergence(site, si_value(downstream, "m"), levels):
            row |= {f"highest_{check.name}": check.highest, f"{check.name}_holds": check.holds}
        (low, high), tested = site.reynolds, site.tested_reynolds
        rows.append(row | {"outside_range": bool(tested and (low < tested[0] or high > tested[1]))})
    return rows


def geometries(stored: StoredSet, only: Mapping[str, str] | None = None) -> list[LabelledSet]:
    """The set's cases. One in which the geometry varied gives a case for each record or label."""
    found = []
    for case in cases(stored, only=only):
        parts = {
            tuple(r.labels.items()): LabelledSet(stored, r.labels)
            for r in stored.ranges
            if case.labels.items() <= r.labels.items()
        }
        found += [*parts.values()] if _varied(case) and parts else [case]
    return found


def _tops(case: LabelledSet, scale: float) -> dict[str, float]:
    tested = case.tested()
    values = case.values({name: low for name, (low, _) in tested.items()})
    known = [name for name in ("port_top", "outlet_top") if name in values]
    return {n: scale * float(np.ravel(values[n] - values["downstream_level"])[0]) for n in known}


def _varied(case: LabelledSet, changes: Collection[str] = ()) -> list[str]:
    """What a site does not set, and the records did not hold."""
    steady = (*OF_THE_SITE, *changes, "temperature")
    return [
        name for name, (low, high) in case.tested().items() if low < high and name not in steady
    ]


def regulator_site(case: LabelledSet, head: float, flow: float, changes: dict[str, float]) -> Site:
    """A similar regulator that passes `flow` under `head` with its well at the downstream level.

    Its values grow as those of `scaled_set` do, and friction is worked out anew at the site's size.
    """
    from scipy.optimize import brentq

    require_model(case.stored, REGULATOR)
    levels = {"upstream_level": head, "downstream_level": 0.0, "well_level": 0.0}
    for name in _varied(case, changes):
        raise InputError(
            f"{name} varied within a record, so there is no one geometry to scale. Give each "
            "geometry a [[data]] block of its own, with keep, and fit again."
        )
    middles = {n: sum(span) / 2 for n, span in case.tested().items() if n not in OF_THE_SITE}
    model, conditions = model_of(case.stored), levels | middles | changes
    values = run_case(case, model, conditions)[0]
    set_anew = {*OF_THE_SITE, *changes, *model.ties(values)}
    units = {n: q.unit for n, q in settable(case.stored, model).items() if n not in set_anew}

    def at(scale: float, well: Array | float = 0.0) -> dict[str, Any]:
        """A tied coefficient is worked out anew for the site. A tied dimension only grows."""
        factors = {name: Scale(case.stored, scale).of(name, unit) for name, unit in units.items()}
        sizes = {n: values[n] * x for n, x in factors.items() if n in values and x != 1}
        given, results = run_in_full(case, model, conditions | sizes | {"well_level": well})
        return given | results

    def total(site: dict[str, Any]) -> Array:
        return np.ravel(site["total_flow"])

    guess = (flow / total(at(1.0))[0]) ** 0.5
    scale = brentq(lambda s: total(at(s))[0] - flow, guess / 3, guess * 3, rtol=1e-10)
    site = closed = at(scale)
    for _ in range(TIE_ROUNDS):
        drawdown = shut_off_head(closed) * head
        closed = at(scale, -drawdown)
    most, least = total(site), total(closed)
    figures = {
        "flow, well at the downstream level": estimate(most, "m^3/s"),
        "flow when injection stops": estimate(least, "m^3/s"),
        "range of regulation, share of the flow": estimate(1 - least / most, "1"),
        "fall of the well that stops injection": estimate(np.ravel(drawdown), "m"),
    }
    geometry = {
        n: float(np.ravel(x)[0])
        for n, x in site.items()
        if n in REGULATOR.arguments(values) and n.endswith(("_area", "_length", "_diameter"))
    }
    return Site(
        scale,
        geometry,
        figures,
        (np.ravel(site["reynolds"])[0], np.ravel(closed["reynolds"])[0]),
        case.tested(derived=True).get("reynolds"),
        _tops(case, scale),
        [f"{law} Here it is taken as it is written." for law in unscalable_laws(case.stored)],
    )
