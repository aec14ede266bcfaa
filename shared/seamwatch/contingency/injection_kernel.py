"""Unit outages and islanding outages, a block at a time, from the present state's factors.

Both only change injections: a bridge may as well stay closed, as it carries nothing once its two
sides have balanced.
"""

from typing import NamedTuple

import numpy as np

from seamwatch.arrays import Flags, Floats, Indices, Records, indices, read_only
from seamwatch.compiled import kernel, routine, step
from seamwatch.contingency.balance_kernel import Side, Supply, rebalance
from seamwatch.contingency.screen import Screen, collect
from seamwatch.grid.graph_kernel import Graph
from seamwatch.grid.path_kernel import Search, augment, new_search
from seamwatch.powerflow.columns_kernel import Block, branch_lodf, new_block, solve_injections
from seamwatch.powerflow.lanes import WIDTH, exceeding, lane, lowest, maximum, store

OVERLOAD = np.dtype([("outage", "i4"), ("branch", "i4"), ("flow_mw", "f8")])
_UNROUTED_MW = 1e-6
_SMALL = 0.25
"""A change within this share of a branch's spare capacity is not looked at outage by outage."""


class Capacities(NamedTuple):
    """For FT: each screened branch's row in the `graph`, and what it can carry."""

    graph: Graph
    row: Indices
    limit_mw: Floats


class Interfaces(NamedTuple):
    """Interface `i` has the members from `start[i]` to `start[i + 1]`, as screened branches."""

    start: Indices
    branch: Indices
    direction: Floats
    flow_mw: Floats
    bound_mw: Floats


class Outcomes(NamedTuple):
    """By outage: its near and far sides' surplus, and whether it needs the general method."""

    surplus_mw: Floats
    is_doubtful: Flags


class _Workspace(NamedTuple):
    """`spare` is what each arc has left after a change of up to `small_mw`.

    `changed` lists the branches that some outage of the block changes by more.
    """

    block: Block
    output: Floats
    excess: Floats
    search: Search
    small_mw: Floats
    spare: Floats
    changed: Indices
    every_branch: Indices


def screen_injections(
    screen: Screen, supply: Supply, capacities: Capacities, interfaces: Interfaces, outages: Indices
) -> tuple[Records, Outcomes]:
    """Each of the `outages` is a row with its near `Side`, whose hole is the far one."""
    outcomes = Outcomes(np.zeros((len(outages), 2)), np.zeros(len(outages), np.bool_))
    search = new_search(read_only(capacities.graph), np.zeros(len(capacities.graph.tail)))
    flow, limit, spare = screen.flow_mw, capacities.limit_mw, np.zeros(len(search.residual))
    small = np.nan_to_num(_SMALL * (np.minimum(limit, screen.bound_mw) - np.abs(flow)), posinf=0)
    spare.reshape(-1, 2)[capacities.row] = np.column_stack(
        [limit - flow - small, limit + flow - small]
    )
    work = _Workspace(
        new_block(screen.mesh),
        np.empty(len(supply.unit_row)),
        np.empty(len(screen.flow_mw)),
        search,
        small,
        spare,
        np.empty(len(flow), np.int32),
        indices(np.arange(len(flow))),
    )
    limits = read_only(capacities), read_only(interfaces)
    given = read_only(screen), read_only(supply), *limits, read_only(outages)
    return collect(OVERLOAD, outages, lambda found: _scan(*given, work, outcomes, found)), outcomes


@kernel
def _scan(
    screen: Screen,
    supply: Supply,
    capacities: Capacities,
    interfaces: Interfaces,
    outages: Indices,
    work: _Workspace,
    outcomes: Outcomes,
    found: Records,
) -> int:
    count = 0
    for first in range(0, len(outages), WIDTH):
        size, strained, changed = min(WIDTH, len(outages) - first), 0, 0
        for row in range(len(work.block.angles)):
            store(work.block.angles, row, 0.0)
        for position in range(size):
            _inject(supply, outages[first + position], work, outcomes, first + position)
        solve_injections(screen.mesh, work.block)
        for branch in screen.monitored:
            change = branch_lodf(screen.mesh, work.block, branch)
            if not exceeding(change, work.small_mw[branch]):
                continue
            flow, work.changed[changed] = change + screen.flow_mw[branch], branch
            changed += 1
            strained |= exceeding(flow, capacities.limit_mw[branch])
            over = exceeding(flow, screen.bound_mw[branch]) & (1 << size) - 1
            while over:
                position, over = lowest(over), over & over - 1
                if count < len(found):
                    record = found[count]
                    record["outage"], record["branch"] = first + position, branch
                    record["flow_mw"] = lane(flow, position)
                count += 1
        doubtful = _passing_interfaces(screen, interfaces, work.block)
        for position in range(size):
            if doubtful >> position & 1 or (
                strained >> position & 1
                and not _can_reroute(screen, capacities, work, position, work.changed[:changed])
                and not _can_reroute(screen, capacities, work, position, work.every_branch)
            ):
                outcomes.is_doubtful[first + position] = True
    return count


@step
def _inject(
    supply: Supply, outage: Indices, work: _Workspace, outcomes: Outcomes, place: int
) -> None:
    first, hole, hole_end, end, lost = outage[0], outage[1], outage[2], outage[3], outage[4]
    near, far = Side(first, hole, hole_end, end, lost), Side(hole, hole, hole, hole_end, lost)
    change = work.block.angles[:, place % WIDTH]
    for column in range(1 if lost >= 0 else 2):
        surplus, is_doubtful = rebalance(supply, far if column else near, work.output, change)
        outcomes.surplus_mw[place, column] = surplus
        outcomes.is_doubtful[place] |= is_doubtful


@step
def _passing_interfaces(screen: Screen, interfaces: Interfaces, block: Block) -> int:
    """A bit for each lane that takes an interface past its bound."""
    passing = 0
    for place, now in enumerate(interfaces.flow_mw):
        flow = maximum(now, now)
        for member in range(interfaces.start[place], interfaces.start[place + 1]):
            change = branch_lodf(screen.mesh, block, interfaces.branch[member])
            flow = flow + change * interfaces.direction[member]
        passing |= exceeding(flow, interfaces.bound_mw[place])
    return passing


@routine
def _can_reroute(
    screen: Screen, capacities: Capacities, work: _Workspace, position: int, branches: Indices
) -> bool:
    """Whether each branch's excess finds another way, which proves that no cut-set is saturated.

    Only these `branches` have their own flows. The others have what is `spare` in any case.
    """
    mesh, search, angles = screen.mesh, work.search, work.block.angles
    for arc in range(len(work.spare)):
        search.residual[arc] = work.spare[arc]
    for branch in branches:
        row = capacities.row[branch]
        across = angles[mesh.from_out[branch], position] - angles[mesh.to_out[branch], position]
        flow, limit = (
            screen.flow_mw[branch] + across * mesh.susceptance[branch],
            capacities.limit_mw[branch],
        )
        kept = min(max(flow, -limit), limit)
        search.residual[2 * row], search.residual[2 * row + 1] = limit - kept, limit + kept
        work.excess[branch] = flow - kept
    for branch in branches:
        arc, left = 2 * capacities.row[branch] + (work.excess[branch] < 0), abs(work.excess[branch])
        while left > _UNROUTED_MW:
            sent, _ = augment(search, search.graph.tail[arc], search.graph.tail[arc ^ 1], left)
            if not sent:
                return False
            left -= sent
    return True
