"""Interfaces: their flows now, and after each branch outage."""

import numpy as np

from seamwatch.arrays import Floats, Indices, indices
from seamwatch.findings import InterfaceFlow
from seamwatch.grid.model import TOLERANCE_MW, WORSENING, Grid
from seamwatch.grid.network import per_grid
from seamwatch.powerflow.distribution_factors import weighted_ptdf
from seamwatch.powerflow.flows import flows
from seamwatch.powerflow.mesh import factored_mesh
from seamwatch.powerflow.stand_ins import real_branches


@per_grid
def members(grid: Grid) -> list[tuple[Indices, Floats]]:
    """Each interface's branches, and their directions."""
    return [
        (indices([grid.branch_row(id_) for id_ in each.branches]), np.array(each.directions, float))
        for each in grid.study.interfaces
    ]


def interface_flows(grid: Grid, flow_mw: Floats, outage: str | None = None) -> list[InterfaceFlow]:
    return [
        InterfaceFlow(each.name, outage, float(flow_mw[rows] @ directions), each.limit_mw)
        for each, (rows, directions) in zip(grid.study.interfaces, members(grid), strict=True)
    ]


def reporting_bound(now: InterfaceFlow) -> float:
    """The post-contingency flow beyond which it is reported: violated, or worsened."""
    return (
        abs(now.flow_mw) + WORSENING * now.limit_mw if now.is_over else now.limit_mw + TOLERANCE_MW
    )


def interface_lodf(grid: Grid, place: int) -> Floats:
    """The change of an interface's flow per MW that was on each mesh branch when it trips.

    The outage is a transfer between its ends, which the interface sees, less what then leaves with
    the branch itself if it is a member.
    """
    (rows, directions), (mesh, outages) = members(grid)[place], factored_mesh(grid)
    by_bus = weighted_ptdf(grid, rows[None], directions[None])[0]
    own = np.bincount(rows, directions, len(grid.branches))[outages]
    seen = by_bus[grid.branches.from_bus[outages]] - by_bus[grid.branches.to_bus[outages]]
    return np.asarray(mesh.transfer_per_mw * (seen - own))


def interface_violations(grid: Grid) -> list[InterfaceFlow]:
    """The branch outages that take one over its limit, or further over."""
    if not grid.study.interfaces:
        return []
    flow, outages, found = flows(grid), factored_mesh(grid)[1], []
    for place, now in enumerate(interface_flows(grid, flow)):
        after = now.flow_mw + interface_lodf(grid, place) * flow[outages]
        over = np.flatnonzero((np.abs(after) > reporting_bound(now)) & real_branches(grid)[outages])
        found += [
            InterfaceFlow(
                now.interface, grid.branches.id[outages[i]], float(after[i]), now.limit_mw
            )
            for i in over
        ]
    return sorted(
        found, key=lambda each: (-round(abs(each.flow_mw) / each.limit_mw, 7), each.outage)
    )
