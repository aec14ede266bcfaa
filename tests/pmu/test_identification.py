"""Naming on an AC swing simulation, with all that a PMU measures."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from benchmarks.pmu_trials import out_of_date
from seamwatch import BranchStatus, BusLoad, UnitStatus
from seamwatch.arrays import indices
from seamwatch.grid.measurements import EstimationStatus
from seamwatch.grid.structure import structure
from seamwatch.pmu import frequency
from seamwatch.pmu.explanations import Explanation
from seamwatch.pmu.features import default_tree
from seamwatch.pmu.identification import identify_events
from seamwatch.pmu.recordings import detect, disturbances
from seamwatch.pmu.signals import Signal, columns_of
from seamwatch.pmu.signatures import Signatures
from seamwatch.powerflow.flows import flows
from tests.support.cases import named
from tests.support.grids import grid_of, line, unit
from tests.support.swings import swinging

GRID, PMUS = named("case39"), indices(range(0, 39, 3))
CURRENT = Signal("current", 16, "16-17-1")


def opened(*branches):
    return [BranchStatus(branch, False) for branch in branches]


def ring(charging_pu=0.0):
    """1 ─ 4 ─ 2, with nothing at 4, beside a ring of 1, 2 and 3. Only 1-4 has any charging."""
    lines = [line(1, 4), line(4, 2), line(1, 2, 0.2), line(1, 3), line(3, 2)]
    grid = grid_of(lines, [unit(1, 150, high=200), unit(3, 50, high=100)], {2: 200})
    return replace(grid, branches=replace(grid.branches, charging_pu=charging_pu * np.eye(5)[0]))


def named_in(recording, grid=GRID):
    return [(e.cause, e.confirmed and e.candidates[0].branch) for e in detect(grid, recording)]


def odds_of(branch, grid, recording):
    (found,) = detect(grid, recording)
    return sum(each.probability for each in found.candidates if each.branch == branch)


@pytest.mark.parametrize("metering", [{}, {"voltages": True}, {"filter": "M"}])
def test_a_trip_is_confirmed(metering):
    assert named_in(swinging(GRID, PMUS, *opened("2-3"), **metering)) == [("trip", "2-3-1")]


def test_a_trip_is_confirmed_among_machines_of_four_times_the_usual_reactance():
    recording = swinging(GRID, PMUS, *opened("26-27"), softness=4, voltages=True)
    assert named_in(recording) == [("trip", "26-27-1")]


@pytest.mark.parametrize("voltages", [False, True])
def test_a_fault_is_told_from_a_fault_that_trips_its_line(voltages):
    assert named_in(swinging(GRID, PMUS, fault=2, voltages=voltages)) == [("passing", False)]
    tripped = swinging(GRID, PMUS, *opened("2-3"), fault=2, voltages=voltages)
    assert odds_of("2-3-1", GRID, tripped) > 0.9


@pytest.mark.parametrize(
    ("change", "cause"), [(UnitStatus("35", False), "unit"), (BusLoad(8, 200), "load")]
)
def test_magnitudes_and_frequency_name_a_unit_or_a_load(change, cause):
    assert named_in(swinging(GRID, PMUS, change, voltages=True)) == [(cause, False)]


def test_the_frequency_falls_with_a_unit_and_not_with_a_line():
    rivals = [
        Explanation(kind, 0, 0, fitted_mw=mw)
        for kind, mw in (("trip", 650), ("unit", -650), ("load", 650))
    ]

    def odds(change):
        *_, seen = disturbances(swinging(GRID, PMUS, change, voltages=True), default_tree())
        return frequency.log_likelihoods(
            seen.only(columns_of(seen.signals, "frequency")), rivals, 8000
        )

    assert (odds(UnitStatus("35", False)).argmax(), odds(BusLoad(8, 0)).argmax()) == (1, 2)
    assert odds(*opened("2-3")).argmin() == 1


def test_magnitudes_tell_two_branches_in_series_apart_by_their_charging():
    grid, pmus = ring(charging_pu=1.0), indices([0, 1, 2])
    angles, both = (
        odds_of("4-2-1", grid, swinging(grid, pmus, *opened("4-2"), voltages=v))
        for v in (False, True)
    )
    assert angles < 0.5 < 0.9 < both


def test_constants_in_place_of_magnitudes_and_frequency_change_nothing():
    plain = swinging(GRID, PMUS, *opened("2-3"))
    kinds = {"voltage": 1e5, "frequency": 60.0}
    filled = {
        Signal(k, bus): np.full(len(plain.times), v)
        for k, v in kinds.items()
        for bus in plain.buses
    }
    assert detect(GRID, replace(plain, others=filled)) == detect(GRID, plain)


def test_the_first_answer_comes_early_and_confirms_nothing_by_angles():
    first, final = disturbances(swinging(GRID, PMUS, *opened("2-3")), default_tree())
    (found,) = identify_events(Signatures(GRID, PMUS), first)
    assert (first.tick, len(first.after) <= 18, first.is_final) == (final.tick, True, False)
    assert (found.candidates[0].branch, found.confirmed) == ("2-3-1", False)


@pytest.mark.parametrize("metered", ["49-66-1", "49-66-2"])
def test_a_current_on_either_of_two_like_circuits_settles_which_tripped(metered):
    grid = named("case118")
    whole = swinging(grid, indices(range(0, 118, 3)), *opened("49-66-2"), currents=True)
    current = Signal("current", 49, metered)
    assert named_in(replace(whole, others={}), grid) == [("trip", False)]
    assert named_in(replace(whole, others={current: whole.others[current]}), grid) == [
        ("trip", "49-66-2")
    ]


def test_currents_name_two_lines_that_trip_together_at_once():
    recording = swinging(GRID, PMUS, *opened("16-17", "4-5"), currents=True)
    found = identify_events(Signatures(GRID, PMUS), next(disturbances(recording, default_tree())))
    assert {(e.confirmed, e.candidates[0].branch) for e in found} == {
        (True, "16-17-1"),
        (True, "4-5-1"),
    }


def test_a_current_that_starts_names_a_reclosure():
    grid = GRID.trip("16-17")
    recording = swinging(grid, PMUS, BranchStatus("16-17", True), currents=True)
    assert named_in(recording, grid) == [("reclosure", "16-17-1")]


def test_a_current_that_fails_while_the_angles_stay_is_no_trip():
    recording = swinging(GRID, PMUS, currents=True)
    recording.others[CURRENT][300:] = 0
    assert named_in(recording) == [("pmu", False)]


def test_a_current_that_stops_with_a_branch_in_series_confirms_neither():
    grid = ring()
    (found,) = detect(grid, swinging(grid, indices([0, 1, 2]), *opened("1-4"), currents=True))
    assert (found.confirmed, {each.branch for each in found.candidates}) == (
        False,
        {"1-4-1", "4-2-1"},
    )


def test_an_old_estimate_and_assumed_buses_widen_the_flows_errors():
    now = datetime(2026, 3, 1, tzinfo=UTC)

    def error_mw(age, assumed=()):
        grid = replace(GRID, estimation=EstimationStatus(now - timedelta(seconds=age), assumed))
        errors = Signatures(grid, PMUS).flow_errors
        return errors.of_branches(errors.share_at(now))[GRID.branch_row("7-8")]

    assert 3 * error_mw(1) < min(error_mw(3600), error_mw(1, assumed=(7, 8)))


def test_an_old_estimate_lowers_the_confidence():
    recording, onset = swinging(GRID, PMUS, *opened("17-18")), datetime.fromtimestamp(10, UTC)
    fresh, old = (
        odds_of(
            "17-18-1",
            replace(GRID, estimation=EstimationStatus(onset - timedelta(hours=age))),
            recording,
        )
        for age in (0, 1)
    )
    assert 1 - old > 3 * (1 - fresh)


@pytest.mark.parametrize("seed", range(8))
def test_a_model_that_is_30_percent_off_confirms_no_wrong_line(seed):
    rng = np.random.default_rng(seed)
    branch = GRID.branches.id[
        rng.choice(np.flatnonzero(structure(GRID).is_meshed & (abs(flows(GRID)) > 100)))
    ]
    found = named_in(swinging(GRID, PMUS, *opened(branch), seed=seed), out_of_date(GRID, 0.3, rng))
    assert [confirmed for _, confirmed in found] in ([False], [branch])


def test_nothing_is_confirmed_once_a_machine_has_slipped_a_pole():
    recording = swinging(GRID, PMUS, *opened("2-3"))
    slipping = recording.angles_degrees.copy()
    slipping[:, -1] += 360 * (recording.times - 10.7).clip(0) ** 2 / 8
    (found, *_) = detect(GRID, replace(recording, angles_degrees=(slipping + 180) % 360 - 180))
    assert (found.candidates[0].branch, found.confirmed) == ("2-3-1", False)
    assert found.candidates[0].probability > 0.99
