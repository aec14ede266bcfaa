"""The limits after unit outages, bridge outages, named contingencies and chosen pairs.

Each is checked exactly, by the balance rule. That rule is not linear where a unit reaches its
limit, so a row is the tangent at the dispatch that violated it, and may ask more than is needed.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from seamwatch.arrays import Flags, Floats, Indices, indices, positions, totals
from seamwatch.contingency.interfaces import members
from seamwatch.cutsets.network_flow import Demand, route
from seamwatch.dispatch.rows import ALLOWED_MW, MOST_ROWS, Dispatch, SecurityRow, as_changes
from seamwatch.errors import InputError, UnsolvableError
from seamwatch.executor import Executor
from seamwatch.findings import BindingConstraint
from seamwatch.grid.balance import balance
from seamwatch.grid.changes import BusLoad, Change, Relative, UnitOutput
from seamwatch.grid.model import Grid
from seamwatch.grid.structure import structure
from seamwatch.grid.study import Contingency
from seamwatch.grid.switching import bus_numbers
from seamwatch.powerflow.distribution_factors import weighted_ptdf
from seamwatch.powerflow.outages import flows_after
from seamwatch.studies import Listed, monitored

_MOST_TANGENTS = 20
_STILL_MW = 1e-7
_NUDGE_MW = 0.01


class ListedLimits:
    """Flows must fit their limits, or with `cutsets_only`, no cut-set may be saturated.

    Pairs are always held to their flows. What cannot be solved is left to the verdict to name.
    """

    def __init__(
        self, grid: Grid, listed: Sequence[Listed], cutsets_only: bool, executor: Executor
    ) -> None:
        self._grid, self._listed, self._executor = grid, listed, executor
        self._cutsets_only = cutsets_only
        self._tangents: Counter[BindingConstraint] = Counter()
        self._suspects: dict[int, None] = {}

    def __call__(self, dispatch: Dispatch) -> list[SecurityRow]:
        """Those that have failed before are tried first, which spares most passes over all."""
        before = self._grid.apply(as_changes(self._grid, dispatch))
        rows = self._violated(before, dispatch, list(self._suspects))
        rest = [place for place in range(len(self._listed)) if place not in self._suspects]
        return rows or self._violated(before, dispatch, rest)

    def _violated(self, before: Grid, dispatch: Dispatch, places: list[int]) -> list[SecurityRow]:
        rows: list[SecurityRow] = []
        for place in places:
            self._executor.checkpoint()
            with suppress(InputError, UnsolvableError):
                for row in self._rows(before, dispatch, *self._listed[place]):
                    self._suspects[place] = None
                    self._tangents[row.reason] += 1
                    rows += [row] * (self._tangents[row.reason] <= _MOST_TANGENTS)
            if len(rows) >= MOST_ROWS:
                break
        return rows

    def _rows(
        self, before: Grid, dispatch: Dispatch, kind: str, contingency: Contingency
    ) -> Iterator[SecurityRow]:
        after, count = before.apply(contingency.changes), len(before.branches)
        flow, limit = flows_after(before, after), after.emergency_limit_mw
        allowed, name = limit + dispatch.overload_mw[:count], (contingency.name,)
        over = np.abs(flow) > allowed + ALLOWED_MW
        tangent = _Tangent(before, after, contingency.changes, dispatch)
        if self._cutsets_only and kind != "pair":
            yield from _cutset_rows(after, tangent, allowed, flow, name) if over.any() else ()
            return
        for z in positions(over & monitored(self._grid) if kind == "named" else over).tolist():
            side = np.sign(flow[z])
            reason = BindingConstraint(
                "branch", name, (after.branches.id[z],), float(side * limit[z])
            )
            by_bus = weighted_ptdf(after, indices([[z]]), np.array([[side]]))[0]
            yield tangent.row(by_bus, abs(flow[z]), indices([z]), reason)
        for place, (rows, directions) in enumerate(members(self._grid)):
            interface, total = after.study.interfaces[place], float(flow[rows] @ directions)
            if abs(total) > interface.limit_mw + dispatch.overload_mw[count + place] + ALLOWED_MW:
                side = float(np.sign(total))
                reason = BindingConstraint(
                    "interface", name, (interface.name,), side * interface.limit_mw
                )
                by_bus = weighted_ptdf(after, rows[None], side * directions[None])[0]
                yield tangent.row(by_bus, abs(total), indices([count + place]), reason)


def flow_rows(
    before: Grid, dispatch: Dispatch, contingency: Contingency, branches: Sequence[int]
) -> Iterator[SecurityRow]:
    """Each bounds a branch's forward flow after the contingency. `before` has the dispatch."""
    after = before.apply(contingency.changes)
    flow, tangent = (
        flows_after(before, after),
        _Tangent(before, after, contingency.changes, dispatch),
    )
    by_bus = weighted_ptdf(after, indices(branches)[:, None], np.ones((len(branches), 1)))
    for z, weights in zip(branches, by_bus, strict=True):
        limited, limit = (after.branches.id[z],), float(after.emergency_limit_mw[z])
        reason = BindingConstraint("branch", (contingency.name,), limited, limit)
        yield tangent.row(weights, flow[z], indices([z]), reason)


