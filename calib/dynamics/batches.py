"""Solving a batch of parameter sets, pack by pack."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from calib.arrays import Array
from calib.dynamics.cores import in_threads
from calib.dynamics.lanes import WIDTH
from calib.dynamics.packs import packed, zeros

WORTH_A_THREAD = 300  # packs × times


def solve_batch(
    kernel: Callable[..., object],
    tables: Sequence[Array],
    times: Array,
    outputs: Sequence[str],
    wanted: Collection[str] | None = None,
    entries: int = 0,
) -> tuple[dict[str, Array], Array]:
    """The wanted outputs, or all, each of shape (sets, times), and the kernel's report.

    The first table has a row for each set; a later one may have one for all. `kernel` gets a pack
    of each, one more if it reports some `entries` for each set, and the integrator's `Outputs`.
    """
    kept = [name for name in outputs if wanted is None or name in wanted]
    places = np.array([kept.index(name) if name in kept else -1 for name in outputs])
    values, packs = np.empty((len(kept), len(tables[0]), len(times))), [*map(packed, tables)]
    report = zeros(len(packs[0]), entries)
    packs += [report] if entries else []

    def run(some: range) -> None:
        for k in some:
            kernel(*(pack[k % len(pack)] for pack in packs), times, places, values, k * WIDTH)

    count = len(packs[0])
    pieces = min(count, count * len(times) // WORTH_A_THREAD) or 1
    in_threads(run, [range(k, count, pieces) for k in range(pieces)])
    by_set = report.transpose(0, 2, 1).reshape(count * WIDTH, entries)[: len(tables[0])]
    return dict(zip(kept, values, strict=True)), by_set
