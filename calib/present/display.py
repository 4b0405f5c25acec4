"""The unit in which to show each quantity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from calib.devices import DEVICES
from calib.errors import InputError, located
from calib.formats.parameter_set import StoredSet, split_name
from calib.results.cases import atmosphere_of
from calib.results.stored_units import datums_of, written_units
from calib.results.temperatures import Kind, kind_of_unit, temperature_kinds
from calib.setup.reading.weighing import by_volume, is_weighed
from calib.units import (
    STANDARD_ATMOSPHERE,
    Conversion,
    conversion,
    converts,
    is_unit,
    parse_unit,
    pretty,
)
from calib.units.conversions import counted_as

# The source papers' system. They count weight flow in kgf/s, which is the same number as kg/s.
TECHNICAL = (
    *("kgf/cm^2", "kgf/cm^5", "kgf/cm^2*s/kg", "kgf/cm^2*s^2/kg^2", "kg*cm^2/kgf"),
    *("cm", "cm^2", "cm^3", "L/s", "degC"),
)


class Shown(NamedTuple):
    unit: str
    scale: Conversion

    @property
    def label(self) -> str:
        return pretty(self.unit)


@dataclass(frozen=True)
class Units:
    """A choice of units: for a quantity by name, or else for whatever has that dimension."""

    by_name: dict[str, str] = field(default_factory=dict)
    by_dimension: tuple[str, ...] = ()
    # What each pressure is measured from, so that a unit marked gauge or absolute comes out right.
    datums: Mapping[str, str | None] = field(default_factory=dict)
    atmosphere: float = STANDARD_ATMOSPHERE
    fitted_in: Mapping[str, str] = field(default_factory=dict)  # tells rad/s from Hz
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # of what is in kelvin
    is_chosen: bool = False  # by the user, who is told if a unit does not fit

    def within(self, stored: StoredSet) -> "Units":
        model = DEVICES.get(stored.model)
        quantities = model.quantities().values() if model else ()
        datums = {quantity.name: quantity.datum for quantity in quantities} | datums_of(stored)
        air, written = atmosphere_of(stored), written_units(stored)
        kinds = temperature_kinds(stored)
        return replace(self, datums=datums, atmosphere=air, fitted_in=written, kinds=kinds)

    @classmethod
    def chosen(cls, choices: Sequence[str]) -> "Units":
        """The units that a user chose. Each choice is a unit, NAME=UNIT, or "technical"."""
        pairs = [choice.rpartition("=") for choice in choices]
        general = [
            unit for name, _, unit in pairs if not name and unit.lower() not in ("si", "technical")
        ]
        with located("--unit"):
            for unit in general:
                parse_unit(unit)
        system = TECHNICAL if "technical" in choices else ()
        return cls(
            {name: unit for name, _, unit in pairs if name}, (*general, *system), is_chosen=True
        )

    @classmethod
    def as_written(cls, stored: StoredSet) -> "Units":
        """The units that the records and the fit file were written in."""
        return cls(written_units(stored)).within(stored)

    def of(self, name: str, si: str, datum: str | None = None) -> Shown:
        quantity = split_name(name)[0]
        sensor, _, term = quantity.partition(".")
        if term == "relative" or (si == "1" and term.startswith(("accuracy", "convert_"))):
            return Shown("%", Conversion(0.01))
        if term in ("lag", "delay"):
            return Shown("ms", Conversion(1e-3))
        unit, kind = self.by_name.get(name) or self.by_name.get(sensor), self.kinds.get(sensor)
        if unit is None or (term and (si == "1" or term.endswith("_frequency"))):
            same = (
                u
                for u in self.by_dimension
                if si != "1" and parse_unit(u).powers == parse_unit(si).powers
                if term or kind_of_unit(u) in (None, kind)
                if self.is_chosen or not parse_unit(u).counts  # a growth rate is never in rpm
            )
            unit = next(same, si)
        elif not self.is_chosen and is_unit(unit) and not converts(unit, si):
            unit = by_volume(unit) if is_weighed(unit, si) else si
        if kind == "difference" and kind_of_unit(unit) == "temperature":
            unit = "delta_degC" if conversion(unit, "K").factor == 1 else "delta_degF"
        wanted = counted_as(si, self.fitted_in.get(sensor)) if not term else si
        try:
            scale = (
                Conversion()
                if unit == si
                else conversion(unit, wanted, datum or self.datums.get(sensor), self.atmosphere)
            )
        except InputError as error:
            raise InputError(f"the unit for {name}: {error}") from None
        return Shown(unit, Conversion(scale.factor) if term else scale)
