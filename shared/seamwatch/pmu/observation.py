"""What a disturbance did at the PMUs that it moved most, and how uncertain that is."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import helmert, solve_triangular

from seamwatch.arrays import Floats, Indices, indices
from seamwatch.pmu.alignment import RATE
from seamwatch.pmu.ambient import white_noise, without_outliers
from seamwatch.pmu.disturbance import Disturbance
from seamwatch.pmu.edges import Edge, find_edge
from seamwatch.pmu.features import LEAST_NOISE_DEGREES
from seamwatch.pmu.signals import columns_of
from seamwatch.pmu.signatures import SWING_SECONDS

MOST_PMUS = 48

_STEP_BEFORE, _STEP_AFTER = 4, 3
_BEFORE, _LEAST_SETTLING = 4 * RATE, 2 * RATE
_SLIPPED_DEGREES = 180
_SWING_LEFT = 0.03
"""The part of an oscillation's variance that is left in a tapered mean over a few cycles."""


class Views(NamedTuple):
    """Degrees, with a row for each PMU. `voltage` is the step of the magnitude's logarithm, on the
    same scale.
    """

    step: Any
    voltage: Any
    swing: Any
    settled: Any


@dataclass(frozen=True, eq=False)
class Block:
    """Part of what was seen, with the covariance of its ambient error."""

    value: Floats
    noise: Floats
    has_common_angle: bool = True

    def whitener(self, own: float, largest: float) -> Floats:
        """The model errs at each PMU by a share of its `own` movement, and of the `largest`."""
        count = len(self.value)
        moved = np.abs(self.value - np.median(self.value) * self.has_common_angle)
        covariance = self.noise + np.diag((own * moved) ** 2 + (largest * moved.max()) ** 2)
        basis = helmert(count) if self.has_common_angle else np.eye(count)
        factor = np.linalg.cholesky(basis @ covariance @ basis.T)
        return np.asarray(solve_triangular(factor, basis, lower=True))


@dataclass(frozen=True, eq=False)
class Observed:
    """`blocks` are named as in `Views`, but the swing is less the step. Any but the step may be
    missing. `with_voltage` are the places among the PMUs of those that measure a magnitude.
    """

    blocks: dict[str, Block]
    with_voltage: Indices
    edge: Edge

    @property
    def has_settled(self) -> bool:
        """Not if the recording ends too soon, or a machine has slipped a pole."""
        settled = self.blocks.get("settled")
        return settled is not None and bool(np.ptp(settled.value) < _SLIPPED_DEGREES)

    def whitening(self, error: tuple[float, float], voltages: bool) -> "Whitening":
        names = [name for name in self.blocks if voltages or name != "voltage"]
        return Whitening(self, {name: self.blocks[name].whitener(*error) for name in names})


class Whitening:
    """To errors that are independent and of size 1. `block` says which each row is from."""

    def __init__(self, seen: Observed, matrices: dict[str, Floats]) -> None:
        self._matrices, self._with_voltage = matrices, seen.with_voltage
        self.block = np.repeat(np.arange(len(matrices)), [len(m) for m in matrices.values()])
        self.value = np.concatenate([m @ seen.blocks[name].value for name, m in matrices.items()])

    def __call__(self, views: Views) -> Floats:
        def part(name: str) -> Any:
            if name == "voltage":
                return views.voltage[self._with_voltage]
            return views.swing - views.step if name == "swing" else getattr(views, name)

        return np.concatenate([matrix @ part(name) for name, matrix in self._matrices.items()])


