"""The same jobs in other tools. Each gives its time, without building its model, and its answer."""

import io
import logging
import tempfile
import time
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import networkx as nx
import numba
import numpy as np
from scipy.io import savemat

from seamwatch import Grid, to_networkx
from seamwatch.arrays import Floats
from seamwatch.grid.balance import balance
from seamwatch.grid.matpower import matpower_tables
from seamwatch.grid.model import TOLERANCE_MW
from seamwatch.grid.structure import structure

Violations = set[tuple[str, str]]


def balanced_tables(grid: Grid) -> dict[str, Floats]:
    tables = matpower_tables(grid)
    tables["gen"][:, 1] = balance(grid).output_mw
    return {name: tables[name] for name in ("bus", "gen", "branch")}


def _violations(grid: Grid, base: Floats, after: Floats, outages: Any) -> Violations:
    bound, ids = grid.limit_mw + TOLERANCE_MW, grid.branches.id
    rows, branches = np.nonzero((np.abs(after) > bound) & (np.abs(base) <= bound))
    return {
        (ids[outages[a]], ids[z]) for a, z in zip(rows, branches, strict=True) if outages[a] != z
    }


def build_model(base_mva: float, tables: dict[str, Floats]) -> Any:
    """lightsim2grid's model of MATPOWER's matrices."""
    # It imports any peers that are installed, and some of them print.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        from lightsim2grid.network import init_from_matpower
    with warnings.catch_warnings(action="ignore"):
        return init_from_matpower({"baseMVA": base_mva, "version": "2", **tables})


def lightsim2grid_n1(grid: Grid) -> tuple[float, Violations]:
    """Its DC contingency analysis, with KLU on two threads."""
    tables = balanced_tables(grid)
    model = build_model(grid.base_mva, tables)
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

    # It numbers the lines first, and then the transformers.
    order = np.argsort((tables["branch"][:, 8] != 0) | (tables["branch"][:, 9] != 0), kind="stable")
    meshed, flat = (
        np.flatnonzero(structure(grid).is_meshed[order]),
        np.ones(model.total_bus(), complex),
    )
    started = time.perf_counter()
    analysis = ContingencyAnalysisCPP(model)
    analysis.change_algorithm(AlgorithmType.DC_KLU)
    analysis.nb_thread = 2
    analysis.add_multiple_n1(meshed.tolist())
    analysis.compute(flat, 10, 1e-8)
    after = analysis.compute_power_flows()
    seconds = time.perf_counter() - started
    model.dc_pf(flat, 10, 1e-8)
    base, back = np.append(model.get_line_res1()[0], model.get_trafo_res1()[0]), np.argsort(order)
    return seconds, _violations(grid, base[back], after[:, back], order[meshed])


def pandapower_factors(grid: Grid) -> tuple[Floats, Floats]:
    """The whole PTDF and LODF, by pandapower's `makePTDF` and `makeLODF`."""
    from pandapower.pypower.makeLODF import makeLODF
    from pandapower.pypower.makePTDF import makePTDF

    bus, branch = _pandapower_tables(grid)
    ptdf = makePTDF(grid.base_mva, bus, branch, using_sparse_solver=True)
    with np.errstate(all="ignore"):
        return ptdf, makeLODF(branch, ptdf)


def _pandapower_tables(grid: Grid) -> tuple[Floats, Floats]:
    tables, branches = balanced_tables(grid), grid.branches
    bus, branch = tables["bus"], np.pad(tables["branch"], ((0, 0), (0, 14)))
    bus[:, 0], branch[:, 0], branch[:, 1] = np.arange(len(bus)), branches.from_bus, branches.to_bus
    return bus, branch


def dense_factors(grid: Grid) -> tuple[Floats, Floats]:
    """Flows and outage factors by pandapower, an outage to a row."""
    (ptdf, lodf), branches, count = pandapower_factors(grid), grid.branches, len(grid.buses)
    shifted = grid.base_mva * np.radians(branches.shift_degrees) / branches.reactance_pu
    injection = balance(grid).injection_mw + np.bincount(branches.from_bus, shifted, count)
    return ptdf @ (injection - np.bincount(branches.to_bus, shifted, count)) - shifted, lodf.T


def pandapower_n1(grid: Grid) -> tuple[float, Violations]:
    import pandapower  # noqa: F401, so that its import is not timed

    meshed, started = np.flatnonzero(structure(grid).is_meshed), time.perf_counter()
    flow, factors = dense_factors(grid)
    found = _violations(grid, flow, flow + factors[meshed] * flow[meshed, None], meshed)
    return time.perf_counter() - started, found


def pypowsybl_n1(grid: Grid) -> tuple[float, Violations]:
    """Its DC sensitivity analysis, which is its fast path. Flows are the reference values."""
    import pypowsybl as pp

    with tempfile.TemporaryDirectory() as scratch:
        case = {"version": "2", "baseMVA": grid.base_mva, **balanced_tables(grid)}
        savemat(Path(scratch, "case.mat"), {"mpc": case})
        network = pp.network.load(f"{scratch}/case.mat")
    ids, meshed = powsybl_ids(grid, network), np.flatnonzero(structure(grid).is_meshed)
    started = time.perf_counter()
    analysis = pp.sensitivity.create_dc_analysis()
    analysis.add_single_element_contingencies([ids[row] for row in meshed])
    analysis.add_branch_flow_factor_matrix(ids, [network.get_generators().index[0]], "flows")
    result = analysis.run(network)
    seconds = time.perf_counter() - started
    after = np.array(
        [result.get_reference_matrix("flows", ids[row]).to_numpy()[0] for row in meshed]
    )
    return seconds, _violations(
        grid, result.get_reference_matrix("flows").to_numpy()[0], after, meshed
    )


