"""How well each explanation fits one view of a disturbance: its step, or its settled change.

An explanation is a direction in the space of the PMUs' angles, with a size that is known only
roughly. The errors allowed for are the ambient swings, the event's own oscillation, and the
model's. They have heavy tails, so that a poor model gives doubt and not false certainty.
"""

from typing import NamedTuple

import numpy as np

from seamwatch.arrays import Floats, Indices, indices, positions
from seamwatch.grid.balance import balance
from seamwatch.pmu.observation import Observed
from seamwatch.pmu.signatures import Response, Signatures

WORST_FIT = 9.0
"""A misfit, for each PMU, that explains nothing."""

_SIZE_ERROR = {"step": 0.35, "change": 0.15}
_TAILS = 4.0
_MOST_DIMENSIONS = 12
"""Model errors are shared between PMUs, so more PMUs than this add no more certainty."""

_MOST_MOVED = 3 * _MOST_DIMENSIONS
"""An event moves about this many. The rest must not water down what those tell."""

_PMU_JUMP_DEGREES = 10.0


class Fit(NamedTuple):
    """By explanation, in the order of `kinds`."""

    log_likelihood: Floats
    misfit: Floats


def kinds(signatures: Signatures) -> np.ndarray:
    """Each explanation's. The switchable branches come first."""
    lines = np.where(signatures.grid.branches.closed[signatures.switchable], "trip", "reclosure")
    counts = len(_units(signatures)), signatures.inside.sum(), len(signatures.buses), 1
    return np.append(lines, np.repeat(["unit", "load", "pmu", "passing"], counts))


class View:
    """`lines` has each switchable branch's whitened prediction, by the last model given for it."""

    def __init__(
        self, name: str, seen: Observed, signatures: Signatures, response: Response, by_bus: Floats
    ) -> None:
        self._name, self._seen, self._count = name, seen, len(signatures.buses)
        grid, units, white = signatures.grid, _units(signatures), seen.whiten(by_bus)
        self._transfer = response.switching_mw[signatures.switchable]
        by_transfer = signatures.by_transfer(white)
        directions = np.hstack([
            by_transfer,
            white[:, grid.units.bus[units]],
            white[:, signatures.inside],
            seen.whiten(np.eye(self._count)),
            np.zeros((self._count - 1, 1)),
        ])  # fmt: skip
        known = np.append(self._transfer, -balance(grid).output_mw[units])
        least = 0.1 * signatures.typical_flow_mw
        self._doubt = np.concatenate([
            np.hypot(_SIZE_ERROR[name] * known, least),
            signatures.losable_mw[signatures.inside] + least,
            np.full(self._count, _PMU_JUMP_DEGREES),
            [0],
        ])  # fmt: skip
        size = np.pad(known, (0, len(self._doubt) - len(known)))
        self._models = [self._compared(indices(np.arange(len(size))), directions, size)]
        self.lines = by_transfer * self._transfer

    def add(self, places: Indices, predicted: Floats) -> None:
        """Another model of some branches, a column each, which is as likely as any before it."""
        is_usable = np.isfinite(predicted).all(axis=0) & (np.abs(self._transfer[places]) > 1e-6)
        places, white = places[is_usable], self._seen.whiten(predicted[:, is_usable])
        size = self._transfer[places]
        self._models.append(self._compared(places, white / size, size))
        self.lines[:, places] = white

    def fit(self) -> Fit:
        places, squares, spread = (np.concatenate(each) for each in zip(*self._models, strict=True))
        least, free = max(squares.min(), 0), self._count - 1
        misfit = least / free + np.maximum(squares - least, 0) / min(free, _MOST_MOVED)
        # A fault steps in any direction, so it does as well as a middling fit.
        is_fault = (places == len(self._doubt) - 1) & (self._name == "step")
        judged = np.where(is_fault, np.minimum(misfit, WORST_FIT), misfit)
        dimensions = min(free, _MOST_DIMENSIONS)
        likelihood = (spread * (1 + judged * dimensions / _TAILS) ** (_TAILS + dimensions)) ** -0.5
        best = np.full(len(self._doubt), np.inf)
        np.minimum.at(best, places, misfit)
        return Fit(np.log(np.bincount(places, likelihood) / np.bincount(places) + 1e-300), best)

    def _compared(
        self, places: Indices, directions: Floats, size: Floats
    ) -> tuple[Indices, Floats, Floats]:
        """With the size integrated out, a Gaussian has one more direction of variance."""
        value, doubt = self._seen.whiten(self._seen.value[:, None])[:, 0], self._doubt[places]
        power, along = (directions**2).sum(axis=0), value @ directions
        spread = 1 + doubt**2 * power
        squares = value @ value - 2 * size * along + size**2 * power
        return places, squares - (doubt * (along - size * power)) ** 2 / spread, spread


def _units(signatures: Signatures) -> Indices:
    units = signatures.grid.units
    return positions(units.online & signatures.inside[units.bus])
