"""The large cases: times, peak memory, and how sharding scales."""

import multiprocessing
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from benchmarks.measure import Result, apart, median_seconds, seconds
from seamwatch import BranchStatus, BusLoad, CutsetMonitor, Grid, assess, read_case
from seamwatch.arrays import read_only
from seamwatch.contingency.double import double_outages
from seamwatch.contingency.reach import reach
from seamwatch.contingency.screen import shards_by_region
from seamwatch.cutsets.network_flow import Demand
from seamwatch.cutsets.tracker import Tracker
from seamwatch.executor import Cancellable
from seamwatch.findings import Part
from seamwatch.grid.balance import balance
from seamwatch.grid.structure import structure
from seamwatch.powerflow.columns_kernel import new_block, solve_outages
from seamwatch.powerflow.flows import flows
from seamwatch.powerflow.lanes import WIDTH
from seamwatch.powerflow.mesh import factored_mesh
from seamwatch_services.cluster.executor import RayExecutor
from seamwatch_services.cluster.local import running_ray

LARGE = "case_ACTIVSg25k"

_TURNS = 7


def run() -> Iterator[Result]:
    grid = read_case(LARGE, balance="slack")
    yield Result(
        "25k: FT on every branch", median_seconds(lambda: CutsetMonitor(replace(grid))), 0.040
    )
    demand = Demand.on(grid, grid.limit_mw, balance(grid).injection_mw)
    yield Result(
        "  of which NFA and FT, given the DC flow",
        median_seconds(lambda: Tracker(flows(grid)).update(demand)),
    )
    yield Result("25k: UPS, SA and FT after one outage, median", _update(grid), 0.002)
    outage = grid.branches.id[int(structure(grid).is_meshed.argmax())]
    yield Result("25k: reach", median_seconds(lambda: reach(replace(grid), outage), 3), 1.0)
    yield Result("25k: column solver, one core", _solver_rate(grid), unit="GFLOP/s")
    for label, case, most in (("Texas", "case_ACTIVSg2000", 0.05), ("25k", LARGE, 2)):
        taken = _part(read_case(case), "contingencies")
        yield Result(f"{label}: every unit and islanding outage", taken, most)
    yield from _pairs_again(grid, outage)

    for size, most_seconds, most_gb in (("10k", 1.5, None), ("25k", 12, 1), ("70k", 6, 3)):
        taken, peak = apart(_pairs, f"case_ACTIVSg{size}")
        yield Result(f"{size}: N-2", taken, most_seconds)
        yield Result(f"{size}: N-2, peak memory of the whole process", peak, most_gb, "GB")

    command = [sys.executable, "-m", "seamwatch_services.cli", "analyze", "case_ACTIVSg2000"]
    whole = median_seconds(
        partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL), 5
    )
    yield Result("Texas: `seamwatch analyze`, whole process", whole, 2.5)

    command[-1:] = ["case_ACTIVSg70k", "--only=cutsets,n1,n2"]
    whole = seconds(partial(subprocess.run, command, check=True, capture_output=True))
    yield Result("70k: `analyze --only cutsets,n1,n2`, whole process", whole, 12)

    one, two = _on_ray()
    shards = len(shards_by_region(grid))
    yield Result(f"25k: N-2 on Ray, one worker, {shards} shards a pass", statistics.median(one))
    yield Result("25k: N-2 on Ray, the part that is not sharded", _serial_part(grid))
    ratio = statistics.median(a / b for a, b in zip(one, two, strict=True))
    yield Result("25k: N-2 on Ray, two workers against one", ratio, 1.7, "x")


def _part(grid: Grid, part: Part) -> float:
    return median_seconds(lambda: assess(replace(grid), [part]), 3)


def _pairs_again(grid: Grid, outage: str) -> Iterator[Result]:
    """A change of loads keeps the factors. A trip keeps nothing."""
    double_outages(grid)
    load = BusLoad(int(grid.buses.number[grid.buses.load_mw.argmax()]), 100)
    for what, change in (("a change of load", load), ("a trip", BranchStatus(outage, False))):
        taken = median_seconds(lambda: double_outages(grid.apply([change])), 5)  # noqa: B023
        yield Result(f"25k: N-2 after {what}", taken, 0.3)
    yield Result("25k: N-3", seconds(lambda: assess(replace(grid), [], n3=True)))


def _update(grid: Grid) -> float:
    monitor, times = CutsetMonitor(grid), []
    for row in np.random.default_rng(0).choice(np.flatnonzero(structure(grid).is_meshed), 200):
        times.append(seconds(partial(monitor.trip, grid.branches.id[row])))
        monitor.follow(grid)
    return statistics.median(times)


def _solver_rate(grid: Grid) -> float:
    """Counting only the backward half, which is dense."""
    mesh = read_only(factored_mesh(grid)[0])
    solve = partial(
        solve_outages, mesh, read_only(np.arange(WIDTH, dtype=np.int32)), new_block(mesh)
    )
    return (
        (2 * len(mesh.upper.row) + len(mesh.inverse_pivot))
        * WIDTH
        / median_seconds(solve, 99)
        / 1e9
    )


def _pairs(case: str) -> float:
    double_outages(read_case("case39"))
    return seconds(partial(double_outages, read_case(case, balance="slack")))


def _on_ray() -> list[list[float]]:
    """Times on one worker and on two. They take turns, so that a slow spell hits both."""
    context = multiprocessing.get_context("spawn")
    pipes = [context.Pipe() for _ in (1, 2)]
    with ExitStack() as stack:
        for cores, (ours, theirs) in enumerate(pipes, 1):
            process = context.Process(target=_serve_runs, args=(cores, theirs))
            process.start()
            theirs.close()
            stack.callback(process.join)
            stack.callback(ours.send, False)
        times: list[list[float]] = [[], []]
        for taken, (ours, _) in [*zip(times, pipes, strict=True)] * (_TURNS + 1):
            ours.send(True)
            taken.append(ours.recv())
    return [taken[1:] for taken in times]


def _serve_runs(cores: int, asked: Connection) -> None:
    grid = read_case(LARGE, balance="slack")
    with running_ray(cores=cores):
        while asked.recv():
            asked.send(seconds(lambda: double_outages(replace(grid), executor=RayExecutor())))


def _serial_part(grid: Grid) -> float:
    """The whole, less the time spent in shards, when they run one after another."""
    executor = _Timed()
    return seconds(partial(double_outages, replace(grid), executor=executor)) - executor.spent


class _Timed(Cancellable):
    spent = 0.0

    def run(
        self, task: Callable[..., Any], shared: Sequence[Any], shards: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        for place, shard in enumerate(shards):
            started = time.perf_counter()
            result = task(*shared, shard)
            self.spent += time.perf_counter() - started
            yield place, result
