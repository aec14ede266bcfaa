import pytest

from benchmarks.cases import polish
from benchmarks.peers import brute_force_pairs
from seamwatch import assess, read_case
from seamwatch.contingency.islanding_pairs import count_pairs_within, series_groups
from seamwatch.contingency.single import single_outages
from seamwatch.grid.structure import structure
from tests.support.cases import REFERENCE, TEXAS_STORM, named

POLISH = [
    ("polish_summer_offpeak", "case2737sop", 632, 3849, 463),
    ("polish_winter_offpeak", "case2746wop", 613, 3786, 932),
    ("polish_winter_peak", "case2383wp", 650, 2614, 15811),
]


def counts(grid):
    found = assess(grid, ["connectivity", "n1", "n2"])
    bridges, violations = len(found.connectivity.critical_lines), len(found.n1.violations)
    return bridges, violations, found.n2.islanding_pair_count, found.n2.pair_count


@pytest.mark.reference
@pytest.mark.parametrize(("file", "case", "bridges", "islanding", "dangerous"), POLISH)
def test_the_prepared_polish_cases(file, case, bridges, islanding, dangerous):
    grid = read_case(REFERENCE / "cases" / f"{file}.m", balance="slack")
    assert counts(grid) == (bridges, 0, islanding, dangerous)


@pytest.mark.parametrize(("file", "case", "bridges", "islanding", "dangerous"), POLISH)
def test_the_polish_cases_by_their_recipe(file, case, bridges, islanding, dangerous):
    *structural, found = counts(grid := polish(case))
    assert structural == [bridges, 0, islanding]
    # Winter off-peak has several optimal dispatches, so its count is found by brute force.
    assert found == (brute_force_pairs(grid).run() if case == "case2746wop" else dangerous)


@pytest.mark.parametrize(
    ("case", "expected"),
    [("case_ACTIVSg2000", (450, 11, 819, 3638)), ("case_ACTIVSg10k", (3977, 11, 4927, 2960))],
)
def test_the_synthetic_grids(case, expected):
    assert counts(named(case)) == expected


@pytest.mark.parametrize(
    ("case", "bridges", "islanding"),
    [("case_ACTIVSg25k", 10939, 12265), ("case_ACTIVSg70k", 24980, 52500)],
)
def test_the_largest_grids_bridges_and_islanding_pairs(case, bridges, islanding):
    shape = structure(read_case(case))
    assert shape.is_bridge.sum() == bridges
    assert count_pairs_within(series_groups(shape)[shape.is_meshed]) == islanding


def test_texas_violations_through_its_storm():
    states = [named("case_ACTIVSg2000").trip(*TEXAS_STORM[:count]) for count in range(4)]
    assert [len(single_outages(grid).violations) for grid in states] == [11, 38, 86, 92]
