import numpy as np
import pytest
from pytest import approx

from seamwatch import InputError, assess, cascades, storms
from seamwatch.cascade.simulation import cascade
from seamwatch.dispatch.correct import at_optimum
from seamwatch.grid.balance import balance
from tests.support import plain
from tests.support.cases import REFERENCE, ieee118_rated
from tests.support.grids import five_buses, random_grid


def plain_cascade(grid, outage):
    state, stages = grid.trip(outage), []
    while (over := np.abs(plain.flows(state)) > grid.emergency_limit_mw + 0.001).any():
        stages.append(set(np.array(grid.branches.id)[over]))
        state = state.trip(*stages[-1])
    served = [np.maximum(balance(each).served_mw, 0).sum() for each in (grid, state)]
    return stages, max(served[0] - served[1], 0)


@pytest.mark.parametrize("seed", range(60))
def test_every_cascade_equals_solving_each_stage_afresh(seed):
    grid = random_grid(seed).scale_ratings(1 + seed % 3 / 2)
    expected = {
        id_: plain_cascade(grid, id_) for id_ in np.array(grid.branches.id)[grid.branches.closed]
    }
    found = cascades(grid)
    assert found.checked_count == len(expected)
    assert {c.outage for c in found.cascades} == {id_ for id_, (s, _) in expected.items() if s}
    for each in found.cascades:
        stages, lost = expected[each.outage]
        assert [{o.branch for o in stage.tripped} for stage in each.stages] == stages
        assert (each.load_lost_mw, each.triggering) == (approx(lost, abs=0.001), lost > 0.001)
    losses = [round(each.load_lost_mw, 6) for each in found.cascades]
    assert losses == sorted(losses, reverse=True)


def test_special_assets_carry_their_cascades_load_loss():
    grid = five_buses()
    assets = assess(grid).cutsets.special_assets
    assert [a.cascade_load_lost_mw for a in assets] == approx(
        [plain_cascade(grid, a.branch)[1] for a in assets]
    )
    assert assess(grid, ["cutsets"]).cutsets.special_assets[0].cascade_load_lost_mw is None


def test_an_open_branch_is_refused():
    with pytest.raises(InputError, match="open already"):
        cascade(five_buses().trip("3-5"), "3-5")


def test_full_list_ica_leaves_none_of_the_41_storms_with_a_cascade_and_opf_leaves_most():
    chosen = storms.POLICIES[0], storms.POLICIES[-1]
    found = list(storms.outcomes(ieee118_rated(), chosen))
    opf, ica = found[::2], found[1::2]
    assert [(o.policy, o.trips_more, o.triggering) for o in ica] == [
        (chosen[1].name, False, ())
    ] * 41
    assert all(outcome.trips_more for outcome in opf)
    left = [outcome for outcome in opf if outcome.triggering]
    assert len(left) > len(opf) / 2
    for outcome in left:
        struck = ieee118_rated().trip(*(f"{a}-{b}" for a, b in storms.STORMS[outcome.storm - 1]))
        stages, lost_mw = plain_cascade(at_optimum(struck), outcome.triggering[0])
        assert stages
        assert lost_mw > 0.001


@pytest.mark.skipif(not REFERENCE.exists(), reason="the reference data is not here")
def test_the_storms_are_the_published_ones():
    lines = (REFERENCE / "cases" / "ieee118_storms.csv").read_text().splitlines()[1:]
    ours = [" ".join(f"{a}-{b}" for a, b in storm) for storm in storms.STORMS]
    assert ours == [line.partition(",")[2] for line in lines]
