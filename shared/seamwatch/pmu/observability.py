"""Which outages some PMUs can see and tell apart, and where one more would add most."""

from collections import Counter

import numpy as np

from seamwatch.arrays import Flags, Floats, Indices, indices, positions
from seamwatch.errors import InputError
from seamwatch.findings import NextPmu, Observability, RegionObservability
from seamwatch.grid.model import Grid
from seamwatch.pmu.networks import DcNetwork
from seamwatch.pmu.signatures import Signatures

NOISE_DEGREES = 0.01

_SEEN = 8.0
"""A step shows if two PMUs move by this many times the noise of a sample."""

_ALIKE = 0.2
"""Two signatures closer than this part of their size cannot be told apart."""

_CHUNK, _MOST_SUGGESTED = 512, 5


def observability(
    grid: Grid, buses: Indices, noise_degrees: float = NOISE_DEGREES
) -> Observability:
    """For the present flows, and for outages that split no island."""
    if not 0 < noise_degrees < 90:
        raise InputError(f"the noise must be a positive number of degrees, not {noise_degrees:g}")
    buses = _in_main_island(grid, buses)
    if len(buses) < 2:
        raise InputError("an angle means something only against another, so give two PMUs or more")
    signatures, least = Signatures(grid, buses), _SEEN * noise_degrees
    closed = grid.branches.closed[signatures.switchable]
    rows = signatures.switchable[closed]
    views = [
        _predicted(signatures, view)[:, closed] for view in (signatures.instant, signatures.settled)
    ]
    steps = np.sort(np.abs(views[0]), axis=0)
    visible = steps[-2] >= least
    alike = np.zeros(len(rows), np.bool_)
    alike[visible] = _has_a_double(np.vstack(views)[:, visible], least)

    counts: dict[str, Counter[str]] = {region: Counter() for region in grid.regions}
    for row, is_visible, is_alike in zip(
        rows.tolist(), visible.tolist(), alike.tolist(), strict=True
    ):
        for region in grid.branch_regions(row):
            counts[region].update(
                outages=1, visible=is_visible, distinct=is_visible and not is_alike
            )
    pmus = Counter(grid.buses.region[bus] for bus in buses)
    return Observability(
        regions=tuple(
            RegionObservability(r, pmus[r], c["outages"], c["visible"], c["distinct"])
            for r, c in counts.items()
        ),
        hidden=tuple(grid.branches.id[row] for row in rows[~visible]),
        ambiguous=tuple(grid.branches.id[row] for row in rows[alike]),
        next_pmus=_next_pmus(
            signatures, rows[~visible & (steps[-1] >= least)], rows[~visible], least
        ),
    )


def would_show(grid: Grid, buses: Indices, branch: int, noise_degrees: float) -> bool:
    """Whether a branch's switching would stand clear of the noise, by a wide margin."""
    signatures = Signatures(grid, _in_main_island(grid, buses))
    if len(signatures.buses) < 2 or branch not in signatures.switchable:
        return False
    step = (
        signatures.instant.of_transfers(indices([branch]))[signatures.buses, 0]
        * signatures.instant.switching_mw[branch]
    )
    return bool(np.sort(np.abs(step - np.median(step)))[-2] >= 3 * _SEEN * noise_degrees)


def _predicted(signatures: Signatures, view: DcNetwork) -> Floats:
    by_bus, (start, end) = view.at(signatures.buses), view.ends[signatures.switchable].T
    change = (by_bus[:, start] - by_bus[:, end]) * view.switching_mw[signatures.switchable]
    return np.asarray(change - np.median(change, axis=0))


def _has_a_double(signatures: Floats, least: float) -> Flags:
    power, found = (signatures**2).sum(axis=0), []
    for first in range(0, len(power), _CHUNK):
        own = slice(first, first + _CHUNK)
        apart = power[own, None] + power - 2 * signatures[:, own].T @ signatures
        found.append((apart < np.maximum(_ALIKE**2 * power[own, None], least**2)).sum(axis=1) > 1)
    return np.concatenate([np.zeros(0, np.bool_), *found])


def _next_pmus(
    signatures: Signatures, half_seen: Indices, hidden: Indices, least: float
) -> tuple[NextPmu, ...]:
    """By the outages that it would reveal, and then by those that it would be the first to feel."""
    grid, view = signatures.grid, signatures.instant
    revealed, felt = np.zeros((2, len(grid.buses)), int)
    for first in range(0, len(hidden), _CHUNK):
        rows = hidden[first : first + _CHUNK]
        step = view.of_transfers(rows) * view.switching_mw[rows]
        moves = np.abs(step - np.median(step[signatures.buses], axis=0)) >= least
        revealed += moves[:, np.isin(rows, half_seen)].sum(axis=1)
        felt += moves.sum(axis=1)
    felt[signatures.buses] = 0
    useful = positions(felt > 0)
    best = useful[np.lexsort((-felt[useful], -revealed[useful]))[:_MOST_SUGGESTED]].tolist()
    return tuple(
        NextPmu(int(grid.buses.number[b]), grid.buses.region[b], int(revealed[b]), int(felt[b]))
        for b in best
    )


def _in_main_island(grid: Grid, buses: Indices) -> Indices:
    return indices(buses[Signatures(grid, buses).inside[buses]])
