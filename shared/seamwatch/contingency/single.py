"""N-1: every single outage against every limit."""

import functools

import numpy as np

from seamwatch.arrays import Indices, Records, positions
from seamwatch.contingency.screen import (
    EARLY_FINDINGS,
    Priority,
    new_screen,
    overloaded,
    regions_in,
    screen_of,
    shards_by_region,
)
from seamwatch.contingency.single_kernel import find_violations
from seamwatch.executor import Executor, Threads, in_order
from seamwatch.findings import (
    IslandingOutage,
    Overload,
    Progress,
    SingleOutages,
    Violation,
    worst_first,
)
from seamwatch.grid.model import TOLERANCE_MW, Grid
from seamwatch.grid.structure import structure
from seamwatch.powerflow.flows import flows
from seamwatch.powerflow.mesh import factored_mesh
from seamwatch.powerflow.stand_ins import real_branches


def single_outages(
    grid: Grid, *, executor: Executor | None = None, priority: Priority | None = None
) -> SingleOutages:
    """The overloads now, those that each outage would add or worsen, and the islanding outages."""
    priority = priority or Priority()
    shards, found = shards_by_region(grid, priority.first_regions), []
    for place, records in (executor or Threads()).run(find_violations, [screen_of(grid)], shards):
        found.append(records := _of_real_outages(grid, records))
        if priority.on_progress:
            worst = _violations(grid, records, EARLY_FINDINGS)
            priority.on_progress(
                Progress("n1", len(found), len(shards), regions_in(grid, shards[place]), worst, ())
            )
    every = np.concatenate(found)
    is_worsened = overloaded(grid)[factored_mesh(grid)[1][every["branch"]]]
    is_unrated = grid.branches.closed & np.isinf(grid.emergency_limit_mw)
    return SingleOutages(
        overloads=_overloads(grid),
        violations=_violations(grid, every[~is_worsened]),
        islanding=_islanding(grid),
        outage_count=int((structure(grid).is_meshed & real_branches(grid)).sum()),
        rated_branch_count=grid.rated_branch_count,
        worsened=_violations(grid, every[is_worsened]),
        unrated_branch_count=int((is_unrated & real_branches(grid)).sum()),
    )


def every_violation(grid: Grid, executor: Executor) -> Indices:
    """Rows of outage and branch, counting the branches that are over their limits already."""
    mesh, rows = factored_mesh(grid)
    screen = new_screen(mesh, flows(grid)[rows], grid.emergency_limit_mw[rows] + TOLERANCE_MW)
    found = np.concatenate(in_order(executor, find_violations, [screen], shards_by_region(grid)))
    found, real = _of_real_outages(grid, found), rows[real_branches(grid)[rows]]
    stuck = positions(structure(grid).is_bridge & overloaded(grid))
    outages = np.concatenate([rows[found["outage"]], real.repeat(len(stuck))])
    return np.column_stack([outages, np.append(rows[found["branch"]], np.tile(stuck, len(real)))])


def _of_real_outages(grid: Grid, found: Records) -> Records:
    is_real = real_branches(grid)
    return found if is_real.all() else found[is_real[factored_mesh(grid)[1][found["outage"]]]]


def _overloads(grid: Grid) -> tuple[Overload, ...]:
    flow, limit, ids = flows(grid), grid.limit_mw, grid.branches.id
    rows = positions(np.abs(flow) > limit + TOLERANCE_MW)
    rows = rows[worst_first(np.abs(flow[rows]) / limit[rows])]
    return tuple(
        Overload(ids[row], float(flow[row]), float(limit[row]), grid.branch_regions(row))
        for row in rows
    )


def _violations(grid: Grid, found: Records, most: int | None = None) -> tuple[Violation, ...]:
    rows, ids, regions = (
        factored_mesh(grid)[1],
        grid.branches.id,
        functools.cache(grid.branch_regions),
    )
    outage, branch, flow = rows[found["outage"]], rows[found["branch"]], found["flow_mw"]
    limit = grid.emergency_limit_mw[branch]
    order = worst_first(np.abs(flow) / limit, outage, branch)[:most]
    columns = (column[order].tolist() for column in (outage, branch, flow, limit))
    return tuple(
        Violation(ids[a], ids[z], mw, bound, regions(a), regions(z))
        for a, z, mw, bound in zip(*columns, strict=True)
    )


def _islanding(grid: Grid) -> tuple[IslandingOutage, ...]:
    flow, rows = flows(grid), positions(structure(grid).is_bridge & real_branches(grid))
    rows = rows[worst_first(np.abs(flow[rows]))]
    ids = [grid.branches.id[row] for row in rows.tolist()]
    return tuple(map(IslandingOutage, ids, flow[rows].tolist()))
