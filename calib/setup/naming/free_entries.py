"""A fit file's free entries → unknowns, with their starts, ranges and priors."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from calib.errors import Caution, InputError, counted, listing, located, suggestion
from calib.formats.fit_file import Free, Prior
from calib.formats.parameter_set import Parameter, StoredSet, copy_name, read_set
from calib.model.base import NON_NEGATIVE, Guess, Knots, Quantity, Span
from calib.model.function import is_verbatim
from calib.noise.terms import SCATTER, term_of
from calib.problem.unknowns import TINY, NormalPrior, Population, Unknown
from calib.setup.reading.entries import ToSI, check_limits
from calib.units import pretty, si_difference, split_value

# The scatter between a type's units, over the size of the coefficient: its start and its range.
FIRST_SCATTER, LEAST_SCATTER, MOST_SCATTER = 0.3, 1e-5, 1e3
FEWEST_UNITS = 3  # with fewer, the scatter's posterior has no finite total
TELLING_SHARE = 0.05  # of a variance; a smaller source hardly changes an interval


@dataclass
class UnknownCollector:
    """Collects the unknowns and their priors, as the blocks ask for them."""

    folder: Path
    by_name: dict[str, Unknown] = field(default_factory=dict)
    entries: dict[str, Free] = field(default_factory=dict)
    priors: list[NormalPrior] = field(default_factory=list)
    curves: list[Knots] = field(default_factory=list)
    sources: dict[Path, StoredSet] = field(default_factory=dict)
    carried: dict[Path, dict[str, str]] = field(default_factory=dict)  # our name: its name there
    types: dict[str, Population] = field(default_factory=dict)

    def add(
        self,
        quantity: Quantity,
        entry: Free,
        to_si: ToSI,
        label: str | None,
        guess: Guess | None = None,
        **traits: Any,
    ) -> str:
        name = copy_name(quantity.name, label)
        if self.entries.setdefault(name, entry) != entry:
            raise InputError(f"{name} is given twice, in different ways. Remove one.")
        if name in self.by_name:
            return name
        if quantity.choices:
            raise InputError(f"it cannot be fitted. {suggestion('', quantity.choices)}")
        if is_verbatim(quantity):
            raise InputError("it is a word or a list elsewhere, so it cannot be fitted. Fix it.")
        if entry.sd is not None and entry.start is not None:
            entry = entry.model_copy(
                update={"prior": Prior.model_construct(normal=(entry.start, entry.sd))}
            )
            traits = traits if traits.get("role") == "noise" else traits | {"role": "stated"}
            check_limits(quantity, to_si(entry.start))
        centre, size = self._prior(name, quantity, entry, to_si, label)
        start = None if entry.start is None else to_si(entry.start)
        low, high = _range(quantity, entry, to_si, start, guess)
        lognormal = bool(entry.prior and entry.prior.lognormal)
        if lognormal and centre:
            low, high = (max(low, 0), high) if centre > 0 else (low, min(high, 0))
        if start is None:
            start = _start((low, high), centre, guess.start if guess else None, quantity.start)
        elif not low <= start <= high or (lognormal and start == 0):
            raise InputError(
                f"the start, {start:g}, is outside the range {low:g} to {high:g} "
                f"{pretty(quantity.unit)}".strip()
                + ". Move the start or widen the range."
            )
        away_from_zero = (low > 0 or high < 0) and quantity.unit != "K" and not quantity.instant
        unknown = Unknown(
            quantity.name,
            quantity.unit,
            start,
            (low, high),
            quantity.limits,
            entry.per,
            label,
            logarithmic=lognormal or away_from_zero,
            size=size,
            instant=quantity.instant,
        )
        self.by_name[name] = replace(unknown, **traits)
        return name

    def add_unit(
        self,
        quantity: Quantity,
        entry: Free,
        to_si: ToSI,
        label: str | None,
        guess: Guess | None = None,
        **traits: Any,
    ) -> str:
        """One unit of a type, whose mean and scatter are unknowns too. A prior is of the mean."""
        if traits.get("role") == "noise":
            raise InputError("scatter is for coefficients. Use per alone.")
        if quantity.name not in self.types:
            of_type = entry.model_copy(update={"per": None, "scatter": None})
            self.add(quantity, of_type, to_si, None, guess, **traits)
            self.types[quantity.name] = self._type(self.by_name[quantity.name], entry)
        name, kind = copy_name(quantity.name, label), self.types[quantity.name]
        if name not in self.by_name:
            self.by_name[name] = replace(self.by_name[kind.mean], per=entry.per, label=label)
            self.types[quantity.name] = replace(kind, units=(*kind.units, name))
        return name

    def _type(self, mean: Unknown, entry: Free) -> Population:
        if entry.scatter != "fit":
            with located("scatter"):
                number, unit = split_value(cast(str, entry.scatter))
                if unit == "%" or number <= 0:
                    raise InputError('give "fit", or a positive amount in the coefficient\'s unit.')
                sd = si_difference(cast(str, entry.scatter), mean.unit)
            return Population(mean.name, sd, (), sd)
        size, width = abs(mean.start) or mean.size or 1.0, mean.range[1] - mean.range[0]
        span = (LEAST_SCATTER * min(size, width), min(MOST_SCATTER * size, width))
        start, name = FIRST_SCATTER * min(size, width), term_of(mean.quantity, SCATTER)
        self.by_name[name] = Unknown(
            name, mean.unit, start, span, NON_NEGATIVE, role="noise", logarithmic=True
        )
        return Population(mean.name, name, (), span[0])

    def populations(self) -> tuple[Population, ...]:
        for kind in self.types.values():
            if isinstance(kind.scatter, str) and len(kind.units) < FEWEST_UNITS:
                raise InputError(
                    f"parameters.{kind.mean}.scatter: {counted(len(kind.units), 'unit')} cannot "
                    f"show a scatter. Test at least {FEWEST_UNITS}, state its value, or remove it."
                )
        return tuple(self.types.values())

    def normal_priors(self) -> tuple[NormalPrior, ...]:
        return (*self.priors, *(b for path in self.carried for b in self._carried_priors(path)))

    def counted_twice(self) -> Iterator[Caution]:
        """An error that two tests share does not average out, but a prior and a new ± would."""
        for path, carried in self.carried.items():
            earlier = self.sources[path]
            stated = {n for n, p in earlier.parameters.items() if p.status == "stated"}
            again = stated & self.by_name.keys() - carried.keys()
            pairs = [
                (ours, each.source)
                for ours, theirs in carried.items()
                for each in earlier.budget.get(theirs, ())
                if each.source in again and each.share > TELLING_SHARE
            ]
            if pairs:
                names, sources = (listing(dict.fromkeys(x)) for x in zip(*pairs, strict=True))
                yield Caution(
                    f"the prior of {names} already includes the uncertainty of {sources}, which "
                    "this fit takes as a new, independent error.",
                    "If the bench is the same, the intervals are too narrow: fit both tests in "
                    "one fit file, or give a stated parameter the same prior = { from = … }.",
                )

    def _prior(
        self, name: str, quantity: Quantity, entry: Free, to_si: ToSI, label: str | None
    ) -> tuple[float | None, float | None]:
        """Note the prior, and return its centre and spread."""
        prior = entry.prior
        if prior is None:
            return None, None
        if prior.source:
            earlier = self._carry(name, quantity, prior.source, prior.name or quantity.name, label)
            return earlier.value, earlier.sd
        if prior.normal:
            centre, sd = to_si(prior.normal[0]), si_difference(prior.normal[1], quantity.unit)
            if sd <= 0:
                raise InputError(
                    "the prior's sd must be positive. To fix a value, give it plainly."
                )
            self.priors.append(NormalPrior((name,), np.array([centre]), np.array([[sd**2]])))
            return centre, sd
        assert prior.lognormal
        centre, sd = to_si(prior.lognormal[0]), prior.lognormal[1]
        if centre == 0:
            raise InputError("a lognormal prior's median cannot be zero. Use a normal prior.")
        check_limits(quantity, centre)
        self.priors.append(NormalPrior((name,), np.log([abs(centre)]), np.array([[sd**2]]), True))
        return centre, None

    def _carry(
        self, name: str, quantity: Quantity, source: str, wanted: str, label: str | None
    ) -> Parameter:
        path = (self.folder / source).resolve()
        with located(source):
            if path not in self.sources:
                self.sources[path] = read_set(path, StoredSet)
            stored = self.sources[path].parameters
            theirs = copy_name(wanted, label) if copy_name(wanted, label) in stored else wanted
            if theirs not in stored:
                raise InputError(
                    f"it has no '{theirs}'. Give name = \"…\". {suggestion(theirs, stored)}"
                )
            earlier = stored[theirs]
            if earlier.unit != quantity.unit:
                raise InputError(f"its '{theirs}' is in {earlier.unit}, not {quantity.unit}.")
            if not earlier.sd or earlier.status == "unidentifiable":
                raise InputError(
                    f"its '{theirs}' is {earlier.status}, so it has no error to carry."
                )
        self.carried.setdefault(path, {})[name] = theirs
        return earlier

    def _carried_priors(self, path: Path) -> list[NormalPrior]:
        """One joint normal for each group that the earlier fit correlated."""
        from scipy.sparse.csgraph import connected_components

        stored, (ours, theirs) = self.sources[path], zip(*self.carried[path].items(), strict=True)
        sampled = stored.sampling and stored.draws
        mean = [np.mean(stored.draws[n]) if sampled else stored.parameters[n].value for n in theirs]
        covariance = np.diag([(stored.parameters[name].sd or 0) ** 2 for name in theirs])
        place = {name: k for k, name in enumerate(stored.covariance.names)}
        for i, j in np.ndindex(covariance.shape):
            # Copies that draw on one earlier value are taken as independent of each other.
            alone = theirs.count(theirs[i]) == theirs.count(theirs[j]) == 1
            if alone and theirs[i] in place and theirs[j] in place:
                covariance[i, j] = stored.covariance.matrix[place[theirs[i]]][place[theirs[j]]] or 0
        count, group = connected_components(covariance != 0, directed=False)
        members = [np.flatnonzero(group == k) for k in range(count)]
        return [
            NormalPrior(tuple(ours[k] for k in at), np.array(mean)[at], covariance[np.ix_(at, at)])
            for at in members
        ]


def _range(
    quantity: Quantity, entry: Free, to_si: ToSI, start: float | None, guess: Guess | None
) -> Span:
    if entry.range:
        low, high = (x if x in (-np.inf, np.inf) else to_si(x) for x in entry.range)
        assert isinstance(low, float)
        assert isinstance(high, float)
        if low >= high:
            raise InputError(f"the range {low:g} to {high:g} is empty. Put the lower end first.")
        for end in {low, high} - {0.0, -np.inf, np.inf}:
            check_limits(quantity, end)
        return max(low, quantity.limits[0]), min(high, quantity.limits[1])
    usual = guess.range if guess else quantity.range
    if usual and not entry.prior and (start is None or usual[0] <= start <= usual[1]):
        return usual
    return quantity.limits


def _start(span: Span, *candidates: float | None) -> float:
    low, high = span
    for candidate in candidates:
        if candidate is not None and low <= candidate <= high:
            return candidate
    if np.isfinite(high - low):
        one_sign = low > TINY or high < -TINY
        return float(np.sign(high) * np.sqrt(low * high) if one_sign else (low + high) / 2)
    return low + 1 if np.isfinite(low) else high - 1 if np.isfinite(high) else 1.0
