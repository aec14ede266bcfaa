"""Following the log, the deadline and what-ifs."""

import threading
from dataclasses import replace

import pytest

from seamwatch import BranchStatus, InputError, assess
from seamwatch.errors import NoCaseError, UnsolvableError
from seamwatch.findings import compare
from seamwatch_services.coordinator import what_if
from seamwatch_services.optimizer import service as optimizer
from tests.support.cases import named
from tests.support.grids import five_buses, grid_of, line, unit
from tests.support.system import complete, eventually


def test_parts_are_published_as_they_arrive_and_switching_cancels_the_old_topologys(rig):
    rig.pruner.held = {"n2"}
    rig.client.load_case(five_buses())
    watch = rig.client.watch()
    early = next(a for a in watch if a.n1 and a.cutsets and a.action and a.connectivity)
    assert (early.n2, early.complete) == (None, False)

    rig.pruner.waiting.get(timeout=60)
    rig.client.report(BranchStatus("3-5", False))
    assert rig.pruner.cancelled.get(timeout=60) == "n2"
    rig.pruner.held = set()
    last = next(a for a in watch if a.complete)
    fresh = assess(five_buses().trip("3-5"))
    assert (last.revision.number, last.n1, last.n2) == (2, fresh.n1, fresh.n2)
    assert not last.missing


def test_a_service_that_is_down_is_named_and_its_part_comes_when_it_is_back(rig):
    rig.services["analyzer"].stop()
    partial = complete(rig.client, rig.client.load_case(five_buses()))
    assert partial.cutsets is None
    assert partial.action
    assert list(partial.missing) == ["cascades", "cutsets"]
    assert "cannot reach the analyzer" in partial.missing["cutsets"]
    rig.services["analyzer"].start()
    assert next(
        a for a in rig.client.watch() if a.complete and not a.missing
    ).cutsets.special_assets


@pytest.mark.parametrize("service", ["topology", "coordinator"])
def test_an_assessment_is_marked_stale_while_the_state_cannot_be_followed(rig, service):
    rig.client.load_case(five_buses())
    watch = rig.client.watch()
    next(a for a in watch if a.complete)
    rig.services[service].stop()
    assert next(a for a in watch if a.stale).verdict.not_checked[0].cause == "stale"
    rig.services[service].start()
    assert not next(a for a in watch if a.complete and not a.missing).stale


def test_a_state_with_no_dc_solution_still_gets_its_cutsets(rig):
    grid = grid_of([line(1, 2, 0.1, 80), line(1, 2, -0.1, 120)], [unit(1, 100)], {2: 100})
    assessment = complete(rig.client, rig.client.load_case(grid))
    assert assessment.cutsets.special_assets
    assert "no solution" in assessment.missing["action"]


def test_the_live_action_moves_least_and_special_assets_carry_their_cascades(rig):
    found = complete(rig.client, rig.client.load_case(five_buses()))
    assert (found.action.method, found.action.minimized) == ("ica", "movement")
    assert found.action.verdict.secure
    assert found.dispatch_due > found.revision.recorded_time
    fresh = assess(five_buses())
    assert (found.cutsets, found.cascades) == (fresh.cutsets, fresh.cascades)
    assert any(asset.cascade_load_lost_mw for asset in found.cutsets.special_assets)
    assert rig.client.assessment().action == found.action


def test_a_what_if_is_compared_with_its_own_state_when_the_live_parts_are_of_others(
    rig, monkeypatch
):
    complete(rig.client, rig.client.load_case(five_buses()))
    against_live = rig.client.what_if(BranchStatus("1-5", False)).difference
    monkeypatch.setattr(what_if, "_is_wholly_of", lambda *_: False)
    assert rig.client.what_if(BranchStatus("1-5", False)).difference == against_live


def test_a_what_if_is_assessed_like_the_event_and_changes_nothing(rig):
    with pytest.raises(NoCaseError):
        rig.client.what_if(BranchStatus("1-5", False))
    live = complete(rig.client, rig.client.load_case(five_buses()))
    supposed = rig.client.what_if(BranchStatus("1-5", False))
    assert (supposed.complete, supposed.revision) == (True, live.revision)
    assert supposed.supposed == (trip := (BranchStatus("1-5", False),))
    with pytest.raises(InputError, match="9-9"):
        rig.client.what_if(BranchStatus("9-9", False))
    assert rig.client.assessment() == live
    assert len(list(rig.client.history())) == 1

    real = complete(rig.client, rig.client.report(BranchStatus("1-5", False)))
    assert real.difference is None
    assert supposed.difference == compare(live, replace(real, supposed=trip))
    assert supposed.difference.new
    for part in ("connectivity", "cutsets", "cascades"):
        assert getattr(supposed, part) == getattr(real, part) != getattr(live, part)
    assert supposed.action.objective == pytest.approx(real.action.objective)


def test_rca_stands_while_ica_is_late_and_is_withdrawn_when_the_state_changes(rig, monkeypatch):
    release, solve = threading.Event(), optimizer.corrective_action

    def slow_ica(grid, method, *arguments, **options):
        assert method == "rca" or release.wait(60)
        return solve(grid, method, *arguments, **options)

    monkeypatch.setattr(optimizer, "corrective_action", slow_ica)
    rig.client.load_case(five_buses())
    watch = rig.client.watch()
    early = next(a for a in watch if a.action)
    assert (early.action.method, early.action.shed_is_lower_bound) == ("rca", True)
    assert not early.complete

    rig.client.report(BranchStatus("3-5", False))
    second = next(a for a in watch if a.latest_revision == 2)
    assert second.action != early.action
    eventually(lambda: rig.client.assessment().action)
    release.set()
    last = next(a for a in watch if a.complete)
    assert (last.revision.number, last.action.method) == (2, "ica")
    assert len(rig.client.assessment().action.units) == 3


@pytest.mark.parametrize(("failing", "left"), [("ica", "rca"), ("rca", "ica")])
def test_a_failed_solve_does_not_block_the_other(rig, monkeypatch, failing, left):
    solve = optimizer.corrective_action

    def faulty(grid, method, *arguments, **options):
        if method == failing:
            raise UnsolvableError("the solver gave up")
        return solve(grid, method, *arguments, **options)

    monkeypatch.setattr(optimizer, "corrective_action", faulty)
    found = complete(rig.client, rig.client.load_case(five_buses()))
    assert found.action.method == left
    assert found.missing == ({"ica": "the solver gave up"} if failing == "ica" else {})


def test_a_what_if_gives_n3_only_when_asked_and_needs_nothing_supposed(system):
    grid, trip = named("case39"), BranchStatus("3-4-1", closed=False)
    with system.client("reader") as client:
        complete(client, client.load_case(grid))
        assert client.what_if(trip).n3 is None
        assert client.what_if(trip, n3=True).n3 == assess(grid.apply([trip]), [], n3=True).n3
        assert client.what_if(n3=True).n3 == assess(grid, [], n3=True).n3
