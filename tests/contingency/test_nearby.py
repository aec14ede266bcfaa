"""Leaving out what is far from an outage changes no result."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from seamwatch.contingency import screen
from seamwatch.contingency.double import double_outages
from seamwatch.contingency.single import single_outages
from seamwatch.contingency.single_kernel import find_violations
from seamwatch.powerflow import subtrees_kernel
from seamwatch.powerflow.columns_kernel import lodf_columns
from seamwatch.powerflow.flows import flows
from seamwatch.powerflow.mesh import factored_mesh
from tests.support import plain
from tests.support.cases import named
from tests.support.grids import grid_of, line, random_grid, unit


def lattice(seed, side=11):
    """With local supply, so that effects fade, and series capacitors that force row exchanges."""
    rng, count = np.random.default_rng(seed), side * side
    ends = [(n, n + 1) for n in range(1, count) if n % side]
    ends += [(n, n + side) for n in range(1, count - side + 1) if rng.random() < 0.6]
    lines = [line(a, b, 10 ** rng.uniform(-2.5, -0.5)) for a, b in ends]
    for extra, place in enumerate(rng.choice(len(ends), seed % 2 * 12, replace=False), count + 1):
        (a, b), x = ends[place], rng.uniform(0.05, 0.2)
        lines[place] = line(a, extra, x)
        lines.append(line(extra, b, -x * rng.uniform(0.5, 0.99)))
    units = [unit(int(bus), 60, high=200) for bus in rng.choice(count, count // 4) + 1]
    grid = grid_of(lines, units, {bus: rng.uniform(0, 30) for bus in range(1, count + 1)})
    spare = 10 ** rng.uniform(1 - seed % 3, 2.7, len(lines))
    return replace(grid, branches=replace(grid.branches, rating_a_mw=np.abs(flows(grid)) + spare))


@pytest.fixture
def smallest_pieces(monkeypatch):
    """With one outage to a block, nothing is solved for another's sake."""
    monkeypatch.setattr(subtrees_kernel, "LEAST_ROWS", 1)
    monkeypatch.setattr(screen, "SMALLEST_SHARD", 1)
    monkeypatch.setattr(screen, "LARGEST_SHARD", 1)


@pytest.mark.parametrize("seed", range(12))
def test_n1_and_n2_are_bit_for_bit_those_of_solving_everything(seed, monkeypatch, smallest_pieces):
    grid = lattice(seed)
    found = single_outages(grid), double_outages(grid)
    assert len(factored_mesh(grid)[0].subtrees.root) > 20
    assert found[1].pair_count == len(plain.dense_pairs(grid)) > 0
    monkeypatch.setattr(subtrees_kernel, "LEAST_ROWS", 10**6)
    monkeypatch.setattr(screen, "LARGEST_SHARD", 10**6)
    grid = replace(grid)
    assert found == (single_outages(grid), double_outages(grid))


@pytest.mark.parametrize("seed", range(25))
def test_n2_on_grids_with_islands_and_shifters_equals_solving_again(seed, smallest_pieces):
    grid = random_grid(100 + seed, most_buses=14)
    found = {p.outages: abs(p.flow_mw) / p.limit_mw for p in double_outages(grid).pairs}
    assert found == approx(plain.pairs(grid)[0], rel=1e-4)


@pytest.mark.parametrize("case", [1, 3, "case_ACTIVSg2000", "case_ACTIVSg10k"])
def test_each_subtrees_bound_holds_with_a_limit_that_an_outage_only_just_passes(case):
    grid, rng = named(case) if isinstance(case, str) else lattice(case), np.random.default_rng(0)
    mesh, rows = factored_mesh(grid)
    for outage in rng.choice(len(rows), 20).astype(np.int32).reshape(-1, 1):
        change = np.abs(lodf_columns(mesh, outage)[0]) * 1000
        flow, chosen = 1000.0 * (np.arange(len(rows)) == outage), rng.random(len(rows)) < 0.03
        chosen &= (change > 1e-6) & (flow == 0)
        just = screen.new_screen(mesh, flow, np.where(chosen, change * 0.9999, np.inf))
        assert find_violations(just, outage)["branch"].tolist() == np.flatnonzero(chosen).tolist()
