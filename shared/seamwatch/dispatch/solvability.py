"""A limit on the transfer that leaves a state with no AC solution.

Voltages give way where lines absorb the most MVAr, which goes with reactance times flow squared.
So the transfer is the sum of the flows, each weighted by its reactance, its size, and how far the
voltages at its ends had fallen at the last point that could be solved.
"""

import numpy as np

from seamwatch.arrays import indices, positions
from seamwatch.dispatch.rows import Dispatch, SecurityRow
from seamwatch.findings import BindingConstraint
from seamwatch.grid.model import Grid
from seamwatch.powerflow.ac.solution import SolvedIsland
from seamwatch.powerflow.distribution_factors import weighted_ptdf
from seamwatch.powerflow.flows import flows_for

_CUT = 0.1
"""The share by which the transfer is lowered, each time that there is still no solution."""


def transfer_limit(grid: Grid, dispatch: Dispatch, failed: SolvedIsland) -> SecurityRow | None:
    """None if no MW flow toward the buses that give way."""
    branches, outcome = grid.branches, failed.outcome
    fall = np.zeros(len(grid.buses))
    fall[failed.island.wiring.buses] = np.abs(outcome.start.voltage) - np.abs(outcome.point.voltage)
    fall = np.maximum(fall[branches.from_bus], fall[branches.to_bus]).clip(0)
    flow = flows_for(grid, dispatch.injection_mw)
    weights = np.where(branches.closed, fall**2 * branches.reactance_pu.clip(0) * flow, 0)
    if not len(rows := positions(weights * flow > 0)):
        return None
    weights /= np.abs(weights).max()
    by_bus, transfer = weighted_ptdf(grid, rows[None], weights[None, rows])[0], weights @ flow
    name = f"toward bus {grid.buses.number[failed.weak_buses[0]]}"
    reason = BindingConstraint("interface", (), (name,), float((1 - _CUT) * transfer))
    limit = float(by_bus @ dispatch.injection_mw - _CUT * transfer)
    return SecurityRow(by_bus, limit, indices([np.argmax(weights * flow)]), reason)