class _Tangent:
    """Turns weights on the injections after a contingency into a row on the dispatch before it."""

    def __init__(
        self, before: Grid, after: Grid, changes: Sequence[Change], dispatch: Dispatch
    ) -> None:
        self._before, self._after, self._changes, self._dispatch = before, after, changes, dispatch

    def row(
        self, by_bus: Floats, value: float, elements: Indices, reason: BindingConstraint
    ) -> SecurityRow:
        before, after = self._before, self._after
        taking_up, follows = self._response()
        island, count = structure(after).island, structure(after).island_count
        mean = totals(island, by_bus * taking_up, count)
        by_bus = by_bus - (mean / np.maximum(totals(island, taking_up, count), 1e-12))[island]

        weights = self._where_loads_go(by_bus)
        by_output = np.where(follows, by_bus[after.units.bus], 0)
        by_unit = by_output.copy()
        for is_unit, place, output_mw, load_mw in self._carried_over:
            (by_unit if is_unit else weights)[place] = by_output @ output_mw - by_bus @ load_mw
        by_unit -= weights[before.units.bus]
        row = SecurityRow(weights, 0, elements, reason, by_unit[before.units.online])
        return replace(row, limit_mw=abs(reason.flow_mw) - value + row.value(self._dispatch))

    def _where_loads_go(self, by_bus: Floats) -> Floats:
        """By bus before. Switching may part a bus, and its load is shed from all parts alike."""
        before, after = self._before, self._after
        if not len(before.stated.switches):
            return by_bus.copy()
        load = np.abs(before.stated.buses.load_mw)
        was, now = (
            indices(np.searchsorted(grid.buses.number, bus_numbers(grid.stated)))
            for grid in (before, after)
        )
        count = len(before.buses)
        return totals(was, load * by_bus[now], count) / np.maximum(totals(was, load, count), 1e-12)

    @cached_property
    def _carried_over(self) -> list[tuple[bool, int, Floats, Floats]]:
        """For each unit and bus that the contingency changes, where one more MW from it ends up."""
        before, after, found = self._before, self._after, []
        if not any(isinstance(change, Relative) for change in self._changes):
            return []
        units, buses = before.units, before.buses
        altered = (units.output_mw != after.units.output_mw) | ~after.units.online
        nudges: list[tuple[bool, int, Change]] = [
            (True, row, UnitOutput(units.id[row], units.output_mw[row] + _NUDGE_MW))
            for row in positions(units.online & altered).tolist()
        ]
        load_after = dict(zip(after.buses.number.tolist(), after.buses.load_mw, strict=True))
        for row, (bus, mw) in enumerate(zip(buses.number.tolist(), buses.load_mw, strict=True)):
            if mw != load_after.get(bus, 0):
                nudges.append((False, row, BusLoad(bus, mw - _NUDGE_MW)))
        for is_unit, row, nudge in nudges:
            nudged = before.apply([nudge, *self._changes])
            if np.array_equal(nudged.buses.number, after.buses.number):
                output = nudged.units.output_mw - after.units.output_mw
                load = nudged.buses.load_mw - after.buses.load_mw
                found.append((is_unit, row, output / _NUDGE_MW, load / _NUDGE_MW))
        return found

    def _response(self) -> tuple[Floats, Flags]:
        """By bus, who takes up one more MW; and the units whose output follows their dispatch."""
        after = self._after
        units, state, shape = after.units, balance(after), structure(after)
        moved = np.where(units.online, state.output_mw - units.output_mw, 0)
        trend = totals(shape.island[units.bus], moved, shape.island_count)[shape.island[units.bus]]
        headroom = np.where(
            trend > 0, units.max_mw - state.output_mw, state.output_mw - units.min_mw
        )
        pinned = (np.abs(trend) > _STILL_MW) & (headroom < _STILL_MW) & (after.balance == "shared")
        pinned &= (state.tripped_mw < _STILL_MW)[shape.island[units.bus]]
        taking_up = totals(units.bus, np.where(pinned, 0, np.abs(moved)), len(after.buses))
        shed = np.abs(after.buses.load_mw - state.served_mw)
        return np.where(state.unserved_mw[shape.island] > _STILL_MW, shed, taking_up), (
            units.online & ~pinned
        )


def _cutset_rows(
    after: Grid, tangent: _Tangent, allowed: Floats, flow: Floats, name: tuple[str]
) -> Iterator[SecurityRow]:
    for cut in route(Demand.on(after, allowed, balance(after).injection_mw), flow).saturated:
        side, by_bus = float(np.sign(cut.export_mw)), np.zeros(len(after.buses))
        by_bus[cut.area] = side
        ids = tuple(after.branches.id[row] for row in cut.branches.tolist())
        limit = float(after.emergency_limit_mw[cut.branches].sum())
        area = tuple(after.buses.number[cut.area].tolist())
        reason = BindingConstraint("cutset", name, ids, side * limit, area)
        yield tangent.row(by_bus, abs(cut.export_mw), cut.branches, reason)
