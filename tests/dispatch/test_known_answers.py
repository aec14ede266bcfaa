import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from seamwatch import assess, corrective_action
from tests.support.cases import TEXAS_STORM, ieee118_rated, named

STORM_118 = ["15-33", "19-34", "37-38", "42-49", "49-66", "66-67"]


@pytest.mark.parametrize(
    ("method", "costs"),
    [
        ("opf", [125948, 125948, 125948, 126228, 126228, 126228]),
        ("ica", [126228, 126257, 126558, 126687, 126708, 127138]),
    ],
)
def test_rated_ieee118_costs_through_its_storm(method, costs):
    states = [ieee118_rated().trip(*STORM_118[: count + 1]) for count in range(6)]
    assert [corrective_action(grid, method).objective for grid in states] == approx(costs, rel=1e-4)


@pytest.mark.parametrize(
    ("outages", "opf", "ica", "below_minimum"),
    [
        (0, 1201321, 1219277, 12.2),
        (1, 1201321, 1317541, 108.3),
        (2, 1201321, 1577874, 364.0),
        (3, 1302015, 1705976, 490.3),
    ],
)
def test_texas_costs_through_its_storm(outages, opf, ica, below_minimum):
    grid = named("case_ACTIVSg2000").trip(*TEXAS_STORM[:outages])
    assert corrective_action(grid, "opf").objective == approx(opf, rel=1e-4)
    action = corrective_action(grid, "ica")
    assert action.objective == approx(ica, rel=1e-4)
    assert (action.curtailed_mw, action.load_shed_mw) == (approx(below_minimum, abs=0.1), 0)
    after = assess(grid.apply(action.changes()), ["cutsets", "n1"])
    assert after.n1.violations == after.n1.overloads == after.cutsets.special_assets == ()


def least_cost(units, chosen, total_mw):
    """By equal marginal costs."""
    fixed, linear, square = np.array([cost.polynomial for cost in units.cost])[chosen].T

    def outputs(price):
        return np.clip((price - linear) / (2 * square), units.min_mw[chosen], units.max_mw[chosen])

    mw = outputs(brentq(lambda price: outputs(price).sum() - total_mw, 0, 1000))
    return (fixed + linear * mw + square * mw**2).sum()


def test_rca_costs_through_the_storm_are_the_published_ones_or_cheaper_and_still_sound():
    published = [126.2, 126.2, 126.3, 126.4, 126.4, 126.7]
    actions = [
        corrective_action(ieee118_rated().trip(*STORM_118[: n + 1]), "rca") for n in range(6)
    ]
    assert [a.objective / 1000 for a in actions[2:]] == approx(published[2:], abs=0.1)
    # At first only the published cut-set binds: without 26-30, buses 25 and 26 can export 440 MW.
    grid = ieee118_rated()
    behind = np.isin(grid.buses.number[grid.units.bus], [25, 26])
    rest_mw = grid.buses.load_mw.sum() - 440
    least = least_cost(grid.units, behind, 440) + least_cost(grid.units, ~behind, rest_mw)
    assert [action.objective for action in actions[:2]] == approx([least] * 2, rel=1e-6)
    assert not any(action.verdict.cutsets.special_assets for action in actions)
