"""LODF for only those branches that a block of outages could affect enough to matter.

An outage's effect fades with distance. The backward substitution goes down the elimination tree,
and leaves out each subtree in which a bound shows that nothing matters. What it does solve has the
same bits as in a whole solve.
"""

from typing import NamedTuple

import numpy as np

from seamwatch.arrays import Flags, Floats, Indices
from seamwatch.compiled import routine, step
from seamwatch.powerflow.columns_kernel import Block, Mesh, inject_outages, new_block, solve_row
from seamwatch.powerflow.lanes import Lanes, above, item, load, maximum, minimum


class Nearby(NamedTuple):
    """A block that is solved in part. Every row above one that `is_solved` is solved too."""

    block: Block
    is_solved: Flags
    branches: Indices


def new_nearby(mesh: Mesh) -> Nearby:
    block = new_block(mesh)
    return Nearby(block, np.zeros_like(block.touched), np.empty(len(mesh.from_in), np.int32))


@step
def begin(mesh: Mesh, outages: Indices, nearby: Nearby) -> None:
    inject_outages(mesh, outages, nearby.block)
    nearby.is_solved[:-1] = False
    nearby.is_solved[-1] = True


@routine
def solve_nearby(mesh: Mesh, nearby: Nearby, size: Lanes, ranges: Floats) -> int:
    """The place in `branches` from which the solved ones are listed, in order. Calls add to them.

    In any other, the angle times a lane's `size` is within what `allowed_ranges` was given.
    """
    subtrees, place = mesh.subtrees, 0
    done, unlisted, count = len(mesh.inverse_pivot), len(mesh.inverse_pivot) + 1, len(mesh.from_in)
    while place < len(ranges):
        root = item(subtrees.root, place)
        _solve_rows(mesh, nearby, root + 1, done)
        done, is_needed = root + 1, item(nearby.block.touched, root) or item(nearby.is_solved, root)
        if is_needed or above(_range(mesh, nearby.block, place) * size, item(ranges, place)):
            place += 1
        else:
            count = _list(mesh, nearby, done, unlisted, count)
            done = unlisted = item(subtrees.first, place)
            place = item(subtrees.after, place)
    _solve_rows(mesh, nearby, 0, done)
    return _list(mesh, nearby, 0, unlisted, count)


@step
def solve_branch(mesh: Mesh, nearby: Nearby, branch: int) -> None:
    """Solve one more, if it was left out."""
    row = min(item(mesh.from_out, branch), item(mesh.to_out, branch))
    if not item(nearby.is_solved, row):
        _solve_path(mesh, nearby, row)


@routine
def _solve_path(mesh: Mesh, nearby: Nearby, row: int) -> None:
    path, count = nearby.block.path, 0
    while not nearby.is_solved[row]:
        path[count], row, count = row, mesh.parent[row], count + 1
    for place in range(count - 1, -1, -1):
        _solve_rows(mesh, nearby, path[place], path[place] + 1)


@step
def _solve_rows(mesh: Mesh, nearby: Nearby, first: int, end: int) -> None:
    for row in range(end - 1, first - 1, -1):
        if not item(nearby.is_solved, row):
            solve_row(mesh, nearby.block, row)
            nearby.is_solved[np.uint32(row)] = True


@step
def _range(mesh: Mesh, block: Block, place: int) -> Lanes:
    start, boundary = mesh.subtrees.boundary_start, mesh.subtrees.boundary
    most = least = load(block.angles, item(boundary, item(start, place)))
    for entry in range(item(start, place) + 1, item(start, place + 1)):
        angle = load(block.angles, item(boundary, entry))
        most, least = maximum(most, angle), minimum(least, angle)
    return most - least


@step
def _list(mesh: Mesh, nearby: Nearby, first: int, end: int, count: int) -> int:
    """Put these rows' branches before those that begin at `count`."""
    low, high = item(mesh.subtrees.first_branch, first), item(mesh.subtrees.first_branch, end)
    listed = nearby.branches[count - (high - low) : count]
    for place in range(len(listed)):
        listed[place] = low + place
    return int(count - len(listed))
