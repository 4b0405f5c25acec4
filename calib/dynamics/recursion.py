"""The one loop in a mode's response that NumPy cannot do. Importing this loads Numba."""

from collections.abc import Callable
from functools import cache

from calib.arrays import Array
from calib.dynamics.compiling import REVISION, entry_point


@cache
def accumulate() -> Callable[..., int]:
    revision = REVISION

    def run(u: Array, middle: Array, decay: Array, intake: Array, kind: Array, w: Array) -> int:
        for i in range(len(w)):
            for k in range(len(kind)):
                a = intake[i, kind[k]]
                taken = a[0] * u[i, k] + a[1] * middle[i, k] + a[2] * u[i, k + 1]
                w[i, k + 1] = decay[i, kind[k]] * w[i, k] + taken
        return revision

    return entry_point(run)
