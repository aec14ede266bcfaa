import networkx as nx
import pytest
from pytest import approx

from seamwatch.connectivity.critical_lines import critical_lines, islands
from seamwatch.grid.balance import balance
from tests.support import plain
from tests.support.cases import named
from tests.support.grids import grid_of, line, random_grid, unit


def test_case118_gains_the_published_critical_lines_and_then_splits():
    grid, known = named("case118"), {}
    for outage, expected in [
        ("65-68", {}),
        ("49-69", {}),
        ("24-72", {"70-71-1": 3, "71-72-1": 1}),
        ("24-70", {"23-24-1": 1, "47-69-1": 47}),
    ]:
        grid = grid.trip(outage)
        known |= expected
        assert {c.branch: c.island_buses for c in critical_lines(grid) if c.new} == known
    assert [island.buses for island in islands(grid.trip("47-69"))] == [71, 47]


@pytest.mark.parametrize("seed", range(60))
def test_critical_lines_are_those_whose_removal_splits_an_island(seed):
    grid = random_grid(seed)
    found = {grid.branch_row(critical.branch): critical for critical in critical_lines(grid)}
    assert set(found) == set(plain.closed_rows(grid)) - set(plain.meshed_rows(grid))
    for row, critical in found.items():
        ends = grid.branches.from_bus[row], grid.branches.to_bus[row]
        sides = [list(nx.node_connected_component(plain.graph(grid, [row]), end)) for end in ends]
        assert critical.island_buses == min(map(len, sides))
        regions = [sorted({grid.buses.region[bus] for bus in side}) for side in sides]
        assert (critical.island_buses, list(critical.area_regions)) in zip(
            map(len, sides), regions, strict=True
        )
        state = balance(grid)
        sums = state.served_mw, state.generation_mw, state.injection_mw
        assert (critical.load_mw, critical.generation_mw, critical.export_mw) in [
            approx([values[side].sum() for values in sums], abs=1e-8)
            for side in sides
            if len(side) == critical.island_buses
        ]


@pytest.mark.parametrize("seed", range(30))
def test_new_critical_lines_carry_all_of_werhos_unit_flow_between_the_lost_ends(seed):
    grid = random_grid(seed)
    lost = plain.meshed_rows(grid)[0]
    ends = grid.buses.number[[grid.branches.from_bus, grid.branches.to_bus]].T.tolist()
    lines = [
        line(*pair, 1.0, closed=row in plain.closed_rows(grid, [lost]))
        for row, pair in enumerate(ends)
    ]
    flow = plain.flows(grid_of(lines, [unit(ends[lost][0], 1)], {ends[lost][1]: 1}))
    expected = {grid.branches.id[row] for row, mw in enumerate(flow) if abs(mw) == approx(1)}
    assert {
        c.branch for c in critical_lines(grid.trip(grid.branches.id[lost])) if c.new
    } == expected
