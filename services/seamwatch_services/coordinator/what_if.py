"""An assessment of a state that might be, or once was. It is neither posted nor stored."""

import threading
from collections.abc import Sequence

from seamwatch.errors import CancelledError, NoCaseError, NotFoundError
from seamwatch.v1 import topology_pb2, topology_pb2_grpc
from seamwatch.v1.coordinator_pb2 import Assessment
from seamwatch.v1.grid_pb2 import Change
from seamwatch.wire.status import calling
from seamwatch_services.coordinator.board import merged
from seamwatch_services.coordinator.peers import Peer, Question
from seamwatch_services.coordinator.round import Round

_TIMEOUT_SECONDS = 60


def assess_aside(
    peers: list[Peer], revision: int, supposed: Sequence[Change], ended: threading.Event
) -> Assessment:
    """`ended` is set when the caller has gone, and is set here once the answer is whole."""
    topology = peers[0]
    with calling(topology.name):
        stub = topology_pb2_grpc.TopologyServiceStub(topology.channel)
        token = str(revision + 1) if revision else ""
        request = topology_pb2.ListRevisionsRequest(page_size=1, page_token=token)
        page = stub.ListRevisions(request, _TIMEOUT_SECONDS)
        if not page.revisions:
            raise NoCaseError("no case has been loaded")
        if revision > page.revisions[0].number:
            raise NotFoundError(f"there is no revision {revision}")
        question = Question(page.revisions[0], supposed, is_live=False)
        # Asked first and alone, so that a change that cannot apply is one error.
        updates = list(topology.read(topology.ask(question)))

    def post(update: Assessment) -> None:
        updates.append(update)
        if update.complete:
            ended.set()

    asked = Round(question, peers[1:], post)
    ended.wait()
    asked.cancel()
    if not updates[-1].complete:
        raise CancelledError("the call has ended")
    return merged([*updates, Assessment(revision=question.revision, supposed=supposed)])