def powsybl_ids(grid: Grid, network: Any) -> list[str]:
    """Its ids are KIND-FROM-TO, with a suffix for each repeat in file order."""
    by_ends: dict[str, list[str]] = {}
    for id_ in network.get_branches().index:
        by_ends.setdefault(id_.partition("-")[2].partition("#")[0], []).append(id_)
    return [by_ends[id_.rpartition("-")[0]].pop(0) for id_ in grid.branches.id]


def networkx_margins(grid: Grid, rows: list[int]) -> tuple[float, dict[str, float]]:
    """One whole maximum flow without each branch. Returns the seconds for one."""
    graph, scale, network = to_networkx(grid), 10**4, nx.DiGraph()  # type: ignore[var-annotated]
    for a, b, data in graph.edges(data=True):
        limit = data["limit_mw"]
        for arc in ((a, b), (b, a)):
            known = network.edges[arc]["capacity"] if network.has_edge(*arc) else 0
            network.add_edge(*arc, capacity=known + round(min(limit, 1e6) * scale))
    injection = np.round(balance(grid).injection_mw * scale).astype(int)
    for bus, amount in zip(grid.buses.number.tolist(), injection.tolist(), strict=True):
        network.add_edge(*(("source", bus) if amount > 0 else (bus, "sink")), capacity=abs(amount))
    margins, started = {}, time.perf_counter()
    for row in rows:
        a, b = map(int, grid.branches.id[row].split("-")[:2])
        for sign in (-1, 1):
            for arc in ((a, b), (b, a)):
                network.edges[arc]["capacity"] += sign * round(min(grid.limit_mw[row], 1e6) * scale)
            if sign < 0:
                short = injection.clip(0).sum() - nx.maximum_flow_value(network, "source", "sink")
                margins[grid.branches.id[row]] = -short / scale
    return (time.perf_counter() - started) / len(rows), margins


def brute_force_pairs(grid: Grid) -> tuple[float, int]:
    """Every pair against every branch, compiled, on two threads. The factors are not timed."""
    flow, factors = dense_factors(grid)
    meshed = np.flatnonzero(structure(grid).is_meshed)
    flow, factors = flow[meshed], np.ascontiguousarray(factors[np.ix_(meshed, meshed)])
    bound = grid.limit_mw[meshed] + TOLERANCE_MW
    _count_pairs(flow[:2], factors[:2, :2].copy(), bound[:2])
    started = time.perf_counter()
    count = _count_pairs(flow, factors, bound)
    return time.perf_counter() - started, count


@numba.njit(parallel=True, fastmath=True)  # type: ignore[untyped-decorator]
def _count_pairs(flow: Floats, d: Floats, bound: Floats) -> int:
    size, count = len(flow), 0
    for turn in numba.prange(size):
        a = np.int64(turn // 2 if turn % 2 else size - 1 - turn // 2)
        for b in range(a + 1, size):
            determinant = 1 - d[a, b] * d[b, a]
            if abs(determinant) < 1e-8:
                continue
            g_a, g_b = (
                (flow[a] + d[b, a] * flow[b]) / determinant,
                (flow[b] + d[a, b] * flow[a]) / determinant,
            )
            over = 0
            for z in range(size):
                over += abs(flow[z] + d[a, z] * g_a + d[b, z] * g_b) > bound[z]
            for z in range(size if over else 0):
                alone = max(
                    abs(flow[z]), abs(flow[z] + d[a, z] * flow[a]), abs(flow[z] + d[b, z] * flow[b])
                )
                if alone <= bound[z] < abs(flow[z] + d[a, z] * g_a + d[b, z] * g_b):
                    count += 1
                    break
    return count


def pypsa_secure_dispatch(grid: Grid, outages: list[str]) -> tuple[float, float]:
    """Its security-constrained dispatch on HiGHS, for linear costs. Returns the variable cost."""
    import pypsa

    logging.disable(logging.WARNING)
    network, buses, branches = pypsa.Network(), grid.buses.number.astype(str), grid.branches
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=grid.buses.load_mw)
    ends = {"bus0": buses[branches.from_bus], "bus1": buses[branches.to_bus]}
    network.add(
        "Line", list(branches.id), **ends, x=branches.reactance_pu, s_nom=branches.rating_a_mw
    )
    units = grid.units.take(
        np.flatnonzero(grid.units.online & (grid.units.max_mw > 0)).astype(np.int32)
    )
    prices, least = [cost.polynomial[1] for cost in units.cost], units.min_mw / units.max_mw
    network.add(
        "Generator",
        list(units.id),
        bus=buses[units.bus],
        p_nom=units.max_mw,
        p_min_pu=least,
        marginal_cost=prices,
    )
    started = time.perf_counter()
    network.optimize.optimize_security_constrained(
        branch_outages=outages,
        solver_name="highs",
        solver_options={"output_flag": False},
        progress=False,
    )
    return time.perf_counter() - started, float(network.objective)
