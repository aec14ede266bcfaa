"""All that naming needs of one state of the grid, which can be worked out before any event.

An event is seen three times: in its step, early in its swing, and when it has settled.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seamwatch.arrays import Flags, Floats, Indices, indices, positions, totals
from seamwatch.grid.model import Grid
from seamwatch.grid.structure import structure
from seamwatch.pmu.flow_errors import FlowErrors
from seamwatch.pmu.machines import MACHINE_REACTANCE_PU, unit_sizes, unit_stiffness
from seamwatch.pmu.networks import AcNetwork, DcNetwork, ac_network
from seamwatch.powerflow.flows import flows

SWING_SECONDS = 0.2
"""The swing is seen as its mean under the weight exp(-t / this), which is a Laplace transform."""

_INERTIA_SECONDS, _RADIANS_PER_SECOND = 4.5, 2 * np.pi * 60
_MASS = 2 * _INERTIA_SECONDS / _RADIANS_PER_SECOND / SWING_SECONDS**2 * MACHINE_REACTANCE_PU

HELD_IN_SWING = _MASS / (1 + _MASS)
"""In that transform, a machine's inertia is in series with its stiffness, and leaves this share."""

_HELD_WHEN_SETTLED = 1e-4
"""So little that it only makes the units share an imbalance, by their sizes."""

_SOFTER = 0.3
"""Few cases give their machines' reactances, and an equivalent's may be several times the usual."""


@dataclass(frozen=True, eq=False)
class Signatures:
    """For the island with most of the PMUs, whose `buses` are rows of the grid, or -1.

    `stiffness` scales that of every machine.
    """

    grid: Grid
    buses: Indices
    stiffness: float = 1.0

    def prepare(self) -> None:
        if self.inside.any():
            _ = [each.transfer_per_mw for each in self.views], self.ac, self.flow_errors
            _ = self.switchable, self.losable_mw, self.typical_flow_mw
            _ = self.softer.views, self.softer.ac

    @cached_property
    def softer(self) -> "Signatures":
        return replace(self, stiffness=_SOFTER)

    @cached_property
    def inside(self) -> Flags:
        island, buses = structure(self.grid).island, self.buses[self.buses >= 0]
        return np.asarray(island == (np.bincount(island[buses]).argmax() if len(buses) else -1))

    @cached_property
    def instant(self) -> DcNetwork:
        return DcNetwork(self.grid, self._held)

    @cached_property
    def settled(self) -> DcNetwork:
        return DcNetwork(self.grid, _HELD_WHEN_SETTLED * unit_sizes(self.grid))

    @cached_property
    def views(self) -> tuple[DcNetwork, DcNetwork, DcNetwork]:
        return self.instant, DcNetwork(self.grid, HELD_IN_SWING * self._held), self.settled

    @cached_property
    def ac(self) -> AcNetwork | None:
        return ac_network(self.grid, self.inside, self._held)

    @cached_property
    def flow_errors(self) -> FlowErrors:
        return FlowErrors(self.settled)

    @cached_property
    def switchable(self) -> Indices:
        """The branches whose switching splits nothing."""
        branches, start, end = self.grid.branches, *self.instant.ends.T
        within = self.inside[start] & self.inside[end] & np.isfinite(branches.reactance_pu)
        return positions(within & ~structure(self.grid).is_bridge & (start != end))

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

    @cached_property
    def _held(self) -> Floats:
        return self.stiffness * unit_stiffness(self.grid)


def bus_rows(grid: Grid, buses: tuple[int, ...]) -> Indices:
    """Each bus's row in the grid, or -1."""
    row = {number: row for row, number in enumerate(grid.buses.number.tolist())}
    return indices([row.get(bus, -1) for bus in buses])
