"""The N-1 kernel: the post-contingency flow on z after a trips is f[z] + LODF[z,a]·f[a]."""

import numpy as np

from seamwatch.arrays import Floats, Indices, Records, indices, read_only
from seamwatch.compiled import kernel
from seamwatch.contingency.screen import Screen, collect
from seamwatch.powerflow.columns_kernel import (
    branch_lodf,
    gather,
    lodf_columns,
)
from seamwatch.powerflow.lanes import WIDTH, exceeding, lane, magnitude
from seamwatch.powerflow.nearby_kernel import Nearby, begin, new_nearby, solve_nearby

VIOLATION = np.dtype([("outage", "i4"), ("branch", "i4"), ("lodf", "f8"), ("flow_mw", "f8")])


def find_violations(screen: Screen, outages: Indices) -> Records:
    """Every monitored branch that one of these outages takes past its bound."""
    screen, outages = read_only(screen), read_only(indices(outages))
    nearby, scratch = new_nearby(screen.mesh), np.empty((1, WIDTH))
    return collect(VIOLATION, outages, lambda found: _scan(screen, outages, nearby, scratch, found))


def find_worst_flows(screen: Screen, outages: Indices) -> Floats:
    """Each mesh branch's largest flow after any of these outages."""
    after = lodf_columns(screen.mesh, outages) * screen.flow_mw[outages, None] + screen.flow_mw
    return np.asarray(np.abs(after).max(axis=0, initial=0))


@kernel
def _scan(screen: Screen, outages: Indices, nearby: Nearby, scratch: Floats, found: Records) -> int:
    count = 0
    for first in range(0, len(outages), WIDTH):
        chosen = outages[first : first + WIDTH]
        begin(screen.mesh, chosen, nearby)
        lost = gather(screen.flow_mw, chosen, scratch)
        listed = solve_nearby(screen.mesh, nearby, magnitude(lost), screen.ranges)
        for branch in nearby.branches[listed:]:
            lodf = branch_lodf(screen.mesh, nearby.block, branch)
            flow = lodf * lost + screen.flow_mw[branch]
            over = exceeding(flow, screen.bound_mw[branch])
            for position in range(len(chosen) if over else 0):
                if over >> position & 1 and chosen[position] != branch:
                    if count < len(found):
                        record = found[count]
                        record["outage"], record["branch"] = chosen[position], branch
                        record["lodf"] = lane(lodf, position)
                        record["flow_mw"] = lane(flow, position)
                    count += 1
    return count
