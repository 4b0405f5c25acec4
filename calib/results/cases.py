"""A stored set as a model's arguments: one case for each size, record or other label."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing, suggestion
from calib.formats.parameter_set import (
    InputRange,
    NoiseLaw,
    Option,
    Parameter,
    StoredSet,
    copy_name,
    split_name,
)
from calib.formulas.values import with_ties
from calib.model.base import Model, Values
from calib.noise.laws import noise_sd
from calib.noise.terms import SCATTER, SPREADS, is_term, term_of
from calib.results.bands import with_noise
from calib.units import STANDARD_ATMOSPHERE


def label_choices(stored: StoredSet) -> dict[str, list[str]]:
    """Each label column, with its values."""
    pairs = [
        (entry.per, split_name(name)[1]) for name, entry in _entries(stored).items() if entry.per
    ]
    pairs += [pair for tested in stored.ranges for pair in tested.labels.items()]
    choices: dict[str, dict[str, None]] = {}
    for column, label in pairs:
        choices.setdefault(column, {})[str(label)] = None
    return {column: list(labels) for column, labels in choices.items()}


def scattered_labels(stored: StoredSet) -> set[str]:
    """The label columns for whose new values there is a prediction: all their copies scatter."""
    copies = [(e.per, split_name(n)[0]) for n, e in _entries(stored).items() if e.per]
    lacking = {
        per
        for per, quantity in copies
        if not (is_term(quantity) or quantity in stored.ties or _scatters(stored, quantity))
    }
    return {per for per, quantity in copies if _scatters(stored, quantity)} - lacking


def _scatters(stored: StoredSet, quantity: str) -> bool:
    return term_of(quantity, SCATTER) in stored.parameters


def with_implied_labels(stored: StoredSet, labels: dict[str, str]) -> dict[str, str]:
    """A user's labels, checked. A size that only one record tested also names that record."""
    check_labels(stored, labels)
    matching = [r.labels for r in stored.ranges if labels.items() <= r.labels.items()]
    shared = set.intersection(*(set(each.items()) for each in matching)) if matching else set()
    return labels | dict(sorted(shared))


def cases(
    stored: StoredSet,
    draws: int = 1000,
    only: Mapping[str, str] | None = None,
    supplied: Collection[str] = (),
) -> list["LabelledSet"]:
    """One for each combination of labels that was calibrated and has coefficients of its own.

    A label in `only` is kept in any case, since it narrows the tested range. One that picks only
    what is `supplied` is not.
    """
    given_anew = {*_conditions(stored), *supplied}
    own = {*(only or ())} | {
        entry.per
        for name, entry in _entries(stored).items()
        if entry.per and split_name(name)[0] not in given_anew
    }
    check_labels(stored, only or {})
    found = {
        tuple((column, label) for column, label in tested.labels.items() if column in own): None
        for tested in stored.ranges
        if all(tested.labels.get(column, label) == label for column, label in (only or {}).items())
    }
    return [LabelledSet(stored, dict(labels), draws) for labels in found or [()]]


def check_labels(stored: StoredSet, labels: Mapping[str, str]) -> None:
    choices = label_choices(stored)
    for column, label in labels.items():
        if column not in choices:
            raise InputError(f"the set has no label '{column}'. {suggestion(column, choices)}")
        if label not in choices[column] and column not in scattered_labels(stored):
            raise InputError(
                f"{column} '{label}' was not calibrated. "
                f"Choose from: {listing(choices[column], 20)}."
            )


