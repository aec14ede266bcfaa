"""What each possible event would do to the PMUs' angles, at once and when settled.

At the first instant the machines have not moved, so each holds its bus through its own reactance
and the step is local. Once settled, the DC model holds. The two views name an event together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seamwatch.arrays import Flags, Floats, Indices, indices, positions, totals
from seamwatch.grid.balance import balance
from seamwatch.grid.model import Grid
from seamwatch.grid.structure import structure
from seamwatch.grid.tables import floored_reactance
from seamwatch.powerflow.columns_kernel import Mesh, self_reactances
from seamwatch.powerflow.factor import Factor
from seamwatch.powerflow.flows import bus_angles, flows, susceptances

MACHINE_REACTANCE_PU = 0.3
"""Typical of a transient reactance, on the machine's own rating, where the case gives none."""


def unit_sizes(grid: Grid) -> Floats:
    """In MVA. A maximum far above the output is taken for a placeholder."""
    units, output = grid.units, np.abs(balance(grid).output_mw)
    return np.asarray(1.1 * np.clip(units.max_mw, output, 1.5 * output + 10) * units.online)


def machine_sizes(grid: Grid) -> Floats:
    """The same by bus."""
    return totals(grid.units.bus, unit_sizes(grid), len(grid.buses))


def machine_stiffness(grid: Grid) -> Floats:
    """By bus, the MW per radian with which its machines hold it at the first instant."""
    units, typical = grid.units, unit_sizes(grid) / MACHINE_REACTANCE_PU
    held = np.where(units.stiffness_mw > 0, units.stiffness_mw, typical) * units.online
    return totals(units.bus, held, len(grid.buses))


class Response:
    """A network's angles, in degrees, per MW. `held` is each bus's MW per radian to ground."""

    def __init__(self, grid: Grid, held: Floats) -> None:
        self._grid, branches, count = grid, grid.branches, len(grid.buses)
        closed, tied, shape = branches.closed, positions(held > 0), structure(grid)
        is_held = np.isin(shape.island, shape.island[tied])
        self._factor = Factor(
            np.append(branches.from_bus[closed], tied),
            indices(np.append(branches.to_bus[closed], np.full(len(tied), count))),
            np.append(susceptances(grid)[closed], held[tied]),
            np.append((shape.forest.entry < 0) & ~is_held, True),
        )

    def at(self, buses: Indices) -> Floats:
        """A row for each of these buses, and a column for each bus that injects."""
        injections = np.zeros((len(self._grid.buses) + 1, len(buses)))
        injections[buses, np.arange(len(buses))] = 1
        return np.degrees(self._factor.solve(injections)[:-1].T)

    def of_transfers(self, rows: Indices) -> Floats:
        """A row for each bus, and a column for a MW between the ends of each of these branches."""
        branches = self._grid.branches
        return np.asarray(self.at(branches.from_bus[rows]) - self.at(branches.to_bus[rows])).T

    @cached_property
    def switching_mw(self) -> Floats:
        """The transfer between each branch's ends that imitates its opening, or its closing."""
        grid, branches = self._grid, self._grid.branches
        lower, upper, pivot, into, out = self._factor.triangles()
        start, end, unused = branches.from_bus, branches.to_bus, np.empty(len(branches))
        across = self_reactances(
            Mesh(lower, upper, pivot, into[start], into[end], out[start], out[end], unused, unused)
        )
        reactance = floored_reactance(branches.reactance_pu)
        susceptance, angle = grid.base_mva / reactance, bus_angles(grid, balance(grid).injection_mw)
        would_carry = susceptance * (angle[start] - angle[end] - np.radians(branches.shift_degrees))
        sign = np.where(branches.closed, 1, -1)
        rerouted = 1 - sign * susceptance * across
        return np.divide(
            sign * would_carry, rerouted, out=np.zeros(len(sign)), where=np.abs(rerouted) > 1e-9
        )


@dataclass(frozen=True, eq=False)
class Signatures:
    """For PMUs at some buses of one island. `switchable` are the branches that split nothing."""

    grid: Grid
    buses: Indices

    @cached_property
    def instant(self) -> Response:
        return Response(self.grid, machine_stiffness(self.grid))

    @cached_property
    def settled(self) -> Response:
        return Response(self.grid, np.zeros(len(self.grid.buses)))

    @cached_property
    def inside(self) -> Flags:
        island = structure(self.grid).island
        return np.asarray(island == island[self.buses[0]])

    @cached_property
    def switchable(self) -> Indices:
        branches = self.grid.branches
        within = (
            self.inside[branches.from_bus]
            & self.inside[branches.to_bus]
            & np.isfinite(branches.reactance_pu)
        )
        return positions(
            within & ~structure(self.grid).is_bridge & (branches.from_bus != branches.to_bus)
        )

    @cached_property
    def typical_flow_mw(self) -> float:
        return float(np.median(np.abs(flows(self.grid))[self.grid.branches.closed])) + 1

    @cached_property
    def losable_mw(self) -> Floats:
        """The most that each bus can lose in one step: its load, and whatever hangs from it."""
        grid = self.grid
        hanging = np.abs(flows(grid)) * structure(grid).is_bridge
        ends = np.append(grid.branches.from_bus, grid.branches.to_bus)
        return np.abs(grid.buses.load_mw) + totals(ends, np.tile(hanging, 2), len(grid.buses))

    def by_injection(self, response: Response) -> Floats:
        """Per MW at each bus. When settled, the machines have shared it by their sizes."""
        by_bus, sizes = response.at(self.buses), machine_sizes(self.grid) * self.inside
        if response is self.settled and sizes.any():
            by_bus -= (by_bus @ sizes / sizes.sum())[:, None]
        return by_bus

    def by_transfer(self, by_bus: Floats) -> Floats:
        branches = self.grid.branches
        return np.asarray(
            by_bus[:, branches.from_bus[self.switchable]]
            - by_bus[:, branches.to_bus[self.switchable]]
        )


def in_one_island(grid: Grid, buses: Indices) -> Flags:
    """Which of these buses are in the island that has the most of them."""
    island = structure(grid).island[buses]
    return (
        np.asarray(island == np.bincount(island).argmax()) if len(buses) else np.zeros(0, np.bool_)
    )
