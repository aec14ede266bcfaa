import json

import numpy as np
import pytest
from pytest import approx

from seamwatch import assess, to_json
from tests.support import plain
from tests.support.cases import named
from tests.support.grids import random_grid


def worst_loadings(grid):
    before, limit, found = np.abs(plain.flows(grid)), grid.emergency_limit_mw, {}
    for row in plain.meshed_rows(grid):
        after = np.abs(plain.flows(grid, [row]))
        if (is_loaded := after > before + 0.01 * limit).any():
            found[grid.branches.id[row]] = (after / limit)[is_loaded].max()
    return found


@pytest.mark.parametrize("seed", range(10))
def test_n3_is_every_pair_solved_again_after_each_of_the_ten_worst_outages(seed):
    grid = random_grid(seed, most_buses=11)
    given, loadings = assess(grid, [], n3=True).n3.given, worst_loadings(grid)
    assert [loadings[each.outage] for each in given] == approx(sorted(loadings.values())[::-1][:10])
    for each in given:
        expected, islanding = plain.pairs(grid.trip(each.outage))
        found = {p.outages: abs(p.flow_mw) / p.limit_mw for p in each.n2.pairs}
        assert found == approx(expected, rel=1e-4)
        assert each.n2.islanding_pair_count == islanding


def test_n3_is_absent_unless_asked_for_and_leaves_the_verdict_alone():
    without, found = (assess(named("case39"), ["n1"], n3=asked) for asked in (False, True))
    assert "n3" not in json.loads(to_json(without))
    assert list(json.loads(to_json(found))["n3"]["given"][0]) == ["outage", "outage_regions", "n2"]
    assert found.verdict == without.verdict
