"""The values of a batch of parameter sets, whose shapes `base` describes."""

from typing import Any

import numpy as np

from calib.arrays import Numeric
from calib.model.base import Values


def batch_size(v: Values) -> int:
    return max((len(x) for x in v.values() if isinstance(x, np.ndarray) and x.ndim == 2), default=1)


def best_set(values: Values) -> dict[str, Any]:
    """The first parameter set of a batch."""
    return {name: v[:1] if np.ndim(v) == 2 else v for name, v in values.items()}


def typical_row(values: Values) -> dict[str, Any]:
    """The values with each column replaced by its median."""

    def typical(x: Numeric) -> Numeric:
        if np.ndim(x) == 2 and np.shape(x)[1] > 1:  # a tied quantity, for each set and row
            return np.nanmedian(x, axis=1, keepdims=True)
        return np.median(x) if np.ndim(x) == 1 else x

    return {name: typical(x) for name, x in values.items()}
