import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta

import grpc

from seamwatch import limits
from seamwatch.errors import BusyError, InputError
from seamwatch.findings import PARTS, Assessment
from seamwatch.grid.changes import Change
from seamwatch.v1 import coordinator_pb2, coordinator_pb2_grpc
from seamwatch.wire.assessments import AssessmentUpdate, encode_assessment
from seamwatch.wire.messages import decode
from seamwatch_services.access.grant_store import RemoteGrantStore
from seamwatch_services.coordinator.action_loop import ActionLoop
from seamwatch_services.coordinator.archiver import Archiver
from seamwatch_services.coordinator.deadband import DeadbandCheck
from seamwatch_services.coordinator.follower import Follower, State
from seamwatch_services.coordinator.monitor import PeerMonitor
from seamwatch_services.coordinator.part_loop import PartLoop
from seamwatch_services.coordinator.peers import Peers
from seamwatch_services.coordinator.publisher import Publisher
from seamwatch_services.coordinator.results import PartResult
from seamwatch_services.coordinator.what_if import assess_aside, with_difference, with_n3
from seamwatch_services.runtime.grids import GridSource
from seamwatch_services.runtime.server import Service, cancellation
from seamwatch_services.runtime.settings import Settings
from seamwatch_services.store.archive import Archive
from seamwatch_services.store.database import open_database
from seamwatch_services.store.lease import Lease

_PAGE, _LARGEST_PAGE = 100, 1000
_MOST_ASIDE = 8


@contextmanager
def start(settings: Settings) -> Iterator[Service]:
    engine = open_database(settings.store)
    with ExitStack() as stack:
        stack.callback(engine.dispose)
        peers, archive = stack.enter_context(Peers(settings)), Archive(engine)
        keep, topology = timedelta(days=settings.keep_days), peers.channels["topology"]
        archiver = Archiver(Lease(engine), archive, DeadbandCheck(peers), keep)
        stack.callback(archiver.close)

        def note_result(result: PartResult) -> None:
            archiver.note_result(result)
            if result.part == "n1" and result.value:
                action_loop.note_overloads(result)

        publisher = Publisher(note_result, archiver.note_published)
        stack.callback(publisher.close)
        # N-1 is woken first, since the pruner's other parts give way to it once it has begun.
        parts = sorted(PARTS.keys() - {"action"}, key=lambda part: (part != "n1", part))
        action_loop = ActionLoop(peers, publisher, settings.goal.ac)
        loops = [*(PartLoop(part, peers, publisher) for part in parts), action_loop]
        for loop in loops:
            stack.callback(loop.close)

        def advance(state: State | None) -> None:
            publisher.advance(state)
            for loop in loops:
                loop.advance(state)

        follower = stack.enter_context(closing(Follower(topology, GridSource(settings), advance)))
        stack.callback(PeerMonitor(peers, publisher, follower).close)
        yield Service(
            "seamwatch.v1.CoordinatorService",
            Coordinator(publisher, peers, archive),
            coordinator_pb2_grpc.add_CoordinatorServiceServicer_to_server,
            grant_store=RemoteGrantStore(topology),
        )


class Coordinator(coordinator_pb2_grpc.CoordinatorServiceServicer):
    def __init__(self, publisher: Publisher, peers: Peers, archive: Archive) -> None:
        self._publisher, self._peers, self._archive = publisher, peers, archive
        self._places = threading.Semaphore(_MOST_ASIDE)

    def GetAssessment(
        self, request: coordinator_pb2.GetAssessmentRequest, context: grpc.ServicerContext
    ) -> coordinator_pb2.GetAssessmentResponse:
        if request.revision < 0:
            raise InputError(f"revision {request.revision} is negative")
        if not request.revision:
            found = self._publisher.current()
        elif (filed := self._archive.assessment(request.revision)) and filed.complete:
            found = decode(filed, Assessment)
        else:
            found = self._aside(request.revision, (), context)
        return coordinator_pb2.GetAssessmentResponse(assessment=encode_assessment(found))

    def WatchAssessments(  # type: ignore[override]  # its rule makes each reader's messages
        self, request: coordinator_pb2.WatchAssessmentsRequest, context: grpc.ServicerContext
    ) -> Iterator[AssessmentUpdate]:
        return self._publisher.watch(context.is_active)

    def WhatIf(
        self, request: coordinator_pb2.WhatIfRequest, context: grpc.ServicerContext
    ) -> coordinator_pb2.WhatIfResponse:
        if not (request.supposed or request.n3):
            raise InputError("a what-if needs at least one change")
        limits.require_within(len(request.supposed), limits.BATCH_CHANGES, "changes in a batch")
        supposed = [decode(each, Change) for each in request.supposed]
        found = self._aside(0, supposed, context, request.n3)
        return coordinator_pb2.WhatIfResponse(assessment=encode_assessment(found))

    def ListAssessments(
        self, request: coordinator_pb2.ListAssessmentsRequest, context: grpc.ServicerContext
    ) -> coordinator_pb2.ListAssessmentsResponse:
        if not 0 <= request.page_size <= _LARGEST_PAGE:
            raise InputError(f"give a page size up to {_LARGEST_PAGE}")
        found = self._archive.outlines(request.before_revision, request.page_size or _PAGE)
        return coordinator_pb2.ListAssessmentsResponse(assessments=found)

    def ListAlarms(
        self, request: coordinator_pb2.ListAlarmsRequest, context: grpc.ServicerContext
    ) -> coordinator_pb2.ListAlarmsResponse:
        return coordinator_pb2.ListAlarmsResponse(alarms=self._archive.alarms())

    def AcknowledgeAlarm(
        self, request: coordinator_pb2.AcknowledgeAlarmRequest, context: grpc.ServicerContext
    ) -> coordinator_pb2.AcknowledgeAlarmResponse:
        limits.require_within(len(request.source), limits.NAME_CHARACTERS, "characters in a name")
        self._archive.acknowledge(request.id, request.source)
        return coordinator_pb2.AcknowledgeAlarmResponse()

    def _aside(
        self,
        revision: int,
        supposed: Sequence[Change],
        context: grpc.ServicerContext,
        n3: bool = False,
    ) -> Assessment:
        """They take their cores from the live assessment, so only a few run at once."""
        if not self._places.acquire(blocking=False):
            raise BusyError(f"{_MOST_ASIDE} other states are being assessed; try again soon")
        try:
            ended = cancellation(context)
            found = assess_aside(self._peers, revision, supposed, ended)
            if n3:
                found = with_n3(self._peers, found, ended)
            if not supposed:
                return found
            return with_difference(self._peers, found, self._publisher.current, ended)
        finally:
            self._places.release()
