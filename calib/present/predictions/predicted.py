"""A table of predictions in SI, and what is needed to show it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError, suggestion
from calib.formats.parameter_set import StoredSet
from calib.model.base import Quantity
from calib.present.display import Shown, Units
from calib.results.cases import atmosphere_of
from calib.setup.reading.table import AIR
from calib.units import Conversion, is_unit, pretty, si_unit
from calib.units.conversions import atmospheres_in

ENDS = ("", "_low", "_high")


@dataclass(frozen=True)
class Predicted:
    stored: StoredSet
    title: str
    given: pd.DataFrame  # a label is headed <name>
    found: pd.DataFrame  # the same rows: each result with its ends, outside_range and flags
    quantities: Mapping[str, Quantity]
    leading: Sequence[str]  # the results that were asked for
    written: Mapping[str, str] = field(default_factory=dict)  # the units of what was given
    as_read: pd.DataFrame | None = None  # the rows of a file, with all its columns
    of_file: Sequence[str] = ()  # those of `given` that came from it
    matrix: Sequence[str] = ()  # the results to lay out over two inputs
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    origin: Sequence[int] = ()  # for each row, which of the file's it answers

    @property
    def results(self) -> list[str]:
        return [name for name in self.found if f"{name}_low" in self.found]

    def showing(self, names: Sequence[str]) -> "Predicted":
        """This table with only these results, or with all if none is named."""
        for name in (name for name in names if name not in self.results):
            raise InputError(f"there is no result '{name}'. {suggestion(name, self.results)}")
        columns = [*(name + end for name in names for end in ENDS), "outside_range", "flags"]
        found = self.found[list(dict.fromkeys(columns))]
        return replace(self, found=found, leading=names) if names else self

    @property
    def varying(self) -> list[str]:
        return [name for name in self.given if self.given[name].nunique() > 1]

    def is_number(self, name: str) -> bool:
        return bool(self.given[name].dtype.kind == "f")

    def groups(self, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.Index]]:
        if not names:
            yield {}, self.given.index
            return
        for key, rows in self.given.groupby(list(names), sort=False):
            yield dict(zip(names, key, strict=True)), rows.index

    def shown(self, chosen: Units, for_print: bool) -> dict[str, Shown]:
        """The unit chosen, or else that in which it was given. The rest are in SI, or for print
        in the records' units.
        """
        given = Units({name: unit for name, unit in self.written.items() if name in self.given})
        usual, shown = usual_units(self.stored, self.written) if for_print else given, {}
        for name, quantity in self.quantities.items():
            if name in chosen.by_name and self._has_no_known_unit(quantity):
                quantity = replace(quantity, unit=si_unit(chosen.by_name[name]))
            shown[name] = self._under_its_air(
                quantity, unit_for(quantity, self.stored, chosen, usual)
            )
        return shown

    def _under_its_air(self, quantity: Quantity, shown: Shown) -> Shown:
        """A pressure goes between gauge and absolute by the conditions' own atmosphere.

        Where that varies from row to row, it is shown as the model has it.
        """
        if AIR.name not in self.given or not (sign := atmospheres_in(shown.unit, quantity.datum)):
            return shown
        if self.given[AIR.name].nunique() != 1:
            return Shown("kPag" if quantity.datum == "gauge" else "kPa abs", Conversion(1e3))
        change = sign * (self.given[AIR.name].max() - atmosphere_of(self.stored))
        return Shown(shown.unit, Conversion(shown.scale.factor, shown.scale.offset + change))

    def _has_no_known_unit(self, quantity: Quantity) -> bool:
        """A user's function gives it in SI, and no reading shows of what dimension."""
        is_unread = quantity.name in self.results and quantity.name not in self.stored.noise_laws
        return is_unread and quantity.unit == "1" and not quantity.meaning

    def column(self, name: str, shown: Mapping[str, Shown]) -> Any:
        """A column of the conditions in the unit shown, free of the noise of
        converting it twice.
        """
        if not self.is_number(name):
            return self.given[name]
        values = shown[name].scale.from_si(self.given[name])
        return values.map(lambda x: float(f"{x:.14g}"))

    def ends(self, name: str, shown: Mapping[str, Shown]) -> Array:
        """Shape (rows, 3): the best value, the low end and the high end."""
        return np.asarray(shown[name].scale.from_si(self.found[[name + end for end in ENDS]]))


def usual_units(stored: StoredSet, written: Mapping[str, str]) -> Units:
    """The units of the question, the records and the fit file; for any other quantity, one of its
    kind.
    """
    asked = {si_unit(unit) for unit in written.values() if is_unit(unit)}
    recorded = Units.as_written(stored).by_name
    named = {
        n: unit for n, unit in recorded.items() if not (is_unit(unit) and si_unit(unit) in asked)
    }
    alike = filter(is_unit, [*written.values(), *stored.record_units.values()])
    return Units(named | dict(written), tuple(alike))


def unit_for(quantity: Quantity, stored: StoredSet, chosen: Units, usual: Units) -> Shown:
    dimensions = {si_unit(unit) for unit in chosen.by_dimension} - {"1"}
    is_chosen = quantity.name in chosen.by_name or si_unit(quantity.unit) in dimensions
    units = (chosen if is_chosen else usual).within(stored)
    return units.of(quantity.name, quantity.unit, quantity.datum)


def heading(name: str, shown: Mapping[str, Shown]) -> str:
    unit = pretty(shown[name].unit) if name in shown else ""
    return f"{name} [{unit}]" if unit else name.strip("<>")


def stated(values: Mapping[str, Any], shown: Mapping[str, Shown]) -> str:
    """Values in SI as text, such as "size 1in, inlet_pressure 3 bar"."""
    return ", ".join(
        f"{name.strip('<>')} {x}"
        if isinstance(x, str)
        else f"{name} {shown[name].scale.from_si(x):.5g} {shown[name].label}".strip()
        for name, x in values.items()
    )
