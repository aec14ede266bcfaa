"""The network as a linear circuit, with each machine an admittance to ground.

At the first instant the machines have not moved, so each holds its bus through its own reactance.
Later they give way, and hold it less. Switching anything is then a change of rank two.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from seamwatch.arrays import Flags, Floats, Indices, indices, positions, totals
from seamwatch.grid.balance import balance
from seamwatch.grid.model import Grid
from seamwatch.grid.structure import structure
from seamwatch.grid.tables import floored_reactance
from seamwatch.powerflow.ac.solution import solve_islands
from seamwatch.powerflow.admittance import (
    Phasors,
    branch_admittances,
    branch_ends,
    bus_admittances,
)
from seamwatch.powerflow.columns_kernel import self_reactances
from seamwatch.powerflow.factor import Factor
from seamwatch.powerflow.flows import bus_angles, susceptances
from seamwatch.powerflow.mesh import mesh_of

_PLAUSIBLE_PU = 0.5, 1.5


class LinearNetwork(ABC):
    """Currents are in MVA at 1 p.u. In DC a current is MW, and a voltage is an angle in radians.

    Every branch has `admittances`, and the currents `carried` into its ends, as if it were closed.
    """

    admittances: Any
    carried: Any
    unit_admittance: Any
    unit_current: Any
    per_mw: Any
    """The current that injects 1 MW at each bus."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.ends = grid, branch_ends(grid)

    @cached_property
    def machine_admittance(self) -> Any:
        return by_bus(self.grid, self.unit_admittance)

    def columns(self, buses: Indices, transposed: bool = False) -> Any:
        """Every bus's voltage, with a column for a unit current into each of these buses."""
        currents = np.zeros((len(self.grid.buses), len(buses)), self.admittances.dtype, order="F")
        currents[buses, np.arange(len(buses))] = 1
        return self.solve(currents, transposed)

    @abstractmethod
    def solve(self, currents: Any, transposed: bool = False) -> Any: ...


class DcNetwork(LinearNetwork):
    """`held` is the MW per radian with which each unit holds its bus."""

    def __init__(self, grid: Grid, held: Floats) -> None:
        super().__init__(grid)
        branches, count, state = grid.branches, len(grid.buses), balance(grid)
        self.unit_admittance, self.unit_current, self.per_mw = held, state.output_mw, np.ones(count)
        self._susceptance = grid.base_mva / floored_reactance(branches.reactance_pu)
        angle = bus_angles(grid, state.injection_mw)[self.ends]
        flow = self._susceptance * (angle[:, 0] - angle[:, 1] - np.radians(branches.shift_degrees))
        self.admittances = self._susceptance[:, None, None] * np.array([[1, -1], [-1, 1]])
        self.carried = np.column_stack([flow, -flow])

        closed, tied, shape = (
            branches.closed,
            positions(self.machine_admittance > 0),
            structure(grid),
        )
        is_held = np.isin(shape.island, shape.island[tied])
        self._factor = Factor(
            np.append(branches.from_bus[closed], tied),
            indices(np.append(branches.to_bus[closed], np.full(len(tied), count))),
            np.append(susceptances(grid)[closed], self.machine_admittance[tied]),
            np.append((shape.forest.entry < 0) & ~is_held, True),
        )

    def solve(self, currents: Floats, transposed: bool = False) -> Floats:
        return self._factor.solve(np.vstack([currents, np.zeros(currents.shape[1])]))[:-1]

    def at(self, buses: Indices) -> Floats:
        """Degrees per MW, with a row for each of these buses and a column for each that injects."""
        return np.asarray(np.degrees(self.columns(buses).T))

    def of_transfers(self, rows: Indices) -> Floats:
        """A row for each bus, and a column for a MW between the ends of each of these branches."""
        return np.asarray(self.at(self.ends[rows, 0]) - self.at(self.ends[rows, 1])).T

    @cached_property
    def transfer_per_mw(self) -> Floats:
        """The transfer between each branch's ends that imitates its switching, per MW of flow."""
        start, end = self.ends.T
        across = self_reactances(mesh_of(self._factor.triangles(), start, end, self._susceptance))
        sign = np.where(self.grid.branches.closed, 1, -1)
        rerouted = 1 - sign * self._susceptance * across
        return np.divide(sign, rerouted, out=np.zeros(len(sign)), where=np.abs(rerouted) > 1e-9)

    @property
    def switching_mw(self) -> Floats:
        return np.asarray(self.transfer_per_mw * self.carried[:, 0])


class AcNetwork(LinearNetwork):
    """One island at the first instant, with its loads as impedances.

    SciPy's factor leaks unless the thread that made it also drops it (scipy#15921).
    """

    def __init__(
        self, grid: Grid, inside: Flags, held: Floats, voltage: Phasors, unit_mva: Phasors
    ):
        super().__init__(grid)
        self.voltage, self.per_mw = voltage, 1 / voltage.conj()
        self.admittances = branch_admittances(grid) * grid.base_mva
        self.carried = np.einsum("bij,bj->bi", self.admittances, voltage[self.ends])
        self.unit_admittance = -1j * held
        self.unit_current = (unit_mva / voltage[grid.units.bus]).conj()
        loads = balance(grid).served_mw - 1j * grid.buses.load_mvar
        self.load_admittance = loads / np.abs(voltage) ** 2
        to_ground = 1j * grid.buses.shunt_mvar + self.load_admittance + self.machine_admittance
        live = grid.branches.closed & inside[self.ends[:, 0]]
        matrix = bus_admittances(
            self.ends[live], self.admittances[live], np.where(inside, to_ground, 1)
        )
        self._factor: Any = splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1
        )

    def solve(self, currents: Phasors, transposed: bool = False) -> Any:
        return self._factor.solve(currents, "T" if transposed else "N")


def ac_network(grid: Grid, inside: Flags, held: Floats) -> AcNetwork | None:
    """None if the island has no AC solution."""
    solution = solve_islands(grid, False, only=structure(grid).island[inside][:1].tolist())
    voltage = np.where(inside, solution.voltage, 1)
    if not ((np.abs(voltage) > _PLAUSIBLE_PU[0]) & (np.abs(voltage) < _PLAUSIBLE_PU[1])).all():
        return None
    try:
        return AcNetwork(grid, inside, held, voltage, solution.unit_mva)
    except RuntimeError:  # a singular matrix
        return None


def by_bus(grid: Grid, by_unit: Any) -> Any:
    real = totals(grid.units.bus, by_unit.real, len(grid.buses))
    if not np.iscomplexobj(by_unit):
        return real
    return real + 1j * totals(grid.units.bus, by_unit.imag, len(grid.buses))
