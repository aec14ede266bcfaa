"""Classical machines on the whole AC network, with dense matrices and nothing of the detector's."""

import numpy as np

from benchmarks.pmu_trials import Metering, recorded
from seamwatch.grid.balance import balance
from seamwatch.powerflow.ac.solution import ac_solution
from seamwatch.powerflow.admittance import branch_admittances, branch_ends

ONSET, FRAMES, STEPS = 300, 490, 8


class Machines:
    """Each is a voltage behind its reactance, and the loads are impedances."""

    def __init__(self, grid, reactance_pu):
        solution, self.grid = ac_solution(grid, False), grid
        self.before, self.at = solution.voltage, grid.units.bus
        self.admittance = 1 / (1j * reactance_pu)
        current = (solution.unit_mva / grid.base_mva / self.before[self.at]).conj()
        self.inner = self.before[self.at] + current / self.admittance
        self.loads = (balance(grid).served_mw - 1j * grid.buses.load_mvar) / abs(self.before) ** 2

    def response(self, after, fault=None):
        """From the inner voltages to the buses', on the grid as it is `after` a change."""
        grid, lost = self.grid, after.buses.load_mw - self.grid.buses.load_mw
        matrix = np.diag(self.loads + lost + 1j * grid.buses.shunt_mvar) / grid.base_mva
        closed, held = after.branches.closed, self.admittance * after.units.online
        for ends, terms in zip(
            branch_ends(grid)[closed], branch_admittances(grid)[closed], strict=True
        ):
            matrix[np.ix_(ends, ends)] += terms
        np.add.at(matrix, (self.at, self.at), held)
        if fault is not None:
            matrix[fault, fault] -= 30j
        return np.linalg.inv(matrix)[:, self.at] * held

    def power(self, inner, voltage):
        return (inner * ((inner - voltage[self.at]) * self.admittance).conj()).real


def swinging(grid, pmus, *changes, fault=None, seed=0, softness=1, **metering):
    """A recording with the changes at 10 s, or just after a fault at a bus's row."""
    rng, after, count = np.random.default_rng(seed), grid.apply(changes), len(grid.units)
    size = 1.3 * np.maximum(balance(grid).output_mw, 50) / grid.base_mva
    machines = Machines(grid, softness * rng.uniform(0.22, 0.38, count) / size)
    inner, mass = machines.inner, 2 * rng.uniform(3, 6, count) * size / 377
    given, speed, rows = machines.power(inner, machines.before), np.zeros(count), []
    cleared = ONSET + 3 * (fault is not None)
    responses = machines.response(grid), machines.response(grid, fault), machines.response(after)
    for frame in range(FRAMES):
        response = responses[(frame >= ONSET) + (frame >= cleared)]
        rows.append(response @ inner)
        push = given * (1 + 0.002 * rng.standard_normal(count))
        for _ in range(STEPS):
            net = push - machines.power(inner, response @ inner) - 20 / 377 * size * speed
            speed += net / mass / 30 / STEPS
            inner = inner * np.exp(1j * speed / 30 / STEPS)
    is_before = np.arange(FRAMES)[:, None] < cleared
    is_out = ~np.where(is_before, grid.branches.closed, after.branches.closed)
    return recorded(grid, pmus, np.array(rows), is_out, Metering(**metering), rng)
