"""Single switching actions that clear an overload, at no cost."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from heapq import nsmallest
from itertools import islice
from typing import NamedTuple

import numpy as np

from seamwatch.ac.outages import ac_outages
from seamwatch.arrays import Flags, Floats, Indices, indices, positions
from seamwatch.contingency.single import every_violation
from seamwatch.cutsets.monitor import saturation
from seamwatch.dispatch.ac_comparison import no_worse_now, nothing_new_after_outages
from seamwatch.dispatch.bus_splits import bus_splits
from seamwatch.errors import UnsolvableError
from seamwatch.executor import Executor
from seamwatch.findings import Switching
from seamwatch.grid.changes import BranchStatus, SwitchStatus
from seamwatch.grid.model import TOLERANCE_MW, Grid
from seamwatch.grid.network import per_grid
from seamwatch.grid.structure import structure
from seamwatch.powerflow.ac.solution import ac_solution
from seamwatch.powerflow.admittance import has_ac_data
from seamwatch.powerflow.distribution_factors import weighted_ptdf
from seamwatch.powerflow.flows import flows
from seamwatch.powerflow.mesh import factored_mesh
from seamwatch.powerflow.outages import flows_after

_MOST_TARGETS = 10
_MOST_TRIED = 40
_MOST_CHECKED = 8
_MOST_SPLITS = 4
_MOST_SCREENED_IN_AC = 3
_MOST_BRANCHES_SCREENED_IN_AC = 5000


class _Candidate(NamedTuple):
    switching: Switching
    after: Grid


def switching_actions(
    grid: Grid, executor: Executor, *, in_ac: bool = False
) -> tuple[Switching, ...]:
    """Each is checked afresh: no island, new overload, saturated cut-set or new N-1 violation.

    A branch is closed only if it is marked as available, since any other may be faulted or under
    work. With `in_ac`, and AC data, AC must confirm each as well.
    """
    over = positions(_overloaded(grid))
    if not len(over):
        return ()
    loading = grid.limit_mw[over] / np.abs(flows(grid)[over])
    worst, spare = over[np.argsort(loading)[:_MOST_TARGETS]], _available(grid)[:_MOST_TRIED]
    lines = _line_switchings(grid, [*_openings(grid, worst).tolist(), *spare], executor)
    helpful = [*nsmallest(_MOST_CHECKED, lines, _left), *_splits(grid, worst, executor)]
    known = _violations(grid, executor) if helpful else set()
    # Losing a line that was closed only brings back the present overloads.
    known |= {(row, z) for row in spare for z in over.tolist()}
    safe: Iterable[_Candidate] = (
        each
        for each in sorted(helpful, key=_left)
        if structure(each.after).island_count == structure(grid).island_count
        and _violations(each.after, executor) <= known
        and _adds_no_saturation(grid, each.after)
    )
    if in_ac and has_ac_data(grid):
        safe = _confirmed_in_ac(grid, safe, executor)
    was_bridge = structure(grid).is_bridge
    return tuple(
        replace(each, new_critical_lines=int((structure(after).is_bridge > was_bridge).sum()))
        for each, after in safe
    )


def _left(candidate: _Candidate) -> int:
    return candidate.switching.overloads_left


def _available(grid: Grid) -> list[int]:
    marked = {row for id_ in grid.study.available_branches for row in grid.lookup.branches(id_)}
    is_open = ~grid.branches.closed
    return sorted(row for row in marked if is_open[row])


def _line_switchings(grid: Grid, rows: list[int], executor: Executor) -> Iterator[_Candidate]:
    for row in rows:
        executor.checkpoint()
        branch, closed = grid.branches.id[row], not grid.branches.closed[row]
        blank = Switching(branch, closed, (), 0, 0, grid.branch_regions(row))
        yield from _if_helpful(grid, grid.apply([BranchStatus(branch, closed)]), blank)


def _splits(grid: Grid, worst: Indices, executor: Executor) -> Iterator[_Candidate]:
    """Switching a large model is slow, so only those that promise most are carried out."""
    promising = (each for each in bus_splits(grid, worst, executor) if _helps(grid, each.flow_mw))
    for split in nsmallest(
        _MOST_SPLITS, promising, lambda e: (int(_over(grid, e.flow_mw).sum()), len(e.breakers))
    ):
        executor.checkpoint()
        after = grid.apply(SwitchStatus(breaker, False) for breaker in split.breakers)
        region, number = grid.buses.region[split.bus], int(grid.buses.number[split.bus])
        if _disconnects_nothing(grid, after):
            blank = Switching("", False, (), 0, 0, (region,), split.breakers, number)
            yield from _if_helpful(grid, after, blank)


def _disconnects_nothing(before: Grid, after: Grid) -> bool:
    return (
        np.array_equal(before.branches.closed, after.branches.closed)
        and np.array_equal(before.dc_lines.closed, after.dc_lines.closed)
        and np.array_equal(before.units.online, after.units.online)
        and np.array_equal(before.shunts.online, after.shunts.online)
        and abs(before.buses.load_mw.sum() - after.buses.load_mw.sum()) < TOLERANCE_MW
    )


def _if_helpful(grid: Grid, after: Grid, blank: Switching) -> list[_Candidate]:
    with suppress(UnsolvableError):
        if _helps(grid, flow := flows_after(grid, after)):
            left = _over(grid, flow)
            clears = tuple(grid.branches.id[z] for z in positions(_overloaded(grid) & ~left))
            found = replace(blank, clears=clears, overloads_left=int(left.sum()))
            return [_Candidate(found, after)]
    return []


def _helps(grid: Grid, flow_mw: Floats) -> bool:
    """Whether these flows clear an overload, and add or worsen none."""
    no_worse = np.abs(flow_mw) <= np.maximum(grid.limit_mw, np.abs(flows(grid))) + TOLERANCE_MW
    return bool(no_worse.all() and _over(grid, flow_mw).sum() < _overloaded(grid).sum())


def _confirmed_in_ac(
    grid: Grid, candidates: Iterable[_Candidate], executor: Executor
) -> Iterator[_Candidate]:
    """On a small grid the best few are checked after each contingency, and no other is offered."""
    confirmed: Iterable[_Candidate] = (c for c in candidates if _holds_in_ac(grid, c, executor))
    is_small = len(grid.branches) < _MOST_BRANCHES_SCREENED_IN_AC
    if is_small and (confirmed := list(islice(confirmed, _MOST_SCREENED_IN_AC))):
        before = ac_outages(grid, executor=executor)
        confirmed = [
            each
            for each in confirmed
            if nothing_new_after_outages(before, ac_outages(each.after, executor=executor))
        ]
    for switching, after in confirmed:
        yield _Candidate(replace(switching, checked_in_ac=True), after)


def _holds_in_ac(grid: Grid, candidate: _Candidate, executor: Executor) -> bool:
    executor.checkpoint()
    cleared = [grid.branch_row(branch) for branch in candidate.switching.clears]
    with suppress(UnsolvableError):
        is_over = _over(grid, ac_solution(candidate.after).loading_mva)
        return no_worse_now(grid, candidate.after) and not is_over[cleared].any()
    return False


def _over(grid: Grid, flow_mw: Floats) -> Flags:
    return np.asarray(np.abs(flow_mw) > grid.limit_mw + TOLERANCE_MW)


def _overloaded(grid: Grid) -> Flags:
    return _over(grid, flows(grid))


def _openings(grid: Grid, over: Indices) -> Indices:
    """The outages that bring one of these overloads within its limit, gentlest first."""
    flow, limit, (mesh, rows) = flows(grid), grid.limit_mw, factored_mesh(grid)
    by_bus = weighted_ptdf(grid, over[:, None], np.ones((len(over), 1)))
    seen = by_bus[:, grid.branches.from_bus[rows]] - by_bus[:, grid.branches.to_bus[rows]]
    lodf = np.where(over[:, None] == rows, -1, seen * mesh.transfer_per_mw)
    clears = np.abs(flow[over, None] + lodf * flow[rows]) <= limit[over, None] + TOLERANCE_MW
    found = rows[clears.any(axis=0)]
    return indices(found[np.argsort(np.abs(flow[found]), kind="stable")[:_MOST_TRIED]])


def _violations(grid: Grid, executor: Executor) -> set[tuple[int, ...]]:
    return set(map(tuple, every_violation(grid, executor).tolist()))


def _adds_no_saturation(before: Grid, after: Grid) -> bool:
    found = saturation(after)
    special = {asset.branch for asset in found.special_assets}
    return not found.saturated_cutsets and special <= _special_assets(before)


@per_grid
def _special_assets(grid: Grid) -> set[str]:
    return {asset.branch for asset in saturation(grid).special_assets}
