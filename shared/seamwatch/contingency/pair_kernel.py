"""N-2, pass two: each block of outages against the lists of the partners that it triggers.

For outages (a, b) it checks, exactly, each branch on which b's term passes `HALF`. The order
(b, a) checks those on which a's does, so together they miss no overload. Where a list is at its
cap and its last term still passes, b's whole column is solved and checked instead.
"""

from typing import NamedTuple

import numpy as np

from seamwatch.arrays import Flags, Floats, Indices, Integers, Records, indices, read_only
from seamwatch.compiled import kernel, step
from seamwatch.contingency.pair_terms import (
    HALF,
    PairScreen,
    gather_outages,
    headroom_share,
    is_within_after_outage,
    rerouted,
)
from seamwatch.contingency.screen import Screen, collect
from seamwatch.contingency.triggers_kernel import Triggers
from seamwatch.powerflow.columns_kernel import Block, branch_lodf, gather, new_block, solve_outages
from seamwatch.powerflow.lanes import WIDTH, Lanes, above, exceeding, lane, lowest
from seamwatch.powerflow.nearby_kernel import Nearby, begin, new_nearby, solve_branch, solve_nearby

PAIR = np.dtype(
    [("outage", "i4"), ("partner", "i4"), ("branch", "i4"), ("zone", "i4"), ("flow_mw", "f8")]
)
"""Zone 0 is the whole grid, less the branches that are overloaded already."""


class Exposures(NamedTuple):
    """Pass one's lists. List `i` is `entries[start[i]:start[i + 1]]`."""

    pairs: PairScreen
    start: Indices
    entries: Records
    triggers: Triggers


class _Workspace(NamedTuple):
    """`worst_*` hold, by zone, each lane's worst overload with the partner at hand.

    `hit_lanes` has a bit for each that has one. `hit_zones` has a count, and then those with any.
    """

    nearby: Nearby
    is_partner: Flags
    partners: Indices
    partner_block: Block
    scratch: Floats
    every_branch: Indices
    zone_of: Indices
    hit_lanes: Integers
    hit_zones: Indices
    worst_branch: Indices
    worst_flow_mw: Floats


class _Pairing(NamedTuple):
    """A block's outages, each with one partner."""

    outages: Indices
    partner: int
    g_outage: Lanes
    g_partner: Lanes


def find_pairs(
    screen: Screen,
    terms: tuple[Floats, int],
    lists: tuple[Indices, Records, Triggers],
    zones: Indices,
    outages: Indices,
) -> Records:
    """The worst overload found for each of these outages with each partner, where there is one.

    A branch has two `zones`, which may be the same, and the worst is given for each zone.
    """
    exposures, outages = (
        read_only(Exposures(PairScreen(screen, *terms), *lists)),
        read_only(indices(outages)),
    )
    mesh, zone_count = exposures.pairs.screen.mesh, zones.max(initial=0) + 1
    work = _Workspace(
        nearby=new_nearby(mesh),
        is_partner=np.zeros(len(mesh.from_in), np.bool_),
        partners=np.empty(len(mesh.from_in), np.int32),
        partner_block=new_block(mesh),
        scratch=np.empty((1, WIDTH)),
        every_branch=read_only(indices(np.arange(len(mesh.transfer_per_mw)))),
        zone_of=read_only(zones),
        hit_lanes=np.zeros(zone_count, np.int64),
        hit_zones=np.zeros(zone_count + 1, np.int32),
        worst_branch=np.empty((zone_count, WIDTH), np.int32),
        worst_flow_mw=np.zeros((zone_count, WIDTH)),
    )
    return collect(PAIR, outages, lambda found: _scan(exposures, outages, work, found))


@kernel
def _scan(exposures: Exposures, outages: Indices, work: _Workspace, found: Records) -> int:
    pairs, count = exposures.pairs, 0
    for first in range(0, len(outages), WIDTH):
        chosen = outages[first : first + WIDTH]
        begin(pairs.screen.mesh, chosen, work.nearby)
        lanes = gather_outages(pairs, chosen, work.scratch)
        for partner in work.partners[: _list_partners(exposures, work, chosen)]:
            work.is_partner[partner] = False
            solve_branch(pairs.screen.mesh, work.nearby, partner)
            g_outage, g_partner = rerouted(pairs, work.nearby.block, lanes, partner)
            pairing = _Pairing(chosen, partner, g_outage, g_partner)
            for side in range(2):
                _walk(exposures, work, pairing, side)
            for place in range(work.hit_zones[0]):
                count = _flush(work, pairing, work.hit_zones[1 + place], found, count)
            work.hit_zones[0] = 0
    return count


