"""The numbers of warnings, in the units of the tables beside them."""

from calib.checks.finding import Figures
from calib.formats.parameter_set import StoredSet
from calib.present.display import Units
from calib.units import Conversion


def figures_in(stored: StoredSet) -> Figures:
    units = Units.as_written(stored)
    si = {tested.name: tested.unit for tested in stored.ranges} | stored.units
    si |= {name: p.unit for name, p in (stored.parameters | stored.noise).items()}

    def unit_of(name: str) -> tuple[str, Conversion]:
        if name not in si:
            return "", Conversion()
        shown = units.of(name, si[name])
        return shown.label, shown.scale

    return Figures(unit_of)
