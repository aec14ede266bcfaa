"""Serving parts of an assessment, by the library's own definitions."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import grpc

from seamwatch.assessment import PartContext, run_part
from seamwatch.contingency.double import PairOptions
from seamwatch.contingency.screen import Priority
from seamwatch.contingency.stress import with_limits_lowered, with_voltages_narrowed
from seamwatch.errors import InputError
from seamwatch.findings import PARTS, Assessment, CaseSize, Progress, RegionPairs
from seamwatch.findings.parts import STUDIES
from seamwatch.grid.changes import Change
from seamwatch.grid.model import Grid
from seamwatch.memo import memoized
from seamwatch.regions.ownership import regions_of
from seamwatch.v1 import coordinator_pb2, grid_pb2, part_pb2, part_pb2_grpc
from seamwatch.wire.messages import decode, encode
from seamwatch_services.runtime.server import Service, cancellation
from seamwatch_services.runtime.streaming import Send, streamed

GridAt = Callable[[int, Sequence[grid_pb2.Change]], tuple[int, Grid]]
ContextFor = Callable[[str, Grid, threading.Event], AbstractContextManager[PartContext]]
"""How a service runs a part on a grid, until an event says that the caller has gone."""

_MOST_CHANGES_READ = 1000
_PROGRESS_SECONDS = 0.25


class PartServer(part_pb2_grpc.PartServiceServicer):
    def __init__(self, service: str, grid_at: GridAt, context_for: ContextFor) -> None:
        self._parts = [name for name, part in (PARTS | STUDIES).items() if part.service == service]
        self._grid_at, self._context_for = grid_at, context_for

    @property
    def service(self) -> Service:
        register = part_pb2_grpc.add_PartServiceServicer_to_server
        return Service("seamwatch.v1.PartService", self, register)

    def AssessPart(
        self, request: part_pb2.AssessPartRequest, context: grpc.ServicerContext
    ) -> Iterator[part_pb2.AssessPartResponse]:
        if request.part not in self._parts:
            raise InputError(f"this service has only the parts {', '.join(self._parts)}")
        return self.assess(request, cancellation(context))

    def assess(
        self, request: part_pb2.AssessPartRequest, ended: threading.Event
    ) -> Iterator[part_pb2.AssessPartResponse]:
        revision, grid = self._grid_at(request.revision, request.supposed)
        grid = _lowered(grid, request.part, request.deadband) if request.deadband else grid
        for found in streamed(partial(self._run, request, grid, ended), ended):
            result = encode(found, coordinator_pb2.Assessment)
            yield part_pb2.AssessPartResponse(revision=revision, result=result)

    def _run(
        self, request: part_pb2.AssessPartRequest, grid: Grid, ended: threading.Event, send: Send
    ) -> None:
        part, by_region, told = request.part, list[RegionPairs](), time.monotonic()
        changes = [decode(change, Change) for change in request.changes[:_MOST_CHANGES_READ]]

        def on_progress(progress: Progress) -> None:
            """A part that ends at once needs no news."""
            nonlocal told
            if time.monotonic() - told > _PROGRESS_SECONDS:
                told = time.monotonic()
                send(Assessment(progress=progress))

        with self._context_for(part, grid, ended) as context:
            # Lowered limits would spoil what a service keeps from one state to the next.
            context = replace(
                PartContext(context.executor) if request.deadband else context,
                pairs=PairOptions(each_region=by_region.append if request.by_region else None),
                priority=Priority(_regions(grid, changes), on_progress),
                changes=changes,
                known=Assessment(**_known(grid).copy()),
            )
            result, seconds = run_part(part, grid, context)
            _known(grid)[part] = result
        found = Assessment(
            CaseSize.of(grid), seconds={part: seconds}, region_pairs=tuple(by_region)
        )
        send(replace(found, **{part: result}))


def _known(grid: Grid) -> dict[str, Any]:
    """What this service has found for one state, by part, for the parts that build on others."""
    return memoized(grid, "parts", dict)


def _lowered(grid: Grid, part: str, share: float) -> Grid:
    grid = with_limits_lowered(grid, share)
    return with_voltages_narrowed(grid, share) if part == "ac_n1" else grid


def _regions(grid: Grid, changes: Sequence[Change]) -> set[str]:
    regions: set[str] = set()
    for change in changes:
        with suppress(InputError):
            regions.update(regions_of(grid, change))
    return regions
