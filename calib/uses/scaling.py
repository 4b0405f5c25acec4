"""The set of a geometrically similar device, by Froude's law.

At a scale λ, lengths go with λ and times with √λ, and the water is the same. So each quantity goes
with a power of λ that its unit gives, and a Reynolds number grows by λ^1.5. That is worked out anew
wherever the model or a tie takes it.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, TypeVar

import numpy as np

from calib.devices import DEVICES
from calib.errors import InputError, located, suggestion
from calib.formats.parameter_set import Estimate, Parameter, Remark, StoredSet, split_name
from calib.formulas.dimensions import Scope, is_homogeneous
from calib.formulas.parser import parse
from calib.noise.terms import is_term, kind_of, sensor_of
from calib.present.roles import written_ties
from calib.results.cases import cases
from calib.results.stored_model import model_of
from calib.setup.models.curves import is_of_a_curve
from calib.setup.reading.entries import check_limits
from calib.units import parse_unit, si_value
from calib.uses.prediction import run_in_full

Stored = TypeVar("Stored", bound=StoredSet)
UNDER_GRAVITY = ("regulator", "jet-pump", "pipe")  # the others depend on the absolute pressure
SIZES = {"value", "sd", "interval", "conditional_sd"}
SLIGHT = 0.2  # of a coefficient: an interval of its change that is wider shows nothing
KEPT = ("roughness", "temperature")
_LENGTH, _MASS, _TIME = (parse_unit(unit).powers for unit in ("m", "kg", "s"))
_EXPONENTS = np.array(_LENGTH) + 3 * np.array(_MASS) + 0.5 * np.array(_TIME)


def scaled_set(stored: Stored, length: float, changes: Mapping[str, float | str]) -> Stored:
    """`changes` has the full-size device's values of what does not scale."""
    if stored.model not in UNDER_GRAVITY:
        raise InputError(
            f"Froude's law does not scale the model {stored.model.lstrip(':')}. It serves "
            f"{', '.join(UNDER_GRAVITY)}. For another size, predict with its dimensions."
        )
    if not 0 < length < np.inf:
        raise InputError(f"the scale of lengths is {length:g}. Give a positive number, such as 10.")
    for doubt in unscalable_laws(stored):
        raise InputError(doubt)
    scale = Scale(stored, length)
    document = scale.document()
    for name, value in _in_si(stored, changes).items():
        _replace(document, name, value, DEVICES[stored.model].arguments()[name].unit)
    document["provenance"]["settings"] = _settings(document)
    larger = type(stored).model_validate(document)
    notes = [*_on_reynolds_numbers(stored, larger, length), *_on_what_was_kept(scale, changes)]
    validation = larger.validation
    reason = f"Scaled {length:g} times by Froude's law. The errors are the model's, scaled up."
    own = [Remark(code="scaled", severity="warning", seen=note) for note in notes]
    changed = {
        "findings": [
            Remark(code="scaled", severity="doubt", seen=reason),
            *own,
            *validation.findings,
        ],
        "verdict": "failed" if validation.verdict == "failed" else "unchecked",
        "reasons": [reason, *validation.reasons],
        "warnings": [*notes, *validation.warnings],
        "decisive_warnings": len(notes) + (validation.decisive_warnings or 0),
    }
    return larger.model_copy(update={"validation": validation.model_copy(update=changed)})


def unscalable_laws(stored: StoredSet) -> Iterator[str]:
    """Tell of each law with a hidden dimension: a curve in a length, or the a of a * lift**n."""
    for name, curve in stored.curves.items():
        if curve.unit != "1":
            yield (
                f"{name} is a curve in {curve.argument}, which has a dimension, so it cannot be "
                "scaled. Fit it in a Reynolds number or a ratio."
            )
    device, doubled = DEVICES[stored.model], Scale(stored, length=2)
    held = {split_name(name)[0]: entry for name, entry in stored.parameters.items()}
    units = {tested.name: tested.unit for tested in stored.ranges}
    units |= {name: q.unit for name, q in device.quantities(held).items()}
    units |= {name: entry.unit for name, entry in held.items()}
    growing = {name for name, unit in units.items() if doubled.of(name, unit) != 1}
    fixed = {n: p.value for n, p in held.items() if p.status == "fixed" and p.unit == "1"}
    bare = fixed.keys() - device.arguments()
    for key, text in written_ties(stored).items():
        name, formula = split_name(key)[0], parse(text)
        # In a coefficient's law, a bare number that was given may be a viscosity, and is kept.
        scope = Scope({**units, **dict.fromkeys(() if name in growing else bare)}, fixed)
        taken = [each for each in (*formula.names, name) if each in growing]
        if taken and not is_homogeneous(formula, scope, units.get(name)):
            yield (
                f"{name} = {text} cannot be scaled, since a constant in it has a dimension that is "
                f"not known. Give the constant its unit, or divide {taken[0]} by a dimension of "
                "the device, and fit again."
            )


