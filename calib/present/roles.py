"""Which of a set's values describe the device, and which only the run, the sensors or the bench."""

from dataclasses import dataclass, field

from calib.devices import DEVICES
from calib.formats.parameter_set import Parameter, StoredSet, split_name
from calib.formulas.parser import parse
from calib.model.base import Model
from calib.noise.terms import is_term, kind_of
from calib.setup.models.curves import is_of_a_curve

Entries = dict[str, Parameter]


@dataclass(frozen=True)
class Roles:
    coefficients: Entries = field(default_factory=dict)  # with what is tied to them, and scatters
    of_run: Entries = field(default_factory=dict)  # fitted, with the sensors' offsets and gains
    noise: Entries = field(default_factory=dict)
    stated: Entries = field(default_factory=dict)  # known beforehand, with an uncertainty
    exact: Entries = field(default_factory=dict)


def roles(stored: StoredSet) -> Roles:
    """Some have none, since they are drawn or described: the knots of curves, the parts of tones,
    and what is tied to given values alone. Nor has a solver's setting, which says nothing of them.
    """
    found, of_run = Roles(), _run_conditions(stored)
    device = device_of(stored)
    settings = {*device.rough, *device.settings} if device else set()
    for name, entry in (stored.parameters | stored.noise).items():
        quantity = split_name(name)[0]
        if (quantity in settings and entry.default) or entry.knot:
            continue
        if entry.status in ("fixed", "stated"):
            role = found.exact if entry.status == "fixed" else found.stated
        elif ".tone" in quantity or (entry.status == "tied" and _is_told(stored, quantity)):
            continue
        elif not is_term(quantity):
            role = found.of_run if quantity in of_run else found.coefficients
        elif kind_of(quantity) == "scatter":
            role = found.coefficients
        else:
            role = found.noise if name in stored.noise else found.of_run
        role[name] = entry
    return found


def _is_told(stored: StoredSet, quantity: str, *waiting: str) -> bool:
    """Whether the quantity was given, or is a formula of what was."""
    if texts := [text for name, text in stored.ties.items() if split_name(name)[0] == quantity]:
        # One record may tie a to b, and another b to a.
        taken = {name for text in texts for name in parse(text).names} - {*waiting}
        is_tied = _has(stored, quantity, "tied")
        return is_tied and all(_is_told(stored, name, quantity, *waiting) for name in taken)
    return _has(stored, quantity, "stated")


def _has(stored: StoredSet, quantity: str, status: str) -> bool:
    """Whether each of the quantity's copies has that status, or is fixed."""
    copies = (p for name, p in stored.parameters.items() if split_name(name)[0] == quantity)
    return all(p.status in (status, "fixed") for p in copies)


def device_of(stored: StoredSet) -> Model | None:
    """The set's built-in device; None for a user's model, whose code a stored set never runs."""
    return DEVICES.get(stored.model)


def _run_conditions(stored: StoredSet) -> set[str]:
    """A user's model is taken to name them as models do by default."""
    openings = (device_of(stored) or Model).of_run
    names = {split_name(name)[0] for name in stored.parameters}
    return {name for name in names if name.startswith(openings) and "time" in stored.units}


def written_ties(stored: StoredSet) -> dict[str, str]:
    """The ties that the user wrote, and not those that make up a curve."""
    of_curves = {n for n in stored.ties if n in stored.curves or is_of_a_curve(n, stored.curves)}
    return {name: formula for name, formula in stored.ties.items() if name not in of_curves}
