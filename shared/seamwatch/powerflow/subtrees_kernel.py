"""How far the angles inside a subtree of the elimination tree can follow those around it.

With no injection in a subtree, the angle across one of its branches is a weighted sum of the angles
in its boundary. The weights sum to zero, so it is at most half of their magnitudes' sum, times the
range of those angles. That holds with negative reactances too. It depends on the topology alone.
"""

import numpy as np

from seamwatch.arrays import Floats, Indices, indices, read_only
from seamwatch.compiled import kernel, step, summing_step
from seamwatch.powerflow.columns_kernel import Block, Mesh, Subtrees, new_block, solve_row
from seamwatch.powerflow.lanes import WIDTH, store

LEAST_ROWS = 8
"""In a smaller subtree, solving costs no more than testing the bound."""

_SHRINKING = 0.5
"""Each is at most this share of the one around it, so that few lie inside one another."""

_LEAST_SENSITIVITY = 1e-9


def subtrees_of(mesh: Mesh) -> Subtrees:
    """The mesh's branches must be in the order of their earlier rows."""
    mesh, count = read_only(mesh), len(mesh.inverse_pivot)
    size, around = np.ones(count + 1, np.int32), np.full(count + 1, 2 * count, np.int32)
    _choose(mesh.parent, LEAST_ROWS, size, around)
    root = indices(np.flatnonzero(size[:-1] == around[:-1])[::-1])
    first = indices(root + 1 - size[root])
    first_branch = indices(
        np.searchsorted(np.minimum(mesh.from_out, mesh.to_out), np.arange(count + 2))
    )
    branch_counts = first_branch[root + 1] - first_branch[first]
    entry_counts = mesh.upper.start[root + 1] - mesh.upper.start[first]
    found = Subtrees(
        root=root,
        first=first,
        after=indices(np.searchsorted(-root, -first, side="right")),
        first_branch=first_branch,
        boundary_start=np.zeros(len(root) + 1, np.int32),
        boundary=np.empty(int((entry_counts + branch_counts + 1).sum()), np.int32),
        sensitivity_start=indices(np.append(0, np.cumsum(branch_counts))),
        sensitivity=np.full(int(branch_counts.sum()), _LEAST_SENSITIVITY),
    )
    # Where rows were exchanged, the ground may also act through the row that takes an injection.
    is_fed = np.zeros(count + 1, np.bool_)
    is_fed[mesh.from_in[mesh.to_in == count]] = is_fed[mesh.to_in[mesh.from_in == count]] = True
    fed = read_only(indices(np.append(0, np.cumsum(is_fed))))
    listed_in, sums = np.full(count + 1, -1, np.int32), np.empty(len(mesh.from_in))
    _measure(mesh, fed, found, new_block(mesh), listed_in, sums)
    return found._replace(boundary=found.boundary[: found.boundary_start[-1]].copy())


def allowed_ranges(mesh: Mesh, allowed: Floats) -> Floats:
    """For each subtree, a range of its boundary that keeps every branch's angle within `allowed`.

    It is negative if one of those is.
    """
    ranges = np.empty(len(mesh.subtrees.root))
    _allow(read_only(mesh.subtrees), read_only(allowed), ranges)
    return ranges


@kernel
def _allow(subtrees: Subtrees, allowed: Floats, ranges: Floats) -> None:
    for place in range(len(ranges)):
        start, end = subtrees.sensitivity_start[place], subtrees.sensitivity_start[place + 1]
        own, least = allowed[subtrees.first_branch[subtrees.first[place]] :], np.inf
        for angle, sensitivity in zip(own, subtrees.sensitivity[start:end]):  # noqa: B905
            least = min(least, angle / sensitivity)
        ranges[place] = least


@kernel
def _choose(parent: Indices, least: int, size: Indices, around: Indices) -> None:
    """`around` is the size of the smallest chosen subtree that a row is in."""
    for row in range(len(parent) - 1):
        size[parent[row]] += size[row]
    for row in range(len(parent) - 2, -1, -1):
        outer = around[parent[row]]
        around[row] = size[row] if least <= size[row] <= _SHRINKING * outer else outer


@kernel
def _measure(
    mesh: Mesh, fed: Indices, subtrees: Subtrees, block: Block, listed_in: Indices, sums: Floats
) -> None:
    ground = len(mesh.inverse_pivot)
    for place, root in enumerate(subtrees.root):
        first, start = subtrees.first[place], subtrees.boundary_start[place]
        low, high = subtrees.first_branch[first], subtrees.first_branch[root + 1]
        end = start
        for row in mesh.upper.row[mesh.upper.start[first] : mesh.upper.start[root + 1]]:
            end = _list(subtrees, place, row, listed_in, end)
        is_grounded = fed[root + 1] > fed[first]
        for branch in range(low, high):
            row = max(mesh.from_out[branch], mesh.to_out[branch])
            is_grounded |= row == ground
            end = _list(subtrees, place, row, listed_in, end) if row < ground else end
        _weigh(mesh, subtrees, place, subtrees.boundary[start:end], block, sums[low:high])
        if is_grounded or end == start:
            end = _list(subtrees, place, ground, listed_in, end)
        subtrees.boundary_start[place + 1] = end


@step
def _list(subtrees: Subtrees, place: int, row: int, listed_in: Indices, end: int) -> int:
    if row <= subtrees.root[place] or listed_in[row] == place:
        return end
    subtrees.boundary[end], listed_in[row] = row, place
    return end + 1


@step
def _weigh(
    mesh: Mesh, subtrees: Subtrees, place: int, boundary: Indices, block: Block, sums: Floats
) -> None:
    """Each lane raises one row of the boundary. The ground has the weight that is left over."""
    first, root = subtrees.first[place], subtrees.root[place]
    low, found = (
        subtrees.first_branch[first],
        subtrees.sensitivity[subtrees.sensitivity_start[place] :],
    )
    sums[:] = 0
    for skipped in range(0, len(boundary), WIDTH):
        raised = boundary[skipped : skipped + WIDTH]
        for row in boundary:
            store(block.angles, row, 0.0)
        for position, row in enumerate(raised):
            block.angles[row, position] = 1
        for row in range(root, first - 1, -1):
            solve_row(mesh, block, row)
        for n in range(len(sums)):
            start, end = block.angles[mesh.from_out[low + n]], block.angles[mesh.to_out[low + n]]
            total, magnitude = _weights(start, end, len(raised))
            sums[n] += total
            found[n] += magnitude / 2
    for n, total in enumerate(sums):
        found[n] += abs(total) / 2


@summing_step
def _weights(start: Floats, end: Floats, count: int) -> tuple[float, float]:
    total, magnitude = 0.0, 0.0
    for position in range(count):
        total += start[position] - end[position]
        magnitude += abs(start[position] - end[position])
    return total, magnitude
