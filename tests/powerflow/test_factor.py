import sys

import numpy as np
import pytest
from scipy.sparse.linalg import splu

from seamwatch.powerflow import factor


def wheel(seed, size=12):
    """Bus 0, the hub, is grounded. Some susceptances are negative, which exchanges rows."""
    rim = np.arange(1, size)
    start, end = np.append(rim * 0, rim), np.append(rim, np.roll(rim, 1))
    susceptance = np.random.default_rng(seed).uniform(-2, 3, len(start))
    return start, end, susceptance, np.arange(size) == 0


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("sides", [(), (0,), (3,)])
def test_angles_give_back_the_injections(seed, sides):
    start, end, susceptance, grounded = wheel(seed)
    injections = np.random.default_rng(seed).normal(size=(len(grounded), *sides))
    angles = factor.Factor(start, end, susceptance, grounded).solve(injections)
    ends = np.eye(len(grounded))[start] - np.eye(len(grounded))[end]
    assert (ends.T * susceptance @ ends @ angles)[1:] == pytest.approx(injections[1:], abs=1e-8)
    assert not angles[0].any()


def test_scipys_factor_is_let_go_on_the_thread_that_made_it(monkeypatch):
    made = []

    def noted(*arguments, **options):
        made.append(splu(*arguments, **options))
        return made[-1]

    monkeypatch.setattr(factor, "splu", noted)
    kept = factor.Factor(*wheel(0))
    made.append(object())
    holders, fewest = map(sys.getrefcount, made)
    assert holders == fewest, kept
