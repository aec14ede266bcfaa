"""The blocked column solver: line outage distribution factors (LODF), `WIDTH` outages at a time.

Outages lie along the fast axis, so each entry of the factors is read once a block and every
operation is a vector one. A lane's result does not depend on what the other lanes hold, so any
grouping of the outages into blocks gives the same bits.
"""

from typing import NamedTuple

import numpy as np

from seamwatch.arrays import Flags, Floats, Indices, indices, read_only
from seamwatch.compiled import kernel, routine, step
from seamwatch.powerflow.factor_kernel import Triangle
from seamwatch.powerflow.lanes import WIDTH, Lanes, item, lane, load, maximum, store

_CACHE_LINE_BYTES = 64


class Subtrees(NamedTuple):
    """Parts of the elimination tree that a solve may leave out, each before those inside it.

    One has the rows from `first` to `root`, and `after` is the next that is not inside it. A branch
    belongs to the earlier of its rows, and a row's begin at `first_branch`. With no injection in a
    subtree, the angle across each of its branches is at most its `sensitivity` times the range of
    the angles in the `boundary`.
    """

    root: Indices = indices([])
    first: Indices = indices([])
    after: Indices = indices([])
    first_branch: Indices = indices([])
    boundary_start: Indices = indices([])
    boundary: Indices = indices([])
    sensitivity_start: Indices = indices([])
    sensitivity: Floats = np.empty(0)


class Mesh(NamedTuple):
    """The meshed branches and their factored matrix. Branches are numbered within the mesh.

    `*_in` are the rows that take a branch's ends as injections, and `*_out` the rows that give
    their angles. `transfer_per_mw[a]` is the transfer between a's ends that imitates its outage,
    per MW on it: 1 / (1 - a's own PTDF).
    """

    lower: Triangle
    upper: Triangle
    inverse_pivot: Floats
    parent: Indices
    from_in: Indices
    to_in: Indices
    from_out: Indices
    to_out: Indices
    susceptance: Floats
    transfer_per_mw: Floats = np.empty(0)
    subtrees: Subtrees = Subtrees()


class Block(NamedTuple):
    """Space for one block's angles. A row that is not `touched` stands for zeros.

    `sources` are the rows that were injected into, and `path` lists those and all above them.
    """

    angles: Floats
    touched: Flags
    sources: Indices
    path: Indices