@dataclass(frozen=True)
class LabelledSet:
    """The one way from a stored set to a model's arguments, for one size, record or unit."""

    stored: StoredSet
    labels: Mapping[str, str]
    draws: int = 1000

    @property
    def name(self) -> str:
        return ", ".join(self.labels.values())

    def names(self, supplied: Values | tuple[str, ...] = ()) -> dict[str, str]:
        """Each quantity's entry in the set."""
        entries, choices = _entries(self.stored), label_choices(self.stored)
        names = {name: name for name, entry in entries.items() if not entry.per}
        given_anew = {*self.stored.ties, *_conditions(self.stored)}
        for name, entry in entries.items():
            quantity, label = split_name(name)
            if not entry.per:
                continue
            if entry.per in self.labels or len(choices[entry.per]) == 1:
                if self.labels.get(entry.per, label) == label:
                    names[quantity] = name
            elif not (quantity in (*names, *supplied, *given_anew) or is_term(quantity)):
                raise InputError(
                    f"{quantity} depends on {entry.per}. Give a column '{entry.per}', with one of: "
                    f"{listing(choices[entry.per], 20)}."
                )
        return names

    def values(self, supplied: Values | None = None) -> dict[str, Any]:
        """What the model is called with: the set's values, those `supplied`, and the ties."""
        values = {q: self.draws_of(name) for q, name in self.names(supplied or {}).items()}
        values |= {quantity: self.of_a_new_unit(quantity) for quantity in self.untested()}
        return with_ties(values | dict(supplied or {}), self.ties(), supplied or {})

    def draws_of(self, name: str) -> Any:
        """An entry's value. A fitted one has shape (sets, 1): the best value, then its draws."""
        stored = self.stored
        best = (stored.parameters.get(name) or stored.noise.get(name) or stored.options[name]).value
        draws = stored.draws.get(name)
        return np.array([best, *draws[: self.draws]])[:, None] if draws else best

    def of_a_new_unit(self, quantity: str) -> Any:
        """mean + scatter·z, with z evenly spread, and cut off where the quantity must end."""
        from scipy.special import ndtr, ndtri

        mean, scatter = self.draws_of(quantity), self.draws_of(term_of(quantity, SCATTER))
        if not np.ndim(mean):
            return mean
        count = len(mean) - 1
        order = np.random.default_rng(crc32(quantity.encode())).permutation(count)
        draws = [x for n, x in self.stored.draws.items() if split_name(n)[0] == quantity]
        lowest = ndtr(-mean / scatter)[1:] if draws and np.min(draws) >= 0 else 0.0
        z = ndtri(lowest + (1 - lowest) * (order[:, None] + 0.5) / count)
        return mean + scatter * np.vstack([[0.0], z])

    def untested(self) -> list[str]:
        """The coefficients that are of a unit not yet tested, or of none in particular."""
        entries = self.stored.parameters
        pairs = {split_name(n)[0]: e.per for n, e in entries.items() if e.per}
        return [
            quantity
            for quantity, per in pairs.items()
            if _scatters(self.stored, quantity)
            and copy_name(quantity, self.labels.get(per, "")) not in entries
        ]

    def ties(self) -> dict[str, str]:
        record = self.labels.get("record")
        named = ((*split_name(name), text) for name, text in self.stored.ties.items())
        return {quantity: text for quantity, label, text in named if label in (None, record)}

    def tested(self, derived: bool = False) -> dict[str, tuple[float, float]]:
        """The range that the records covered, of each input or each derived quantity."""
        spans: dict[str, tuple[float, float]] = {}
        for r in (r for r in self._ranges() if r.derived == derived):
            low, high = spans.get(r.name, (r.low, r.high))
            spans[r.name] = min(low, r.low), max(high, r.high)
        return spans

    def _ranges(self) -> list[InputRange]:
        choices = label_choices(self.stored)
        labels = {column: x for column, x in self.labels.items() if x in choices[column]}.items()
        return [r for r in self.stored.ranges if all(r.labels.get(c, x) == x for c, x in labels)]

    def runs(self) -> list[InputRange]:
        """The range in time of each run that these labels allow."""
        return [r for r in self._ranges() if r.name == "time"]

    @property
    def row_step(self) -> float:
        """The mean time between the rows of the longest record; infinite if that is not known."""
        length = max((run.high - run.low for run in self.runs()), default=0.0)
        rows = max((record.rows for record in self.stored.provenance.records), default=0)
        return length / (rows - 1) if rows > 1 and length else np.inf

    def held(self) -> dict[str, tuple[float, float]]:
        """The span of each quantity's values in the set, over the copies that these labels allow.

        A stated value counts as tested anywhere in its interval.
        """
        spans: dict[str, tuple[float, float]] = {}
        for name, entry in {**self.stored.parameters, **self.stored.noise}.items():
            quantity, label = split_name(name)
            if self.labels.get(entry.per or "", label) == label:
                ends = entry.interval if entry.status == "stated" and entry.interval else ()
                every = [entry.value, *(x for x in ends if x is not None), *spans.get(quantity, ())]
                spans[quantity] = min(every), max(every)
        return spans

    def noise_sd(self, output: str, mean: Array, values: Values) -> Array:
        """The sd of a reading, or of its logarithm under log noise."""
        if term_of(output, "sigma") not in values and term_of(output, "relative") not in values:
            raise InputError(
                f"the set holds no noise level for {output} under these labels. Leave the noise "
                f"out, or give a column {output}_sigma."
            )
        sigma, relative = (values.get(term_of(output, term), 0.0) for term in SPREADS)
        return np.asarray(noise_sd(sigma, relative, mean))

    def with_noise(self, output: str, sets: Array, values: Values) -> Array:
        """The best set's values, and then a simulated reading for each draw."""
        law = self.stored.noise_laws.get(output, NoiseLaw())
        return with_noise(sets, self.noise_sd(output, sets, values), law)


def _conditions(stored: StoredSet) -> set[str]:
    """What varied in the tests, and so is for a prediction to give."""
    return {tested.name for tested in stored.ranges if not tested.derived}


def _entries(stored: StoredSet) -> dict[str, Parameter | Option]:
    return {**stored.parameters, **stored.noise, **stored.options}


def require_model(stored: StoredSet, model: Model) -> None:
    if stored.model != model.name:
        raise InputError(f"this set is of the model {stored.model}. Name a set of {model.name}.")


def atmosphere_of(stored: StoredSet) -> float:
    air = stored.parameters.get("atmospheric_pressure")
    return air.value if air else STANDARD_ATMOSPHERE