class Scale:
    """The factor by which each of a set's quantities grows with the lengths."""

    def __init__(self, stored: StoredSet, length: float) -> None:
        self.stored, self.length = stored, length

    def is_kept(self, name: str, unit: str) -> bool:
        """A constant of the user's that is no length may be a viscosity, or part of a law."""
        quantity = sensor_of(split_name(name)[0]) or split_name(name)[0]
        powers = parse_unit(unit).powers
        is_geometric = not np.any(np.multiply(powers, np.subtract(1, _LENGTH)))
        is_known = quantity in DEVICES[self.stored.model].quantities() or quantity.startswith(
            "landmarks_at_"
        )
        return quantity in KEPT or not (is_known or is_geometric or quantity in self.stored.units)

    def of(self, name: str, unit: str) -> float:
        return (
            1.0
            if self.is_kept(name, unit)
            else float(self.length ** (_EXPONENTS @ parse_unit(unit).powers))
        )

    def document(self) -> dict[str, Any]:
        stored, found = self.stored, self.stored.model_dump()
        entries: dict[str, Estimate] = {**stored.parameters, **stored.noise, **stored.derived}
        factors = {name: self.of(name, entry.unit) for name, entry in entries.items()}
        for section in ("parameters", "noise", "derived"):
            for name, entry in found[section].items():
                _multiply(entry, factors[name], *entry.keys() & SIZES)
        found["draws"] = {n: [x * factors[n] for x in draws] for n, draws in stored.draws.items()}
        sizes = [factors[name] for name in stored.covariance.names]
        found["covariance"]["matrix"] = [
            [x and x * a * b for x, b in zip(row, sizes, strict=True)]
            for row, a in zip(stored.covariance.matrix, sizes, strict=True)
        ]
        for tested in found["ranges"]:
            _multiply(tested, self.of(tested["name"], tested["unit"]), "low", "high")
        units = {tested.name: tested.unit for tested in stored.ranges}
        for hull in found["hulls"]:
            each = np.array([self.of(name, units[name]) for name in hull["names"]])
            hull["centre"], hull["axes"] = (
                (each * hull["centre"]).tolist(),
                (hull["axes"] / each).tolist(),
            )
        for error in found["validation"]["errors"]:
            sizes_of_errors = ("fit", "held_out", "largest", "tolerance", "mean", "naive")
            _multiply(
                error, self.of(error["output"], stored.units[error["output"]]), *sizes_of_errors
            )
            error["where"] = None
        found["validation"]["other_optima"] = []
        budget = {
            n: [{"source": s.source, "share": s.share} for s in lines]
            for n, lines in stored.budget.items()
        }
        return found | {"budget": budget, "likelihood": None}


def _multiply(entry: dict[str, Any], factor: float, *keys: str) -> None:
    def times(x: Any) -> Any:
        return [*map(times, x)] if isinstance(x, tuple | list) else x and x * factor

    entry |= {key: times(entry[key]) for key in keys}


def _in_si(stored: StoredSet, changes: Mapping[str, float | str]) -> dict[str, float]:
    quantities = {q.name: q for q in DEVICES[stored.model].parameters if q.name not in stored.ties}
    found = {}
    for name, value in changes.items():
        with located(f"set {name}"):
            if name not in quantities:
                raise InputError(f"this is no parameter to set. {suggestion(name, quantities)}")
            found[name] = si_value(value, quantities[name].unit)
            check_limits(quantities[name], found[name])
    return found


