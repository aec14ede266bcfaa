"""Seamwatch beside its peers. Both solve one problem, warm, by turns, on the same cores.

A ratio is given only once the answers agree. Seamwatch starts each turn from a grid with nothing
worked out, and a peer from a model that is already built.
"""

import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.cases import POLISH, polish
from benchmarks.measure import Result, seconds
from seamwatch import Grid, assess, corrective_action, lodf, ptdf, read_case
from seamwatch.grid.structure import structure
from seamwatch.grid.tables import Cost

_TURNS = 3
_TEXAS, _TEN_THOUSAND = "case_ACTIVSg2000", "case_ACTIVSg10k"
_SECURED_OUTAGES = 30


def run() -> Iterator[Result]:
    texas, large = (read_case(case, balance="slack") for case in (_TEXAS, _TEN_THOUSAND))
    for name in ("lightsim2grid", "pandapower", "pypowsybl"):
        peer = getattr(peers, f"{name}_n1")(texas)
        yield _ratio(f"Texas N-1, {name}", _by_turns(partial(_violations, texas), peer))
    peer = peers.lightsim2grid_n1(large)
    times = _by_turns(partial(_violations, large), peer)
    yield _ratio("10k N-1, lightsim2grid", times, 50)
    yield _ratio("  in a fresh `analyze`", (_in_a_new_process(_TEN_THOUSAND), times[1]), 50)
    for label, case in POLISH.items():
        grid = polish(case)
        times = _by_turns(partial(_pair_count, grid), peers.brute_force_pairs(grid))
        yield _ratio(f"Polish {label} N-2, brute force", times, 30)
    yield _ratio("Texas PTDF and LODF, pandapower", _factors(texas))
    yield _ratio(f"Texas `sced` on {_SECURED_OUTAGES} outages, PyPSA", _dispatch())


def _by_turns(
    ours: Callable[[], Any],
    peer: peers.Peer[Any],
    agree: Callable[[Any, Any], Any] = lambda a, b: a == b,
) -> tuple[float, float]:
    """Median seconds of each, after a turn that warms both and compares their answers."""
    if not agree(ours(), peer.answer(peer.run())):
        raise RuntimeError("the answers differ")
    own, theirs = zip(*((seconds(ours), seconds(peer.run)) for _ in range(_TURNS)), strict=True)
    return statistics.median(own), statistics.median(theirs)


def _ratio(job: str, times: tuple[float, float], target: float | None = None) -> Result:
    return Result(f"{job}: {times[0]:.3g} s to {times[1]:.3g} s", times[1] / times[0], target, "x")


def _violations(grid: Grid) -> peers.Violations:
    found = assess(replace(grid), ["n1"]).n1
    assert found
    return {(each.outage, each.branch) for each in found.violations}


def _pair_count(grid: Grid) -> int:
    found = assess(replace(grid), ["n2"]).n2
    assert found
    return found.pair_count


def _in_a_new_process(case: str) -> float:
    """By its own `seconds`, which give the compiler's start apart."""
    command = [
        sys.executable,
        "-m",
        "seamwatch_services.cli",
        "analyze",
        case,
        "--only=n1",
        "--json",
    ]
    runs = (subprocess.run(command, check=True, capture_output=True) for _ in range(_TURNS))
    return float(statistics.median(json.loads(each.stdout)["seconds"]["n1"] for each in runs))


def _factors(grid: Grid) -> tuple[float, float]:
    def ours() -> Any:
        fresh = replace(grid)
        return ptdf(fresh).values, lodf(fresh).values

    meshed = structure(grid).is_meshed
    return _by_turns(
        ours,
        peers.Peer(partial(peers.pandapower_factors, grid), tuple),
        lambda a, b: np.allclose(a[0], b[0]) and np.allclose(a[1][:, meshed], b[1][:, meshed]),
    )


def _dispatch() -> tuple[float, float]:
    """On linear costs and free minimums, which PyPSA can solve with no last resorts."""
    grid = read_case(_TEXAS)
    costs = tuple(Cost((0, cost.polynomial[1])) for cost in grid.units.cost)
    grid = replace(grid, units=replace(grid.units, cost=costs, min_mw=0 * grid.units.min_mw))
    meshed = np.flatnonzero(structure(grid).is_meshed)
    outages = [grid.branches.id[row] for row in meshed[:_SECURED_OUTAGES]]
    return _by_turns(
        lambda: corrective_action(replace(grid), "sced", outages=outages).objective,
        peers.pypsa_secure_dispatch(grid, outages),
        lambda ours, theirs: abs(ours / theirs - 1) < 1e-4,
    )
