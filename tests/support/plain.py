"""Slow, plain answers to test the fast ones against: dense algebra, networkx and brute force.

They share only the grid's tables and its balanced injections with the product.
"""

import itertools

import networkx as nx
import numpy as np

from seamwatch import DcLineStatus, UnitStatus
from seamwatch.grid.balance import balance

TOLERANCE = 0.001
_UNITS_PER_MW = 10**7  # networkx's maximum flow is exact only in integers


def closed_rows(grid, without=()):
    return [row for row in np.flatnonzero(grid.branches.closed).tolist() if row not in without]


def graph(grid, without=()):
    network = nx.MultiGraph()
    network.add_nodes_from(range(len(grid.buses)))
    for row in closed_rows(grid, without):
        network.add_edge(int(grid.branches.from_bus[row]), int(grid.branches.to_bus[row]), row)
    return network


def splits(grid, outages):
    count = nx.number_connected_components
    return count(graph(grid, outages)) > count(graph(grid))


def meshed_rows(grid):
    return [row for row in closed_rows(grid) if not splits(grid, [row])]


def flow_map(grid, without=()):
    """A matrix and a vector that turn balanced injections into flows."""
    branches = grid.branches
    incidence = np.zeros((len(branches), len(grid.buses)))
    for row in closed_rows(grid, without):
        incidence[row, branches.from_bus[row]] += 1
        incidence[row, branches.to_bus[row]] -= 1
    reactance = np.where(np.abs(branches.reactance_pu) < 1e-6, 1e-6, branches.reactance_pu)
    susceptance = np.zeros(len(branches))
    rows = closed_rows(grid, without)
    susceptance[rows] = grid.base_mva / reactance[rows]
    free = [
        bus for part in nx.connected_components(graph(grid, without)) for bus in sorted(part)[1:]
    ]
    weighted = susceptance[:, None] * incidence[:, free]
    matrix = np.zeros(incidence.shape)
    matrix[:, free] = weighted @ np.linalg.inv(incidence[:, free].T @ weighted)
    shifted = susceptance * np.radians(branches.shift_degrees)
    return matrix, matrix @ incidence.T @ shifted - shifted


def flows(grid, without=()):
    matrix, offset = flow_map(grid, without)
    return matrix @ balance(grid).injection_mw + offset


def _over(grid, without=()):
    flow = flows(grid, without)
    return flow, set(np.flatnonzero(np.abs(flow) > grid.emergency_limit_mw + TOLERANCE).tolist())


def violations(grid):
    """{(outage, branch): flow}, by removing each branch and solving again."""
    ids, (_, already) = grid.branches.id, _over(grid)
    found = {}
    for outage in meshed_rows(grid):
        flow, over = _over(grid, [outage])
        found |= {(ids[outage], ids[branch]): flow[branch] for branch in over - already}
    return found


def pairs(grid):
    """{pair: its worst loading}, and the count of islanding pairs."""
    ids, (_, already) = grid.branches.id, _over(grid)
    alone = {outage: _over(grid, [outage])[1] for outage in meshed_rows(grid)}
    found, islanding = {}, 0
    for a, b in itertools.combinations(alone, 2):
        if splits(grid, [a, b]):
            islanding += 1
            continue
        flow, over = _over(grid, [a, b])
        if new := list(over - already - alone[a] - alone[b]):
            found[ids[a], ids[b]] = (np.abs(flow) / grid.emergency_limit_mw)[new].max()
    return found, islanding


def shortfall(grid, limits, without=()):
    """The MW that a maximum flow cannot deliver."""
    capacity = {}
    for row in closed_rows(grid, without):
        a, b = int(grid.branches.from_bus[row]), int(grid.branches.to_bus[row])
        for arc in ((a, b), (b, a)):
            capacity[arc] = capacity.get(arc, 0) + min(limits[row], 1e6)
    injection = balance(grid).injection_mw
    for bus, mw in enumerate(injection):
        capacity[("source", bus) if mw > 0 else (bus, "sink")] = abs(mw)
    network = nx.DiGraph()
    network.add_nodes_from(["source", "sink"])
    for arc, mw in capacity.items():
        network.add_edge(*arc, capacity=round(mw * _UNITS_PER_MW))
    delivered = nx.maximum_flow_value(network, "source", "sink") / _UNITS_PER_MW
    return injection[injection > 0].sum() - delivered


def margins(grid, limits):
    """{special asset: margin}, by one whole maximum flow for each branch."""
    short = {grid.branches.id[row]: shortfall(grid, limits, [row]) for row in meshed_rows(grid)}
    return {branch: -mw for branch, mw in short.items() if mw > TOLERANCE}


def worsened(grid, flow):
    """The rows that are over their limits now, and that these flows load 1% further."""
    now, limit = np.abs(flows(grid)), grid.emergency_limit_mw
    return {row for row in _over(grid)[1] if abs(flow[row]) > now[row] + 0.01 * limit[row]}


def single_contingencies(grid):
    """Each single outage's name, and the grid after it."""
    for row in closed_rows(grid):
        id_ = grid.branches.id[row]
        yield f"bridge {id_}" if splits(grid, [row]) else id_, grid.trip(id_)
    for row in np.flatnonzero(grid.units.online):
        yield f"unit {grid.units.id[row]}", grid.apply([UnitStatus(grid.units.id[row], False)])
    for row in np.flatnonzero(grid.dc_lines.closed):
        id_ = grid.lookup.dc_line_ids[row]
        yield f"DC line {id_}", grid.apply([DcLineStatus(id_, False)])


def dangers(grid):
    """{(contingency, branch or "load"): MW}, by solving afresh after every single outage."""
    ids, now, already = grid.branches.id, flows(grid), _over(grid)[1]
    found = {("", ids[z]): now[z] for z in np.flatnonzero(np.abs(now) > grid.limit_mw + TOLERANCE)}
    for name, after in single_contingencies(grid):
        flow, over = _over(after)
        found |= {(name, ids[z]): flow[z] for z in (over - already) | worsened(grid, flow)}
        lost = balance(after).unserved_mw.sum() - balance(grid).unserved_mw.sum()
        found |= {(name, "load"): lost} if lost > TOLERANCE else {}
    return found


def dense_pairs(grid):
    """The dangerous pairs' rows, from a dense inverse, for grids too large to solve each pair."""
    flow, bound = flows(grid), grid.emergency_limit_mw + TOLERANCE
    matrix, branches = flow_map(grid)[0], grid.branches
    moved = matrix[:, branches.from_bus] - matrix[:, branches.to_bus]
    over, found = {}, []
    for rows in (*zip(meshed_rows(grid)), *itertools.combinations(meshed_rows(grid), 2)):
        left = np.eye(len(rows)) - moved[np.ix_(rows, rows)]
        if abs(np.linalg.det(left)) > 1e-11 * np.abs(left).max():
            is_over = np.abs(flow + moved[:, rows] @ np.linalg.solve(left, flow[[*rows]])) > bound
            is_over[[*rows]] = False
            if len(rows) == 1:
                over[rows[0]] = is_over | (np.abs(flow) > bound)
            elif (is_over & ~over[rows[0]] & ~over[rows[1]]).any():
                found.append(rows)
    return found
