"""A parameter set as lmfit.Parameters."""

import keyword
import re
from typing import TYPE_CHECKING

import numpy as np

from calib.formats.parameter_set import StoredSet, split_name

if TYPE_CHECKING:
    import lmfit


def lmfit_parameters(stored: StoredSet) -> "lmfit.Parameters":
    import lmfit

    found, covariance = lmfit.Parameters(), stored.covariance
    matrix = np.array(covariance.matrix, dtype=float).reshape(2 * [len(covariance.names)])
    with np.errstate(all="ignore"):
        correlation = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    rows = dict(zip(covariance.names, correlation, strict=True))
    for name, entry in stored.parameters.items():
        low, high = _range(stored, name, entry.value)
        found.add(_identifier(name), entry.value, entry.status != "fixed", low, high)
        found[_identifier(name)].stderr = entry.sd
        if name in rows:
            found[_identifier(name)].correl = {
                _identifier(other): float(x)
                for other, x in zip(covariance.names, rows[name], strict=True)
                if other != name and other in stored.parameters and np.isfinite(x)
            }
    for name, derived in stored.derived.items():
        if split_name(name)[0] in stored.ties and _identifier(name) not in found:
            found.add(_identifier(name), derived.value, vary=False)
            found[_identifier(name)].stderr = derived.sd
    for name, formula in stored.ties.items():
        if name in found:
            _constrain(found, name, formula)
    return found


def _identifier(name: str) -> str:
    """zeta[1in] becomes zeta_1in."""
    plain = re.sub(r"\W+", "_", name.removesuffix("]"), flags=re.ASCII)
    return plain + "_" * keyword.iskeyword(plain)


def _range(stored: StoredSet, name: str, value: float) -> tuple[float, float]:
    """A parameter's range as the fit stated it, if that was in plain numbers."""
    entry = stored.provenance.settings.get("parameters", {}).get(split_name(name)[0])
    ends = (entry.get("range") if isinstance(entry, dict) else None) or (None, None)
    low, high = (
        end if isinstance(end, int | float) else side * np.inf
        for end, side in zip(ends, (-1, 1), strict=True)
    )
    return (low, high) if low <= value <= high else (-np.inf, np.inf)


def _constrain(parameters: "lmfit.Parameters", name: str, formula: str) -> None:
    """Tie a parameter, if lmfit finds the same value from the formula.

    It knows no units and no inputs.
    """
    value, trial = parameters[name].value, parameters.copy()
    names = set(re.findall(r"(?<![\w.])[^\W\d]\w*", formula))
    if not names <= {*parameters, "min", "max", "abs", "sqrt", "exp", "log", "pi"}:
        return
    trial[name].expr = formula.replace("^", "**")
    if np.isclose(trial[name].value, value, rtol=1e-6, atol=0):
        parameters[name].expr = trial[name].expr
