"""N-2, pass one: for each outage, the branches whose headroom its own term can use up.

An outage b has two lists, 2b for positive g[b] and 2b + 1 for negative. Its column gives g[b] for
each partner nearby and a bound for the others, so the extremes are known. A list needs only the
branches whose term passes `HALF` at that extreme. It holds them all, largest share first, unless it
is at its cap.
"""

from typing import NamedTuple

import numpy as np

from seamwatch.arrays import Floats, Indices, Records, indices, read_only
from seamwatch.compiled import kernel, step
from seamwatch.contingency.pair_terms import (
    HALF,
    PairScreen,
    gather_outages,
    headroom_share,
    is_within_after_outage,
    rerouted,
)
from seamwatch.contingency.screen import Screen
from seamwatch.powerflow.columns_kernel import branch_lodf, gather
from seamwatch.powerflow.lanes import WIDTH, Lanes, exceeding, lane, magnitude, maximum, minimum
from seamwatch.powerflow.nearby_kernel import Nearby, begin, new_nearby, solve_nearby
from seamwatch.powerflow.subtrees_kernel import allowed_ranges

ENTRY = np.dtype([("list", "i4"), ("branch", "i4"), ("lodf", "f8"), ("headroom_share", "f8")])
"""`lodf` is d[branch, b], and `headroom_share` is the part of the headroom taken per MW of g[b]."""

_SLACK = 1.001
"""Pass two computes g from the partner's column, and may round it differently."""

_FAR_SHARE, _FAR_MW, _FAR_PRODUCT = 0.25, 5.0, 0.1
"""A partner a is far from b if it moves at most this share of b's flow, and these MW, onto b, and
d[a,b]·d[b,a] is at most this. They affect speed, and never the result."""


class Partners(NamedTuple):
    """Ranges by subtree for each of those tests, and each outage's `scale` in the second."""

    by_flow: Floats
    by_product: Floats
    scale: Floats


class _Lists(NamedTuple):
    entries: Records
    length: Indices
    largest_mw: Floats


def far_partners(screen: Screen) -> Partners:
    """The ranges within which a subtree has only far partners."""
    mesh = screen.mesh
    with np.errstate(divide="ignore"):
        by_flow = allowed_ranges(mesh, 1 / np.abs(mesh.transfer_per_mw * screen.flow_mw))
        by_product = allowed_ranges(mesh, np.abs(mesh.transfer_per_mw * mesh.susceptance) ** -0.5)
    scale = np.abs(mesh.susceptance / mesh.transfer_per_mw / _FAR_PRODUCT) ** 0.5
    return Partners(by_flow, by_product, scale)


def list_exposures(
    screen: Screen, terms: tuple[Floats, int], partners: Partners, outages: Indices
) -> tuple[Records, Floats]:
    """The entries of these outages' lists, list after list, and a bound on each one's g."""
    pairs = read_only(PairScreen(screen, *terms))
    shape = (2 * len(outages), pairs.list_length)
    lists = _Lists(np.empty(shape, ENTRY), np.zeros(shape[0], np.int32), np.empty(len(outages)))
    work = new_nearby(screen.mesh), np.empty((1, WIDTH))
    _fill(pairs, read_only(partners), read_only(indices(outages)), *work, lists)
    entries = lists.entries[np.arange(pairs.list_length) < lists.length[:, None]]
    entries["list"] = (2 * outages[:, None] + [0, 1]).ravel().repeat(lists.length)
    return entries, lists.largest_mw


@kernel
def _fill(
    pairs: PairScreen,
    partners: Partners,
    outages: Indices,
    nearby: Nearby,
    scratch: Floats,
    lists: _Lists,
) -> None:
    screen = pairs.screen
    for first in range(0, len(outages), WIDTH):
        chosen = outages[first : first + WIDTH]
        begin(screen.mesh, chosen, nearby)
        most, least = _extremes(pairs, partners, nearby, chosen, scratch)
        largest = maximum(most, magnitude(least))
        for position in range(len(chosen)):
            lists.largest_mw[first + position] = lane(largest, position)
        most, least = most / HALF, least / HALF
        listed = solve_nearby(screen.mesh, nearby, largest / HALF, screen.ranges)
        for branch in nearby.branches[listed:]:
            lodf, flow = branch_lodf(screen.mesh, nearby.block, branch), screen.flow_mw[branch]
            rising = exceeding(lodf * most + flow, screen.bound_mw[branch])
            falling = exceeding(lodf * least + flow, screen.bound_mw[branch])
            for position in range(len(chosen) if rising | falling else 0):
                for side, exposed in enumerate((rising, falling)):
                    if exposed >> position & 1:
                        row = 2 * (first + position) + side
                        _offer(screen, lists, row, chosen[position], branch, lane(lodf, position))


@step
def _extremes(
    pairs: PairScreen, partners: Partners, nearby: Nearby, chosen: Indices, scratch: Floats
) -> tuple[Lanes, Lanes]:
    """Bounds on the largest and smallest g over all partners."""
    mesh, outages = pairs.screen.mesh, gather_outages(pairs, chosen, scratch)
    moved = magnitude(outages.flow_mw) * _FAR_SHARE + _FAR_MW
    most = maximum(outages.flow_mw + moved, 0.0) / (1 - _FAR_PRODUCT)
    least = minimum(outages.flow_mw - moved, 0.0) / (1 - _FAR_PRODUCT)
    solve_nearby(mesh, nearby, gather(partners.scale, chosen, scratch), partners.by_product)
    listed = solve_nearby(mesh, nearby, magnitude(outages.stiffness) / moved, partners.by_flow)
    for other in nearby.branches[listed:]:
        g, _ = rerouted(pairs, nearby.block, outages, other)
        most, least = maximum(most, g), minimum(least, g)
    return most * _SLACK, least * _SLACK


@step
def _offer(screen: Screen, lists: _Lists, row: int, outage: int, branch: int, lodf: float) -> None:
    """Insert in order of headroom share. A full list drops its last entry."""
    if branch == outage or not is_within_after_outage(screen, branch, outage, lodf):
        return
    entries = lists.entries[row]
    per_mw = headroom_share(screen, branch, -lodf if row & 1 else lodf)
    slot = lists.length[row]
    if slot < len(entries):
        lists.length[row] += 1
    elif per_mw > entries[slot - 1]["headroom_share"]:
        slot -= 1
    else:
        return
    while slot and entries[slot - 1]["headroom_share"] < per_mw:
        entries[slot] = entries[slot - 1]
        slot -= 1
    entry = entries[slot]
    entry["branch"], entry["lodf"], entry["headroom_share"] = branch, lodf, per_mw