def most_moved(angles: Disturbance) -> Indices:
    """Columns, in order."""
    ambient, moved = angles.ambient, angles.after[: RATE // 2] - angles.before[-RATE // 5 :].mean(0)
    moved -= np.median(moved, axis=1, keepdims=True)
    score = np.abs(moved[: RATE // 5]).mean(axis=0) + np.abs(moved).mean(axis=0) / 2
    score /= white_noise(ambient, LEAST_NOISE_DEGREES)
    return indices(np.sort(np.argsort(-score, kind="stable")[:MOST_PMUS]))


def observe(disturbance: Disturbance, by_load: Floats) -> Observed:
    """It has angles and voltages, with no gaps. `by_load` is the response to each bus's load."""
    signals, split = disturbance.signals, len(disturbance.ambient)
    angles, voltages = columns_of(signals, "angle"), columns_of(signals, "voltage")
    rows = np.vstack([disturbance.ambient, disturbance.after])
    level = np.median(rows[split - RATE : split, voltages], axis=0)
    rows[:, voltages] = np.degrees(np.log(np.maximum(rows[:, voltages] / level, 1e-3)))
    rows[:, angles] -= np.median(rows[:, angles], axis=1, keepdims=True)
    noise = np.empty(len(signals))
    for kind in (each for each in (angles, voltages) if len(each)):
        noise[kind] = white_noise(rows[:split, kind], LEAST_NOISE_DEGREES)
    edge = find_edge(rows / noise, split)
    by_load = by_load - by_load.mean(axis=0)
    shape = by_load @ by_load.T
    shape /= max(np.trace(shape), 1e-30)

    step = _step_weights(edge, len(rows))
    blocks = {"step": _block(rows[:, angles], step, edge, noise[angles], shape)}
    if len(voltages):
        seen = _block(rows[:, voltages], step, edge, noise[voltages], None)
        blocks["voltage"] = Block(seen.value, seen.noise, has_common_angle=False)
    if not edge.is_fault and len(rows) - edge.end >= 2 * SWING_SECONDS * RATE:
        swing = _swing_weights(edge, step)
        blocks["swing"] = _block(rows[:, angles], swing, edge, noise[angles], shape)
    if len(rows) - edge.end >= _LEAST_SETTLING:
        calm = split - len(disturbance.before)
        blocks["settled"] = _settled(
            rows[calm:, angles], edge.moved_by(-calm), noise[angles], shape
        )
    buses = [signals[column].bus for column in angles]
    return Observed(blocks, indices([buses.index(signals[n].bus) for n in voltages]), edge)


def _step_weights(edge: Edge, count: int) -> Floats:
    weights = np.zeros(count)
    weights[edge.start - _STEP_BEFORE : edge.start] = -1 / _STEP_BEFORE
    after = weights[edge.end : edge.end + _STEP_AFTER + 2 * edge.is_fault]
    after[:] = 1 / len(after)
    if edge.is_fault and len(after) > 1:
        # The fault has set the rotors turning, so their paths are followed back to its middle.
        ticks = np.arange(len(after)) + (edge.end - edge.start + 1) / 2
        after[:] = np.linalg.pinv(np.column_stack([np.ones(len(after)), ticks]))[0]
    return weights


def _swing_weights(edge: Edge, step: Floats) -> Floats:
    """Of the swing less the step. The last row stands for all later ones."""
    ticks = np.arange(min(len(step) - edge.end, round(6 * SWING_SECONDS * RATE)))
    left = np.exp(-(ticks + (edge.end - edge.start) / 2) / (SWING_SECONDS * RATE))
    weights = -step.clip(0) * left[0]
    weights[edge.end + ticks] += left - np.append(left[1:], 0)
    return np.asarray(weights)


def _block(rows: Floats, weights: Floats, edge: Edge, noise: Floats, shape: Floats | None) -> Block:
    """The error's covariance is that of the same weights, slid over the rows before the event."""
    used = np.flatnonzero(weights)
    taps = weights[used[0] : used[-1] + 1]
    if shape is not None:
        rows = rows - rows.mean(axis=1, keepdims=True)
    runs = np.lib.stride_tricks.sliding_window_view(rows[: edge.start], len(taps), axis=0)
    samples = runs[::-2] @ taps
    usual, recent = without_outliers(samples), samples[: RATE // 2]
    covariance = (usual.T @ usual / len(usual)) * 0.8 + (recent.T @ recent / len(recent)) * 0.2
    white = noise**2 * (taps**2).sum()
    swinging = max(np.trace(covariance) - white.sum(), 0)
    # The rows are too few to have shown every way in which the ambient can move.
    covariance += np.diag(0.3 * white + 0.005 * np.diag(covariance))
    if shape is not None:
        covariance += 0.1 * swinging * shape
    if edge.is_fault:
        # The fault has already turned the rotors and weakened the fields.
        during = rows[edge.start : edge.end] - rows[edge.start - 1]
        covariance += 0.2 * _covariance(rows[edge.end : edge.end + RATE]) + 0.01 * during.T @ during
    return Block(weights @ rows, covariance)


def _settled(rows: Floats, edge: Edge, noise: Floats, shape: Floats) -> Block:
    """A short history cannot give the slow swings' covariance alone, so half of it has the shape
    that independently wandering loads would cause.
    """
    rows = rows - rows.mean(axis=1, keepdims=True)
    calm, settling = rows[: max(edge.start, 1)], rows[edge.end + RATE // 3 :]
    wander = _covariance(calm)
    wander += shape * np.trace(wander)
    swing = _covariance(settling) * max(_SWING_LEFT, (RATE / len(settling)) ** 2)
    change = _tapered_mean(settling) - _tapered_mean(calm[-_BEFORE:])
    return Block(change, wander + swing + np.diag(noise**2) / 10)


def _covariance(rows: Floats) -> Floats:
    moved = rows - rows.mean(axis=0)
    return np.asarray(moved.T @ moved / len(rows))


def _tapered_mean(rows: Floats) -> Floats:
    return np.asarray(np.average(rows, axis=0, weights=np.hanning(len(rows) + 2)[1:-1]))
