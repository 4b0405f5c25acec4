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
    widening: float  # that both criteria allow for; alike for all the sets
    aic: float
    bic: float
    held_out: dict[str, float]  # RMS of each output, as a share of its largest value


def compare(sets: Mapping[str, StoredSet]) -> list[Standing]:
    """The best by AIC comes first.

    Correlated readings count for less, so the deviances are divided by widening², as in QAIC. It
    is that of the likeliest set: a worse model's residuals are correlated by its own misfit.
    """
    if len(sets) < 2:
        raise InputError("there is nothing to compare. Name two different parameter sets or more.")
    fits, data = {}, {}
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
        fits[name] = fit
    widening = sets[max(fits, key=lambda name: fits[name].log_likelihood)].validation.widening
    standings = []
    for name, fit in fits.items():
        deviance, readings = -2 * fit.log_likelihood / widening**2, fit.readings / widening**2
        criteria = deviance + 2 * fit.unknowns, deviance + fit.unknowns * log(max(readings, 1))
        errors = _held_out(sets[name])
        standings.append(
            Standing(name, fit.unknowns, fit.log_likelihood, widening, *criteria, errors)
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
    """Pooled over groups, so that sets with different groups are measured alike.

    Records kept for validation are left out: the sets need not share them.
    """
    pooled = {}
    for output in dict.fromkeys(error.output for error in stored.validation.errors):
        errors = [e for e in stored.validation.errors if e.output == output and not e.record]
        count = sum(e.held_out_readings for e in errors)
        largest = max((e.largest for e in errors), default=0)
        if count and largest:
            squares = sum((e.held_out or 0) ** 2 * e.held_out_readings for e in errors)
            pooled[output] = (squares / count) ** 0.5 / largest
    return pooled