def _replace(document: dict[str, Any], name: str, value: float, unit: str) -> None:
    """Every copy of a quantity, or its column, by one exact value."""

    def others(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {key: entry for key, entry in entries.items() if split_name(key)[0] != name}

    for section in ("parameters", "draws", "budget"):
        document[section] = others(document[section])
    document["parameters"][name] = Parameter(value=value, unit=unit, status="fixed").model_dump()
    document["ranges"] = [tested for tested in document["ranges"] if tested["name"] != name]
    document["hulls"] = [hull for hull in document["hulls"] if name not in hull["names"]]
    names, matrix = document["covariance"]["names"], document["covariance"]["matrix"]
    kept = [k for k, each in enumerate(names) if split_name(each)[0] != name]
    document["covariance"] = {
        "names": [names[k] for k in kept],
        "matrix": [[matrix[i][j] for j in kept] for i in kept],
    }


def _settings(document: Mapping[str, Any]) -> dict[str, Any]:
    """New settings for `check`, since the flume's fit file says nothing of how the full-size device
    is read.
    """
    old, parameters, noise = document["provenance"]["settings"], dict[str, Any](), dict[str, Any]()
    stand_ins = DEVICES[document["model"]].ties(
        [split_name(name)[0] for name in document["parameters"]]
    )
    for name, entry in (document["parameters"] | document["noise"]).items():
        quantity = split_name(name)[0]
        amount = f"{entry['value']!r} {entry['unit']}".removesuffix(" 1")
        is_fixed = entry["status"] == "fixed" and not entry["per"]
        written = (
            amount
            if is_fixed
            else {"start": amount} | ({"per": entry["per"]} if entry["per"] else {})
        )
        if kind_of(quantity) in ("sigma", "relative") and is_term(quantity):
            noise.setdefault(sensor_of(quantity), {})[kind_of(quantity)] = written
        elif not is_term(quantity) and quantity not in stand_ins:
            parameters[quantity] = written
    parameters |= {
        n: {"equals": text}
        for n, text in document["ties"].items()
        if "[" not in n and n not in stand_ins
    }
    shares = {
        n: x for n, x in old.get("validation", {}).get("tolerance", {}).items() if "%" in str(x)
    }
    blocks: list[dict[str, Any]] = [{} for _ in document["provenance"]["records"]]
    return {
        "data": blocks,
        "parameters": parameters,
        "noise": noise,
        "validation": {"tolerance": shares},
        "derived": old.get("derived", {}),
    }


def _on_reynolds_numbers(flume: StoredSet, site: StoredSet, length: float) -> Iterator[str]:
    numbers = {r.name for r in flume.ranges if "reynolds" in r.name}
    laws = {name for name, text in flume.ties.items() if numbers & set(parse(text).names)}
    laws = {n for n in laws if not is_of_a_curve(n, flume.curves)} | {
        n for n, c in flume.curves.items() if "reynolds" in c.argument
    }
    tested = [r for r in flume.ranges if r.name == "reynolds"]
    if not tested:
        yield (
            f"The Reynolds numbers are {length**1.5:.3g} times the tested ones, "
            "and the loss coefficients may differ there."
        )
        return
    low, high = min(r.low for r in tested), max(r.high for r in tested)
    reach = (
        f"The pipe's Reynolds number runs from {low * length**1.5:.3g} to "
        f"{high * length**1.5:.3g}, up to {length**1.5:.3g} times "
        f"the highest tested one, {high:.3g}."
    )
    if varying := [name for name, x in flume.validation.varying.items() if "reynolds" in x]:
        yield (
            f"{reach} The flume had NOT reached the range where it no longer matters: {varying[0]} "
            "still varies with it, and was fitted as a constant. The intervals are too narrow. Tie "
            "it to that number, and fit and scale again."
        )
    elif not laws:
        yield (
            f"{reach} From {low:.3g} up, the record showed no coefficient to vary with it, so they "
            "are kept. A change too small to show is not in the intervals."
        )
    for name in sorted(laws):
        before, after = (_at_the_fastest(each, name) for each in (flume, site))
        change, *drawn = after - before
        solved = [x for x in drawn if np.isfinite(x)]
        sd = float(np.std(solved)) if solved else 0.0
        if abs(change) > 2 * sd:
            had = "had NOT reached"
        elif 2 * sd < SLIGHT * abs(before[0]):
            had = "had, as far as it can tell, reached"
        else:
            had = "cannot tell whether it had reached"
        yield (
            f"{reach} The flume {had} the range where it no longer matters: {name} goes on from "
            f"{before[0]:.3g} to {after[0]:.3g} (a change with an sd of {sd:.2g}). "
            "That rests on the form of its law."
        )


def _at_the_fastest(stored: StoredSet, name: str) -> Any:
    """A tied quantity with its draws, at the corner of the tested range with the fastest flow."""
    case = cases(stored)[0]
    tested = case.tested()
    corners = dict(zip(tested, np.array([*product(*tested.values())]).T, strict=True))
    values, results = run_in_full(case, model_of(stored), corners)
    known = values | results
    shape = np.broadcast_shapes(np.shape(known[name]), np.shape(known["reynolds"]), (1, 1))
    return np.broadcast_to(known[name], shape)[
        :, np.nanargmax(np.broadcast_to(known["reynolds"], shape)[0])
    ]


def _on_what_was_kept(scale: Scale, changes: Mapping[str, Any]) -> Iterator[str]:
    entries = scale.stored.parameters.items()
    kept = {
        split_name(n)[0]
        for n, p in entries
        if p.unit != "1" and scale.is_kept(n, p.unit) and not is_term(n)
    }
    if names := sorted(kept - {*changes, "temperature"}):
        yield f'Not scaled: {", ".join(names)}. For the full-size value, add --set "{names[0]}=…".'
