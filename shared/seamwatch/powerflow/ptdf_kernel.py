"""Every bus's angle for a few injections, `WIDTH` cases at a time."""

import numpy as np

from seamwatch.arrays import Floats, Indices, indices, read_only
from seamwatch.compiled import kernel
from seamwatch.powerflow.columns_kernel import Block, Mesh, new_block, solve_injections
from seamwatch.powerflow.lanes import WIDTH


def angles_for(mesh: Mesh, into: Indices, amounts: Floats, out: Indices) -> Floats:
    """Case `i` injects `amounts[i, k]` into row `into[i, k]`. It has a row of the `out` angles."""
    found = np.empty((len(into), len(out)))
    given = read_only(indices(into)), read_only(np.ascontiguousarray(amounts, np.float64))
    _solve(read_only(mesh), *given, read_only(indices(out)), new_block(mesh), found)
    return found


@kernel
def _solve(
    mesh: Mesh, into: Indices, amounts: Floats, out: Indices, block: Block, found: Floats
) -> None:
    for first in range(0, len(into), WIDTH):
        count = min(WIDTH, len(into) - first)
        block.angles[:] = 0
        for position in range(count):
            for place, row in enumerate(into[first + position]):
                block.angles[row, position] += amounts[first + position, place]
        solve_injections(mesh, block)
        # Some rows at a time, so that what is read and what is written both stay in the cache.
        for start in range(0, len(out), 64):
            for position in range(count):
                written = found[first + position, start : start + 64]
                for place, row in enumerate(out[start : start + 64]):
                    written[place] = block.angles[np.uint32(row), position]
