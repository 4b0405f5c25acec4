"""The [noise] table of a fit file → the quantities that it names, and a block's readings."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.dynamics.signals import Periods
from calib.errors import InputError, located
from calib.formats.fit_file import Free, Noise
from calib.model.base import NON_NEGATIVE, POSITIVE, Guess, Quantity
from calib.noise.laws import NORMAL
from calib.noise.terms import SPREADS, kind_of, term_of
from calib.problem.bench import lag_guess
from calib.problem.block import Block
from calib.problem.readings import Readings
from calib.setup.reading.entries import converter
from calib.setup.rows.binding import Binding
from calib.units import STANDARD_ATMOSPHERE

DELAYS = ("lag", "delay")
GAINS = (0.5, 2.0)  # a sensor that is further off has the wrong unit
CORRELATIONS, FIRST_CORRELATION = (0.0, 0.9999), 0.1  # at 1 the likelihood does not exist
# A noise starts at a share of the readings' spread. It may range from their rounding to far more
# than their size.
FIRST_NOISE, LEAST_NOISE, MOST_NOISE, MOST_RELATIVE = 0.05, 1e-16, 100, 10.0
FLOOR = 0.1  # of the smallest reading: a relative noise takes a smaller prediction as that
AT_LIMIT = 1e-9  # of a clipping limit, which a change of unit may have rounded


def noise_entries(sensor: Quantity, law: Noise, is_output: bool) -> Iterator[tuple[Quantity, Any]]:
    """Each term of the law as a quantity, named as in suction_flow.sigma, with its entry."""
    name = sensor.name
    if not is_output and (law.correlated or law.log or law.tails != NORMAL or _clips(law)):
        raise InputError("an input takes only sigma, relative, accuracy, offset and gain.")
    if law.log and law.relative is not None:
        raise InputError("with log = true, sigma is relative already. Leave out relative.")
    unstated = Free() if is_output and law.relative is None else None
    terms = (
        (
            Quantity(term_of(name, "sigma"), "1" if law.log else sensor.unit, "", POSITIVE),
            law.sigma,
            unstated,
        ),
        (Quantity(term_of(name, "relative"), "1", "", POSITIVE), law.relative, None),
        (Quantity(term_of(name, "offset"), sensor.unit, "", start=0.0), law.offset, None),
        (Quantity(term_of(name, "gain"), "1", "", POSITIVE, GAINS, 1.0), law.gain, None),
        (Quantity(term_of(name, "lag"), "s", "", NON_NEGATIVE), _unless_off(law.lag), None),
        (Quantity(term_of(name, "delay"), "s", "", NON_NEGATIVE), _unless_off(law.delay), None),
        (
            Quantity(
                term_of(name, "correlation"), "1", "", NON_NEGATIVE, CORRELATIONS, FIRST_CORRELATION
            ),
            Free() if law.correlated is True else law.correlated or None,
            None,
        ),
    )
    for quantity, entry, default in terms:
        if entry is not None or default is not None:
            yield quantity, default if entry is None else entry


def _unless_off(entry: object) -> object:
    return None if entry is False else entry


def noise_guess(term: Quantity, values: Array, times: Array | None, law: Noise) -> Guess | None:
    """A start and a range in proportion to what the sensor read."""
    kind = kind_of(term.name)
    size = float(np.nanmax(np.abs(values))) or 1.0
    if kind == "offset":
        return Guess(0.0, (-size, size))
    if kind in DELAYS and times is not None:
        return lag_guess(min(Periods.of(times, values)))
    if kind not in SPREADS:
        return None
    if kind == "relative" or law.log:
        return Guess(FIRST_NOISE, (LEAST_NOISE, MOST_RELATIVE))
    spread = float(np.nanstd(values)) or size
    return Guess(FIRST_NOISE * spread, (LEAST_NOISE * size, MOST_NOISE * size))


def block_readings(
    number: int,
    block: Block,
    outputs: Mapping[str, tuple[Quantity, Noise, Array]],
    binding: Binding,
) -> list[dict[str, Any]]:
    """The fields of `Readings`, for each output of a block."""
    channels, known, free = [], block.known, block.free
    for name, (quantity, law, column) in outputs.items():
        at = np.flatnonzero(np.isfinite(column))
        low, high = clip_limits(quantity, law, binding.atmosphere)
        values = np.clip(column[at], low, high)
        censored = _at_limit(values, high).astype(int) - _at_limit(values, low)
        if sides := binding.censored.get(name):
            censored = np.array(
                [sides.get(*pair) for pair in zip(block.rows[at], censored, strict=True)]
            )
        sizes = np.abs(values[values != 0])
        terms = {kind: term_of(name, kind) for kind in (*SPREADS, "correlation")}
        terms |= {
            t: t for x in block.nudges for t in (x, term_of(x, "sigma"), term_of(x, "relative"))
        }
        channels.append(
            {
                "block": number,
                "position": at,
                "output": np.array(name, dtype=object),
                "value": values,
                "clock": block.clock[at],
                "tails": np.array(law.tails, dtype=object),
                "log": law.log,
                "wraps": bool(law.wraps),
                "censored": censored,
                "floor": FLOOR * sizes.min() if len(sizes) else 1.0,
                "fixed": {
                    term: np.nan_to_num(np.broadcast_to(known[source], column.shape)[at])
                    for term, source in terms.items()
                    if source in known
                },
                "free": {term: free[source] for term, source in terms.items() if source in free},
            }
        )
    return channels


def join_readings(channels: list[dict[str, Any]]) -> Readings:
    def joined(parts: list[object], kind: Any = None) -> Array:
        sized = zip(parts, channels, strict=True)
        arrays = [np.broadcast_to(np.asarray(p, kind), c["value"].shape) for p, c in sized]
        return np.concatenate(arrays or [np.empty(0)])

    free = {term for channel in channels for term in channel["free"]}
    terms = free | {term for channel in channels for term in channel["fixed"]}
    plain = [field.name for field in fields(Readings) if field.name not in ("fixed", "free")]
    return Readings(
        **{key: joined([c[key] for c in channels]) for key in plain},
        fixed={t: joined([c["fixed"].get(t, 0.0) for c in channels]) for t in sorted(terms)},
        free={t: joined([c["free"].get(t, "") for c in channels], object) for t in sorted(free)},
    )


def clip_limits(
    sensor: Quantity, law: Noise, atmosphere: float = STANDARD_ATMOSPHERE
) -> tuple[float, float]:
    def limit(stated: float | str | None, otherwise: float) -> float:
        with located(f"noise.{sensor.name}"):
            return otherwise if stated is None else converter(sensor, atmosphere)(stated)

    return limit(law.clipped_below, -np.inf), limit(law.clipped_above, np.inf)


def _clips(law: Noise) -> bool:
    return law.clipped_below is not None or law.clipped_above is not None


def _at_limit(values: Array, limit: float) -> Array:
    return np.isclose(values, limit, rtol=AT_LIMIT, atol=0)
