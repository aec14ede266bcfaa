"""What a disturbance did to the angles, and how uncertain that is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seamwatch.arrays import Floats, Indices
from seamwatch.pmu.alignment import RATE
from seamwatch.pmu.detector import Disturbance
from seamwatch.pmu.features import LEAST_NOISE_DEGREES

_STEP_BEFORE, _STEP_AFTER = 4, 3
_LONGEST_RISE = 5
_BEFORE = 4 * RATE
_SWING_LEFT = 0.03
"""The part of an oscillation's variance that is left in a tapered mean over a few cycles."""

_MODEL_ERROR = {"step": (0.2, 0.035), "change": (0.1, 0.02)}
"""At each PMU, as a part of its own movement and of the largest."""


@dataclass(frozen=True, eq=False)
class Observed:
    """A change of the PMUs' angles, and the covariance of its error."""

    value: Floats
    covariance: Floats
    signal_to_noise: float

    def whiten(self, columns: Floats) -> Floats:
        """Without the angle common to all, and with errors that are independent and of size 1."""
        return np.asarray(self._whitener @ (columns[1:] - columns[0]))

    @cached_property
    def _whitener(self) -> Floats:
        c = self.covariance
        return np.linalg.inv(np.linalg.cholesky(c[1:, 1:] - c[1:, :1] - c[:1, 1:] + c[0, 0]))


def observe(
    disturbance: Disturbance, channels: Indices, by_load: Floats
) -> tuple[Observed, Observed]:
    """The step at the onset and the settled change. `by_load` is the response to each bus's load.

    A short history cannot give the ambient covariance alone, so half of it has the shape that
    independently wandering loads would cause.
    """
    ambient, before, after = (
        _filled(rows[:, channels])
        for rows in (disturbance.ambient, disturbance.before, disturbance.after)
    )
    # A robust estimate of white noise, from second differences.
    noise = np.median(np.abs(np.diff(_centred(ambient), 2, axis=0)), axis=0) / 0.6745 / 6**0.5
    noise = np.maximum(noise, max(np.median(noise), LEAST_NOISE_DEGREES))

    risen = _rise_ticks(before[-1], after)
    step = after[risen : risen + _STEP_AFTER].mean(axis=0) - before[-_STEP_BEFORE:].mean(axis=0)
    step_noise = (
        np.diag(noise**2) + _covariance(np.diff(before[-RATE:], axis=0)) * (len(before) > 2) * 4
    )

    before, settling = before[-_BEFORE:], after[min(RATE // 3, len(after) // 2) :]
    wander = _covariance(ambient if len(disturbance.before) == len(ambient) else before)
    by_load = by_load - by_load.mean(axis=0)
    shape = by_load @ by_load.T
    wander += shape * np.trace(wander) / max(np.trace(shape), 1e-30)
    swing = _covariance(settling) * max(_SWING_LEFT, min(1.0, (RATE / len(settling)) ** 2))
    change = _tapered_mean(settling) - _tapered_mean(before)
    return _observed(step, step_noise, "step"), _observed(
        change, wander / 2 + swing + np.diag(noise**2) / 10, "change"
    )


def _rise_ticks(last_before: Floats, after: Floats) -> int:
    """A PMU's filter, or a low rate, spreads a step over a few ticks."""
    strides = np.linalg.norm(
        np.diff(_centred(np.vstack([last_before, after[:_LONGEST_RISE]])), axis=0), axis=1
    )
    peak = int(strides.argmax())
    return peak + int(np.append(strides[peak + 1 :] < strides[peak] * 0.7, True).argmax())


def _observed(value: Floats, noise: Floats, view: str) -> Observed:
    moved, (own, largest) = np.abs(value - np.median(value)), _MODEL_ERROR[view]
    model_error = np.diag((own * moved) ** 2 + (largest * moved.max()) ** 2)
    return Observed(value, noise + model_error, float(np.sort(moved / np.diag(noise) ** 0.5)[-2]))


def _filled(rows: Floats) -> Floats:
    rows, ticks = rows.copy(), np.arange(len(rows))
    for column in np.flatnonzero(np.isnan(rows).any(axis=0)):
        known = np.isfinite(rows[:, column])
        rows[:, column] = np.interp(ticks, ticks[known], rows[known, column])
    return rows


def _centred(rows: Floats) -> Floats:
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


def _covariance(rows: Floats) -> Floats:
    moved = _centred(rows) - _centred(rows).mean(axis=0) if len(rows) else rows
    return np.asarray(moved.T @ moved / max(len(rows), 1))


def _tapered_mean(rows: Floats) -> Floats:
    return np.asarray(np.average(rows, axis=0, weights=np.hanning(len(rows) + 2)[1:-1]))
