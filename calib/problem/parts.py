"""The separate problems within one, which are then fitted each by itself."""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.problem.problem import Problem


def separate_parts(problem: Problem) -> list[Problem]:
    """The problem's parts.

    Each holds blocks that share no unknown and no prior with those of another.
    """
    of_unknown, of_block = _components(problem)

    def part(label: int) -> Problem:
        unknowns = tuple(u for u, c in zip(problem.unknowns, of_unknown, strict=True) if c == label)
        numbers = [n for n, c in zip(problem.blocks, of_block, strict=True) if c == label]
        names = {unknown.name for unknown in unknowns}
        return replace(
            problem,
            unknowns=unknowns,
            normal_priors=tuple(p for p in problem.normal_priors if p.names[0] in names),
            populations=tuple(p for p in problem.populations if p.mean in names),
            blocks={number: problem.blocks[number] for number in numbers},
            readings=problem.readings.take(np.isin(problem.readings.block, numbers)),
        )

    return [part(label) for label in dict.fromkeys(of_block)]


def _components(problem: Problem) -> tuple[Array, Array]:
    """The connected component of each unknown and of each block, in the graph that links them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index, first = problem.index, len(problem.unknowns)
    blocks = dict(enumerate(problem.blocks.values(), first))
    links = [(k, index[name]) for k, block in blocks.items() for name in block.free.values()]
    links += [(index[p.names[0]], index[name]) for p in problem.priors for name in p.names]
    # A table stays with the first run, since a part is searched as a record in time.
    links += [(first, k) for k, block in blocks.items() if block.is_table]
    size = first + len(blocks)
    graph = coo_array((np.ones(len(links)), np.array(links, int).reshape(-1, 2).T), (size, size))
    component = connected_components(graph, directed=False)[1]
    return component[:first], component[first:]
