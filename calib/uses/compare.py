"""Which of several models of the same data predicts best."""

from collections.abc import Mapping
from math import log
from typing import NamedTuple

import pandas as pd

from calib.errors import InputError
from calib.formats.parameter_set import StoredSet


class Standing(NamedTuple):
    name: str
    unknowns: int
    log_likelihood: float
    aic: float
    bic: float
    held_out: dict[str, float]  # RMS of each output, as a share of its largest value


def compare(sets: Mapping[str, StoredSet]) -> list[Standing]:
    """The best by AIC comes first."""
    if len(sets) < 2:
        raise InputError("there is nothing to compare. Name two different parameter sets or more.")
    standings, data = [], {}
    for name, stored in sets.items():
        fit = stored.likelihood
        if fit is None:
            raise InputError(f"{name} holds no likelihood. Fit it again.")
        data[fit.data_sha256] = name
        if len(data) > 1:
            raise InputError(
                f"{' and '.join(data.values())} were fitted to different data, so their errors and "
                "likelihoods cannot be compared. Fit both to the same readings."
            )
        deviance = -2 * fit.log_likelihood
        criteria = deviance + 2 * fit.unknowns, deviance + fit.unknowns * log(fit.readings)
        standings.append(
            Standing(name, fit.unknowns, fit.log_likelihood, *criteria, _held_out(stored))
        )
    return sorted(standings, key=lambda standing: standing.aic)


def standings_frame(standings: list[Standing]) -> pd.DataFrame:
    rows = [
        {"unknowns": s.unknowns, "log_likelihood": s.log_likelihood, "aic": s.aic}
        | {"delta_aic": s.aic - standings[0].aic, "bic": s.bic}
        | {f"held_out_{output}": error for output, error in s.held_out.items()}
        for s in standings
    ]
    return pd.DataFrame(rows, index=pd.Index([s.name for s in standings], name="set"))


def _held_out(stored: StoredSet) -> dict[str, float]:
    """Pooled over groups, so that sets with different groups are measured alike."""
    pooled = {}
    for output in dict.fromkeys(error.output for error in stored.validation.errors):
        errors = [e for e in stored.validation.errors if e.output == output]
        count, largest = sum(e.held_out_readings for e in errors), max(e.largest for e in errors)
        if count and largest:
            squares = sum((e.held_out or 0) ** 2 * e.held_out_readings for e in errors)
            pooled[output] = (squares / count) ** 0.5 / largest
    return pooled
