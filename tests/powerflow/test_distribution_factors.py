import numpy as np
import pytest
from pytest import approx

from benchmarks.peers import pandapower_factors
from seamwatch import InputError, limits, lodf, ptdf
from seamwatch.grid.balance import reference_buses
from seamwatch.grid.structure import structure
from tests.support import plain
from tests.support.cases import named
from tests.support.grids import five_buses, random_grid


@pytest.mark.parametrize("case", ["case39", "case300", "case_ACTIVSg500"])
def test_both_equal_pandapowers(case):
    grid = named(case)
    theirs, outages = pandapower_factors(grid)
    meshed = structure(grid).is_meshed
    assert np.allclose(ptdf(grid), theirs, atol=1e-8)
    assert np.allclose(lodf(grid).values[:, meshed], outages[:, meshed], atol=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_a_ptdf_is_the_flow_of_one_mw_taken_out_at_its_islands_slack(seed):
    grid, rng = random_grid(seed, most_buses=30), np.random.default_rng(seed)
    island, numbers = structure(grid).island, grid.buses.number.tolist()
    weights = np.zeros(len(numbers))
    weights[rng.choice(len(numbers), 2, replace=False)] = 1, 3
    slack = {numbers[row]: weights[row] for row in np.flatnonzero(weights)}
    moves = np.eye(len(numbers))
    for bus, reference in enumerate(reference_buses(grid)[island]):
        own = weights * (island == island[bus])
        moves[:, bus] -= own / own.sum() if own.any() else np.arange(len(own)) == reference
    expected = plain.flow_map(grid)[0] @ moves
    assert np.allclose(ptdf(grid, slack=slack), expected, atol=1e-8)
    assert np.allclose(ptdf(grid, grid.branches.id[2:0:-1], slack=slack), expected[2:0:-1])
    assert np.allclose(ptdf(grid, buses=numbers[1:3], slack=slack), expected[:, 1:3])


@pytest.mark.parametrize("seed", range(30))
def test_an_lodf_gives_the_flows_of_solving_again_without_the_branch(seed):
    grid = random_grid(seed, most_buses=30)
    found, before, meshed = lodf(grid).values, plain.flows(grid), plain.meshed_rows(grid)
    for row in range(len(grid.branches)):
        if row in meshed:
            assert before + found[:, row] * before[row] == approx(
                plain.flows(grid, [row]), abs=1e-5
            )
        else:
            assert (
                np.isnan(found[:, row]).all()
                if grid.branches.closed[row]
                else not found[:, row].any()
            )
    some = grid.branches.id[3:0:-1]
    assert np.allclose(lodf(grid, some), found[3:0:-1], equal_nan=True)
    assert np.allclose(lodf(grid, outages=some), found[:, 3:0:-1], equal_nan=True)


def test_factors_are_labelled_by_full_ids_and_bus_numbers():
    found = ptdf(five_buses(), ["2-1", "3-4"], [5, 1], slack=1)
    assert (found.rows, found.columns) == (("1-2-1", "3-4-1"), (5, 1))
    assert found["3-4-1", 5] == found.values[1, 0] != 0
    assert found["3-4-1", 1] == approx(0)
    assert lodf(five_buses(), "3-4", "3-4")["3-4-1", "3-4-1"] == approx(-1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"buses": [9]}, "no bus 9"),
        ({"slack": 9}, "no bus 9"),
        ({"slack": {1: -1.0, 2: 2.0}}, "none negative"),
        ({"branches": ["1-4"]}, "1-4"),
        ({}, "choose some rows or columns"),
    ],
)
def test_a_bad_choice_is_refused_by_its_cause(given, message, monkeypatch):
    monkeypatch.setattr(limits, "FACTORS", 100 if given else 10)
    with pytest.raises(InputError, match=message):
        ptdf(five_buses(), **given)
