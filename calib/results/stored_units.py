"""How a stored set's quantities were written, and what that says beyond their SI units."""

from typing import Any

from calib.devices import DEVICES
from calib.formats.parameter_set import StoredSet, split_name
from calib.model.base import Model
from calib.setup.reading.written_units import with_marks
from calib.units import is_unit, parse_unit
from calib.units.conversions import unit_of_value
from calib.units.unit import Datum


def written_units(stored: StoredSet) -> dict[str, str]:
    """The units that the records were written in, and then those of the fit file."""
    settings, written = stored.provenance.settings, dict(stored.record_units)
    words = {split_name(name)[0] for name in stored.options}
    own = (block.get("set", {}) for block in settings.get("data", ()))
    for entries in (settings.get("parameters", {}), *own):
        for name in (name for name in entries if name not in words):
            if unit := next(filter(None, map(unit_of_value, _amounts(entries[name]))), None):
                written.setdefault(name, unit)
    return written


def _amounts(entry: object) -> list[Any]:
    if not isinstance(entry, dict):
        return [entry]
    prior = entry.get("prior") or {}
    centres = (prior.get("normal") or prior.get("lognormal") or ())[:1]
    return [entry.get("start"), *(entry.get("range") or ()), *centres]


def datums_of(stored: StoredSet) -> dict[str, Datum]:
    """The datum of each pressure of a user's model.

    An earlier release's set has them only in its written units.
    """
    written = {} if stored.model in DEVICES else written_units(stored)
    marks = {name: parse_unit(unit).datum for name, unit in written.items() if is_unit(unit)}
    return {name: datum for name, datum in marks.items() if datum} | stored.datums


def as_fitted(model: Model, stored: StoredSet) -> Model:
    """A function or formulas, which take new conditions as they took the records."""
    return with_marks(model, datums_of(stored), written_units(stored))
