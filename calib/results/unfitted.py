"""A set's entries that are no unknowns: fixed values, options, and formulas of other quantities."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.checks.identifiability import spans_its_size
from calib.errors import InputError
from calib.formats.parameter_set import Option, Parameter, Status, copy_name
from calib.inference.solution import DRAWS, Solution
from calib.model.function import Argument
from calib.noise.terms import PLACE, SCATTER, term_of
from calib.problem.block import Block
from calib.results.bands import estimate
from calib.results.channels import block_values, stored_ties
from calib.setup.study import Study

_Holder = tuple[Block, Any]  # with its word, its number, or its best value and draws


@dataclass(frozen=True)
class Unfitted:
    entries: dict[str, Parameter | Option] = field(default_factory=dict)
    draws: dict[str, Array] = field(default_factory=dict)
    ties: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, study: Study, solutions: list[Solution], fitted: dict[str, Parameter]
    ) -> "Unfitted":
        """A value that all blocks share stands once. Others stand once a label."""
        numbered = [(n, b, s) for s in solutions for n, b in s.estimate.problem.blocks.items()]
        blocks = [(b, _values(s, b)) for _, b, s in sorted(numbered, key=lambda each: each[0])]
        found = cls(ties=_ties(study, [block for block, _ in blocks]))
        for name in dict.fromkeys(name for _, values in blocks for name in values):
            holders = [(block, values[name]) for block, values in blocks if name in values]
            per = _deciding_label(name, holders, len(holders) == len(blocks))
            for block, value in holders:
                key = copy_name(name, per and _labels(block)[per])
                traits: dict[str, Any] = {"per": per, "default": name in block.defaults}
                if isinstance(value, str):
                    quantity = study.quantities.get(name)
                    is_json = isinstance(quantity, Argument) and quantity.form == "json"
                    found.entries[key] = Option(value=value, is_json=is_json, **traits)
                    continue
                unit, place = study.quantities[name].unit, block.free.get(term_of(name, PLACE))
                if np.ndim(value):
                    found.draws[key] = value[1:]
                    found.entries[key] = _tied(value, unit, per, fitted[place] if place else None)
                else:
                    found.entries[key] = Parameter(value=value, unit=unit, status="fixed", **traits)
        for kind in study.problem.populations:
            if not isinstance(kind.scatter, str):
                stated = Parameter(value=kind.scatter, unit=fitted[kind.mean].unit, status="fixed")
                found.entries[term_of(kind.mean, SCATTER)] = stated
        return found


def _ties(study: Study, blocks: list[Block]) -> dict[str, str]:
    each = [(block.record, stored_ties(study, block)) for block in blocks]
    return {
        name if all(own.get(name) == text for _, own in each) else copy_name(name, record): text
        for record, ties in each
        for name, text in ties.items()
    }


def _values(solution: Solution, block: Block) -> dict[str, Any]:
    values = {name: x for name, x in block.known.items() if not np.ndim(x)}
    if tied := [name for name in block.chain.ties if name in values]:
        found = block_values(solution, block, DRAWS)
        values |= {name: np.ravel(found[name]) for name in tied if np.ndim(found[name])}
    return values


def _tied(values: Array, unit: str, per: str | None, place: Parameter | None) -> Parameter:
    """A limited coefficient shares the fate of its place between the limits."""
    found = estimate(values, unit)
    status: Status = "tied"
    if place:
        low, high = (end or 0.0 for end in found.interval or (0.0, 0.0))
        status = "weak" if spans_its_size(low, high) else "identified"
        status = place.status if place.status in ("at_bound", "unidentifiable") else status
    ends = found.interval
    if ends and ends[0] is not None and ends[1] is not None:
        ends = min(ends[0], found.value), max(ends[1], found.value)
    return Parameter(
        value=found.value, unit=unit, sd=found.sd, interval=ends, status=status, per=per
    )


def _deciding_label(name: str, holders: list[_Holder], everywhere: bool) -> str | None:
    best = [(block, value[0] if np.ndim(value) else value) for block, value in holders]
    if everywhere and len({value for _, value in best}) == 1:
        return None
    for column in _labels(holders[0][0]):
        if all(column in _labels(block) for block, _ in best):
            pairs = {(_labels(block)[column], value) for block, value in best}
            if len(pairs) == len(dict(pairs)):
                return column
    raise InputError(
        f"no one label tells the values of {name} apart. Give each run a [[data]] block."
    )


def _labels(block: Block) -> dict[str, str]:
    return {"record": block.record} | block.labels
