"""The angles around the last disturbances, for an operator to judge them by."""

from datetime import datetime

import numpy as np

from seamwatch.arrays import Floats
from seamwatch.errors import NotFoundError
from seamwatch.findings import Trace, Traces
from seamwatch.pmu.alignment import RATE
from seamwatch.pmu.detector import Disturbance

_MOST_KEPT = 32
_SHOWN_BEFORE = 2 * RATE
_SAME_SECONDS = 0.1


class RecentTraces:
    def __init__(self) -> None:
        self._kept: dict[float, tuple[list[int], int, Floats]] = {}

    def keep(self, buses: tuple[int, ...], disturbance: Disturbance) -> None:
        measured = disturbance.measured
        if not measured.any():
            return
        before = disturbance.before[-_SHOWN_BEFORE:, measured]
        angles = np.vstack([before, disturbance.after[:, measured]]) - np.nanmean(before, axis=0)
        heard = np.isfinite(angles).any(axis=1)
        angles[heard] -= np.nanmedian(angles[heard], axis=1, keepdims=True)
        kept = np.array(buses)[measured].tolist(), len(before), angles
        self._kept = dict(list({**self._kept, disturbance.seconds: kept}.items())[-_MOST_KEPT:])

    def near(self, time: datetime) -> Traces:
        for seconds, (buses, onset, angles) in self._kept.items():
            if abs(seconds - time.timestamp()) < _SAME_SECONDS:
                order = np.argsort(-np.nanmax(np.abs(angles), axis=0), kind="stable").tolist()
                traces = (Trace(buses[each], tuple(angles[:, each].tolist())) for each in order)
                times = (np.arange(len(angles)) - onset) / RATE
                return Traces(tuple(times.tolist()), tuple(traces))
        raise NotFoundError("the detector holds no angles from that time")