@step
def _list_partners(exposures: Exposures, work: _Workspace, chosen: Indices) -> int:
    """Those that some lane triggers. Returns how many there are."""
    mesh, triggers, count = exposures.pairs.screen.mesh, exposures.triggers, 0
    largest = gather(triggers.largest_mw, chosen, work.scratch)
    listed = solve_nearby(mesh, work.nearby, largest, triggers.ranges)
    for branch in work.nearby.branches[listed:]:
        change = branch_lodf(mesh, work.nearby.block, branch) * largest
        if exceeding(change, triggers.least_mw[branch]):
            for slot in range(triggers.start[branch], triggers.start[branch + 1]):
                partner = triggers.partner[slot]
                if not work.is_partner[partner] and exceeding(change, triggers.change_mw[slot]):
                    work.is_partner[partner], work.partners[count] = True, partner
                    count += 1
    return count


@step
def _walk(exposures: Exposures, work: _Workspace, pairing: _Pairing, side: int) -> None:
    """Check the partner's list for one sign of g, for as long as some lane's term passes."""
    screen, row = exposures.pairs.screen, 2 * pairing.partner + side
    first, end = exposures.start[row], exposures.start[row + 1]
    size = pairing.g_partner * (1.0 - 2.0 * side)
    for entry in exposures.entries[first:end]:
        passing = above(size * entry["headroom_share"], HALF)
        if not passing:
            return
        _check(screen, work, pairing, entry["branch"], entry["lodf"], passing)
    if end - first == exposures.pairs.list_length:
        _check_column(screen, work, pairing, side)


@step
def _check_column(screen: Screen, work: _Workspace, pairing: _Pairing, side: int) -> None:
    partner, sign = pairing.partner, 1.0 - 2.0 * side
    solve_outages(screen.mesh, work.every_branch[partner : partner + 1], work.partner_block)
    for branch in screen.monitored:
        lodf = lane(branch_lodf(screen.mesh, work.partner_block, branch), 0)
        passing = above(
            pairing.g_partner * sign * headroom_share(screen, branch, sign * lodf), HALF
        )
        if passing and branch != partner and is_within_after_outage(screen, branch, partner, lodf):
            _check(screen, work, pairing, branch, lodf, passing)


@step
def _check(
    screen: Screen,
    work: _Workspace,
    pairing: _Pairing,
    branch: int,
    partner_lodf: float,
    lanes: int,
) -> None:
    """Note each of these lanes whose pair overloads the branch, if its outage alone does not."""
    solve_branch(screen.mesh, work.nearby, branch)
    lodf = branch_lodf(screen.mesh, work.nearby.block, branch)
    flow = lodf * pairing.g_outage + (pairing.g_partner * partner_lodf + screen.flow_mw[branch])
    over = exceeding(flow, screen.bound_mw[branch]) & lanes & (1 << len(pairing.outages)) - 1
    while over:
        position, over = lowest(over), over & over - 1
        outage = pairing.outages[position]
        if outage != branch and is_within_after_outage(
            screen, branch, outage, lane(lodf, position)
        ):
            for zone in work.zone_of[branch]:
                _keep_worst(screen, work, zone, position, branch, lane(flow, position))


@step
def _keep_worst(
    screen: Screen, work: _Workspace, zone: int, position: int, branch: int, flow: float
) -> None:
    if work.hit_lanes[zone] >> position & 1:
        worst = work.worst_branch[zone, position]
        loading = abs(work.worst_flow_mw[zone, position]) / screen.bound_mw[worst]
        if abs(flow) / screen.bound_mw[branch] <= loading:
            return
    elif not work.hit_lanes[zone]:
        work.hit_zones[0] += 1
        work.hit_zones[work.hit_zones[0]] = zone
    work.worst_branch[zone, position], work.worst_flow_mw[zone, position] = branch, flow
    work.hit_lanes[zone] |= 1 << position


@step
def _flush(work: _Workspace, pairing: _Pairing, zone: int, found: Records, count: int) -> int:
    hit, work.hit_lanes[zone] = work.hit_lanes[zone], 0
    while hit:
        position, hit = lowest(hit), hit & hit - 1
        if count < len(found):
            record = found[count]
            record["outage"], record["partner"] = pairing.outages[position], pairing.partner
            record["branch"], record["zone"] = work.worst_branch[zone, position], zone
            record["flow_mw"] = work.worst_flow_mw[zone, position]
        count += 1
    return count
