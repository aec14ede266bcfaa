"""N-3 around the worst single outages: every pair, given each of them."""

from dataclasses import replace

import numpy as np

from seamwatch.contingency.double import PairOptions, double_outages
from seamwatch.contingency.screen import new_screen, shards_by_region
from seamwatch.contingency.single_kernel import find_violations
from seamwatch.executor import Executor, Threads, in_order
from seamwatch.findings import PairsAfterOutage, RegionPairs, TripleOutages, worst_first
from seamwatch.grid.model import TOLERANCE_MW, WORSENING, Grid
from seamwatch.powerflow.boundary import solvable
from seamwatch.powerflow.flows import flows
from seamwatch.powerflow.mesh import factored_mesh
from seamwatch.powerflow.stand_ins import real_branches

FIRST_OUTAGES = 10
MOST_PAIRS = 1000
"""Listed for each first outage. The counts cover them all."""

_LOADINGS = (1.0, 0.9, 0.7, 0.4, 0.0)


def triple_outages(
    grid: Grid, options: PairOptions | None = None, *, executor: Executor | None = None
) -> TripleOutages:
    """With `each_region` among the options, each result holds the regions' own pairs instead."""
    options, executor, given = options or PairOptions(), executor or Threads(), []
    options = replace(options, most_pairs=min(options.most_pairs, MOST_PAIRS), each_page=None)
    for outage in worst_outages(solvable(grid), FIRST_OUTAGES, executor):
        own = list[RegionPairs]()
        each = replace(options, each_region=own.append if options.each_region else None)
        found = double_outages(grid.trip(outage), each, executor=executor)
        regions = grid.branch_regions(grid.branch_row(outage))
        given.append(PairsAfterOutage(outage, regions, found, tuple(own)))
    return TripleOutages(tuple(given))


def worst_outages(grid: Grid, count: int, executor: Executor) -> list[str]:
    """By the highest loading of any branch that each loads further by 1% of its limit."""
    mesh, rows = factored_mesh(grid)
    flow, limit = flows(grid)[rows], grid.emergency_limit_mw[rows]
    least = np.abs(flow) + WORSENING * limit
    for loading in _LOADINGS:
        bound = np.fmax(least, np.where(np.isfinite(limit), limit, 0) * loading + TOLERANCE_MW)
        screen = new_screen(mesh, flow, bound)
        found = np.concatenate(
            in_order(executor, find_violations, [screen], shards_by_region(grid))
        )
        worst = np.zeros(len(grid.branches))
        np.maximum.at(
            worst, rows[found["outage"]], np.abs(found["flow_mw"]) / limit[found["branch"]]
        )
        worst *= real_branches(grid)
        if np.count_nonzero(worst) >= count:
            break
    return [grid.branches.id[row] for row in worst_first(worst)[:count].tolist() if worst[row]]