def new_block(mesh: Mesh) -> Block:
    """A block whose rows start on cache lines."""
    rows = len(mesh.inverse_pivot) + 1
    room = np.empty(rows * WIDTH + _CACHE_LINE_BYTES // 8)
    skip = -room.ctypes.data % _CACHE_LINE_BYTES // 8
    angles = room[skip : skip + rows * WIDTH].reshape(rows, WIDTH)
    angles[-1] = 0
    lists = np.empty(2 * WIDTH + 1, np.int32), np.empty(rows, np.int32)
    return Block(angles, np.zeros(rows, np.bool_), *lists)


def self_reactances(mesh: Mesh) -> Floats:
    """The angle across each branch per MW sent between its ends."""
    reactance = np.empty(len(mesh.from_in))
    # Unless rows were exchanged, U is L transposed, and one of the two sweeps will do.
    is_symmetric = np.array_equal(mesh.from_in, mesh.from_out) and np.array_equal(
        mesh.to_in, mesh.to_out
    )
    right, every = new_block(mesh), indices(np.arange(len(reactance)))
    blocks = right if is_symmetric else new_block(mesh), right
    _self_reactances(read_only(mesh), read_only(every), *blocks, is_symmetric, reactance)
    return reactance


def lodf_columns(mesh: Mesh, outages: Indices) -> Floats:
    """The LODF d[z, a] for every mesh branch z, one row for each outage a. d[a, a] is -1."""
    factors = np.empty((len(outages), len(mesh.transfer_per_mw)))
    _write_columns(read_only(mesh), read_only(outages), new_block(mesh), factors)
    factors[np.arange(len(outages)), outages] = -1
    return factors


@kernel
def _write_columns(mesh: Mesh, outages: Indices, block: Block, factors: Floats) -> None:
    for first in range(0, len(outages), WIDTH):
        chosen = outages[first : first + WIDTH]
        solve_outages(mesh, chosen, block)
        for branch in range(len(mesh.transfer_per_mw)):
            start, end = block.angles[mesh.from_out[branch]], block.angles[mesh.to_out[branch]]
            for position in range(len(chosen)):
                angle = start[position] - end[position]
                factors[first + position, branch] = angle * mesh.susceptance[branch]


@kernel
def solve_outages(mesh: Mesh, outages: Indices, block: Block) -> None:
    """Fill the block so that `branch_lodf` gives these outages' LODF. Spare lanes hold zeros."""
    inject_outages(mesh, outages, block)
    _backward(mesh, block)


@routine
def inject_outages(mesh: Mesh, outages: Indices, block: Block) -> None:
    """The forward half of that solve. It touches only the rows above the outages' ends."""
    count = _trace(mesh.parent, mesh.from_in, mesh.to_in, outages, block)
    for position, outage in enumerate(outages):
        mw = mesh.transfer_per_mw[outage]
        _inject(block, position, mesh.from_in[outage], mesh.to_in[outage], mw)
    for column in block.path[:count]:
        _eliminate(mesh.lower, block, column)


@step
def solve_injections(mesh: Mesh, block: Block) -> None:
    """Turn a block of injections, by `*_in` row, into their angles."""
    store(block.angles, len(mesh.inverse_pivot), 0.0)
    block.touched[:] = True
    for column in range(len(mesh.inverse_pivot)):
        _eliminate(mesh.lower, block, column)
    _backward(mesh, block)


@step
def solve_row(mesh: Mesh, block: Block, row: int) -> None:
    """One step of the backward half. The rows above it must have been solved."""
    upper, ground = mesh.upper, len(mesh.inverse_pivot)
    given = load(block.angles, row if item(block.touched, row) else ground)
    angle = given * item(mesh.inverse_pivot, row)
    for entry in range(item(upper.start, row), item(upper.start, row + 1)):
        angle = angle - load(block.angles, item(upper.row, entry)) * item(upper.value, entry)
    store(block.angles, row, angle)


@step
def across(mesh: Mesh, block: Block, branch: int) -> Lanes:
    """The change of angle across a branch, per MW that was on each outage."""
    start, end = item(mesh.from_out, branch), item(mesh.to_out, branch)
    return load(block.angles, start) - load(block.angles, end)


@step
def branch_lodf(mesh: Mesh, block: Block, branch: int) -> Lanes:
    """The change of flow on a branch, per MW that was on each outage: its LODF."""
    return across(mesh, block, branch) * float(item(mesh.susceptance, branch))


@step
def gather(values: Floats, outages: Indices, scratch: Floats) -> Lanes:
    """Each outage's value in its lane, and zero in the spare ones."""
    store(scratch, 0, 0.0)
    for position, outage in enumerate(outages):
        scratch[0, position] = values[outage]
    return load(scratch, 0)


@kernel
def _self_reactances(
    mesh: Mesh, every: Indices, left: Block, right: Block, is_one: bool, reactance: Floats
) -> None:
    """eᵀ·B⁻¹·e = (U⁻ᵀ·e)ᵀ·D⁻¹·(L⁻¹·e), which takes only the sparse, forward half of a solve."""
    for first in range(0, len(every), WIDTH):
        chosen = every[first : first + WIDTH]
        if not is_one:
            _forward(mesh.upper, mesh.parent, (mesh.from_out, mesh.to_out), chosen, left)
        count = _forward(mesh.lower, mesh.parent, (mesh.from_in, mesh.to_in), chosen, right)
        total = maximum(0.0, 0.0)
        for row in right.path[:count]:
            if left.touched[row]:
                product = load(left.angles, row) * load(right.angles, row)
                total = total + product * mesh.inverse_pivot[row]
        for position, branch in enumerate(chosen):
            reactance[branch] = lane(total, position)


@routine
def _forward(
    triangle: Triangle,
    parent: Indices,
    ends: tuple[Indices, Indices],
    chosen: Indices,
    block: Block,
) -> int:
    """For 1 MW between the ends of each of these branches. Returns the length of the path."""
    count = _trace(parent, ends[0], ends[1], chosen, block)
    for position, branch in enumerate(chosen):
        _inject(block, position, ends[0][branch], ends[1][branch], 1.0)
    for column in block.path[:count]:
        _eliminate(triangle, block, column)
    return count


@routine
def _trace(parent: Indices, start: Indices, end: Indices, chosen: Indices, block: Block) -> int:
    """Zero and list, in order, the rows above these branches' ends. Returns how many there are."""
    ground, sources, known, count = len(parent) - 1, block.sources, 0, 0
    for branch in chosen:
        for row in (start[branch], end[branch]):
            slot, known = known, known + 1
            while slot and sources[slot - 1] > row:
                sources[slot], slot = sources[slot - 1], slot - 1
            sources[slot] = row
    sources[known] = ground
    block.touched[:] = False
    for place in range(known):
        # In postorder, the next source lies below whatever this one's path has not yet reached.
        row = sources[place]
        while row < sources[place + 1]:
            block.touched[row], block.path[count] = True, row
            store(block.angles, row, 0.0)
            row, count = parent[row], count + 1
    return count


@step
def _inject(block: Block, position: int, source: int, sink: int, mw: float) -> None:
    for row, amount in ((source, mw), (sink, -mw)):
        if row < len(block.touched) - 1:
            block.angles[row, position] += amount


@step
def _eliminate(triangle: Triangle, block: Block, column: int) -> None:
    known = load(block.angles, column)
    for entry in range(item(triangle.start, column), item(triangle.start, column + 1)):
        row = item(triangle.row, entry)
        store(block.angles, row, load(block.angles, row) - known * item(triangle.value, entry))


@step
def _backward(mesh: Mesh, block: Block) -> None:
    for row in range(len(mesh.inverse_pivot) - 1, -1, -1):
        solve_row(mesh, block, row)
