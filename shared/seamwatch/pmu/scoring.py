"""How well each explanation fits what was seen, and the probabilities that follow."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from seamwatch.arrays import Floats
from seamwatch.pmu.observation import Observed, Views

_OWN_ERROR, _LARGEST_ERROR, _PER_SHARE = 0.025, 0.005, 5.0
"""What no cause accounts for. It grows with the share by which loads and outputs are off."""

_SHARED = 0.85
"""How far one cause's errors in the step, the swing and the settled change go together."""

_TAILS, _LEAST_SCALE, _SCALE_PER_SHARE = 6.0, 0.6, 4.0
_STALE_SHARE, _STALE_TAILS = 0.18, 4.0


class Fit(NamedTuple):
    """Of one prediction, whose whitened `mean` has errors with the Cholesky `factor`."""

    squares: float
    log_determinant: float
    mean: Floats
    factor: Floats

    @property
    def misfit(self) -> float:
        """About 1 or less for a true explanation."""
        return self.squares / len(self.mean)

    @property
    def deviance(self) -> float:
        return self.squares + self.log_determinant

    def is_like(self, other: "Fit") -> bool:
        """Whether two predictions differ by less than the errors."""
        apart = solve_triangular(self.factor, other.mean - self.mean, lower=True)
        return bool(apart @ apart < 1)


class Scorer:
    def __init__(self, seen: Observed, share: float) -> None:
        wider = 1 + _PER_SHARE * share
        self._whiten = seen.whitening((_OWN_ERROR * wider, _LARGEST_ERROR * wider), voltages=True)
        self._shared = np.where(self._whiten.block[:, None] == self._whiten.block, 1, _SHARED)

    def fit(self, views: Views) -> Fit:
        """The first column is the prediction, and each other the direction of an error."""
        white = self._whiten(views)
        covariance = white[:, 1:] @ white[:, 1:].T * self._shared
        covariance.flat[:: len(covariance) + 1] += 1
        factor = np.asarray(np.linalg.cholesky(covariance), np.float64)
        left = solve_triangular(
            factor, self._whiten.value - white[:, 0], lower=True, check_finite=False
        )
        return Fit(
            float(left @ left), 2 * float(np.log(np.diag(factor)).sum()), white[:, 0], factor
        )


def deviances(fits: list[list[Fit]], log_priors: Floats) -> Floats:
    """Minus twice the log-posterior, less the best's, with a column for each model.

    If even the best fits worse than the errors allow, they are all taken to be that much larger.
    """
    squares, spread = np.array([[each[:2] for each in row] for row in fits]).transpose(2, 0, 1)
    spread -= 2 * log_priors[:, None]
    misfit = squares.flat[(squares + spread).argmin()] / len(fits[0][0].mean)
    deviance = squares / max(misfit, 1) + spread
    return np.asarray(deviance - deviance.min())


def probabilities(deviance: Floats, share: float, misfit: float) -> Floats:
    """With heavy tails, so that a poor or stale model gives doubt and not false certainty.

    `misfit` is the best explanation's. What the model cannot explain may favour a rival by chance.
    """
    scale = max(_LEAST_SCALE + _SCALE_PER_SHARE * share, misfit)
    tails = _STALE_TAILS if share > _STALE_SHARE else _TAILS
    weight = ((1 + (deviance - deviance.min()) / scale / tails) ** (-tails / 2)).sum(axis=1)
    return np.asarray(weight / weight.sum())
