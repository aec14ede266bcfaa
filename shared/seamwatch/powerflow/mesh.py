"""The meshed part of a grid, factored for outage screening.

An outage that splits nothing moves no flow over any bridge. So the bridges, and the radial trees
made of them, are left out, and each piece that remains is grounded by itself.
"""

import numpy as np

from seamwatch.arrays import Floats, Indices, positions
from seamwatch.grid.network import Network, per_topology
from seamwatch.grid.structure import structure
from seamwatch.powerflow.columns_kernel import Mesh, self_reactances
from seamwatch.powerflow.factor import Factor, Triangles
from seamwatch.powerflow.flows import mesh_factor, reactances_to_root, susceptances
from seamwatch.powerflow.subtrees_kernel import subtrees_of

LEAST_DENOMINATOR = 1e-12
"""Where reactances would cancel after an outage, flows come out huge and are reported."""


@per_topology
def factored_mesh(grid: Network) -> tuple[Mesh, Indices]:
    """The mesh, and each of its branches' rows in the grid."""
    mesh, rows = _in_order(grid, _triangles(grid), positions(structure(grid).is_meshed))
    rerouted = 1 - mesh.susceptance * self_reactances(mesh)
    rerouted[np.abs(rerouted) < LEAST_DENOMINATOR] = LEAST_DENOMINATOR
    return mesh._replace(transfer_per_mw=1 / rerouted, subtrees=subtrees_of(mesh)), rows


def mesh_of(triangles: Triangles, start: Indices, end: Indices, susceptance: Floats) -> Mesh:
    """For branches between these buses."""
    lower, upper, pivot, parent, into, out = triangles
    ends = into[start], into[end], out[start], out[end]
    return Mesh(lower, upper, pivot, parent, *ends, susceptance)


def inverse_diagonal(grid: Network) -> Floats:
    """The diagonal of B⁻¹, with no dense inverse: each bus is taken as a branch to the ground."""
    lower, upper, pivot, parent, into, out = _triangles(grid)
    buses = positions(out < len(pivot))
    buses = buses[np.argsort(out[buses])]
    ground, unused = np.full(len(buses), len(pivot), np.int32), np.empty(len(buses))
    within_mesh = np.zeros(len(grid.buses))
    within_mesh[buses] = self_reactances(
        Mesh(lower, upper, pivot, parent, into[buses], ground, out[buses], ground, unused)
    )
    return reactances_to_root(grid, within_mesh)


@per_topology
def _triangles(grid: Network) -> Triangles:
    return mesh_factor(grid).triangles()


@per_topology
def factored_network(grid: Network) -> tuple[Mesh, Indices, Indices]:
    """The same for every closed branch, since a change of injections moves the bridges' flows too.

    Also gives the row that takes each bus's injection.
    """
    triangles = network_triangles(grid)
    return *_in_order(grid, triangles, positions(grid.branches.closed)), triangles.injection_row


@per_topology
def network_triangles(grid: Network) -> Triangles:
    """Of every closed branch, with each island's root grounded."""
    rows = positions(grid.branches.closed)
    ends = grid.branches.from_bus[rows], grid.branches.to_bus[rows]
    return Factor(*ends, susceptances(grid)[rows], structure(grid).forest.entry < 0).triangles()


def _in_order(grid: Network, triangles: Triangles, rows: Indices) -> tuple[Mesh, Indices]:
    """In elimination order, neighbouring branches read neighbouring rows."""
    start, end, out = grid.branches.from_bus, grid.branches.to_bus, triangles.angle_row
    rows = rows[np.argsort(np.minimum(out[start[rows]], out[end[rows]]), kind="stable")]
    return mesh_of(triangles, start[rows], end[rows], susceptances(grid)[rows]), rows
