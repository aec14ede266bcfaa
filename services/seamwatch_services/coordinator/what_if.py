"""An assessment of a state that might be, or once was. It is neither published nor stored."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from typing import get_args

from seamwatch.errors import CancelledError, NoCaseError, NotFoundError
from seamwatch.findings import Assessment, Part, Revision, compare
from seamwatch.grid.changes import Change
from seamwatch.v1 import topology_pb2, topology_pb2_grpc
from seamwatch.wire.assessments import merged
from seamwatch.wire.messages import decode
from seamwatch.wire.status import calling
from seamwatch_services.coordinator.follower import State
from seamwatch_services.coordinator.peers import Peers, Question
from seamwatch_services.coordinator.results import PartResult, PartResults, parts_for

_TIMEOUT_SECONDS, _POLL_SECONDS = 60, 0.1


def assess_aside(
    peers: Peers, revision: int, supposed: Sequence[Change], ended: threading.Event
) -> Assessment:
    """`ended` is set when the caller has gone."""
    question = Question(State.first(_entry(peers, revision)), supposed)
    results = PartResults(question.state, supposed)
    # Asked first and alone, so that a change that cannot apply is one error.
    first, *others = parts_for(question.switched)
    call, started = peers.ask(first, question), time.monotonic()
    results.record(PartResult(first, question.state, call.result(), started))
    if call.error:
        raise call.error
    for result in run_parts(peers, others, question, ended):
        results.record(result)
    return results.assessment()


def with_difference(
    peers: Peers, found: Assessment, live: Callable[[], Assessment], ended: threading.Event
) -> Assessment:
    """A what-if, with what it changed from the state that it was supposed on.

    Under a feed the live parts are of several states, whose loads would show as changes. The
    state is then assessed afresh.
    """
    assert found.revision
    with suppress(NoCaseError):
        if _is_wholly_of(current := live(), found.revision.number):
            return replace(found, difference=compare(current, found))
    question = Question(State.first(found.revision), ())
    results = PartResults(question.state, ())
    for result in run_parts(peers, get_args(Part), question, ended):
        results.record(result)
    return replace(found, difference=compare(results.assessment(), found))


def with_n3(peers: Peers, found: Assessment, ended: threading.Event) -> Assessment:
    assert found.revision
    question = Question(State.first(found.revision), found.supposed)
    (result,) = run_parts(peers, ["n3"], question, ended)
    return merged(found, result.found)


def _is_wholly_of(found: Assessment, revision: int) -> bool:
    statuses = (found.parts.get(part) for part in get_args(Part))
    return not found.stale and all(each and each.revision == revision for each in statuses)


def run_parts(
    peers: Peers, parts: Iterable[str], question: Question, ended: threading.Event
) -> list[PartResult]:
    """All at once, until they are done or `ended` is set."""
    started, calls = time.monotonic(), {part: peers.ask(part, question) for part in parts}

    def finish(part: str) -> PartResult:
        found = calls[part].result()
        arrived = dict.fromkeys(found.seconds, time.monotonic() - started)
        return PartResult(part, question.state, replace(found, arrived_seconds=arrived), started)

    with ThreadPoolExecutor(len(calls)) as pool:
        running = [pool.submit(finish, part) for part in calls]
        while wait(running, _POLL_SECONDS).not_done:
            if ended.is_set():
                for call in calls.values():
                    call.cancel()
                raise CancelledError("the call has ended")
    return [each.result() for each in running]


def _entry(peers: Peers, revision: int) -> Revision:
    with calling(peers.name("topology")):
        stub = topology_pb2_grpc.TopologyServiceStub(peers.channels["topology"])
        token = str(revision + 1) if revision else ""
        request = topology_pb2.ListRevisionsRequest(page_size=1, page_token=token)
        page = stub.ListRevisions(request, _TIMEOUT_SECONDS)
    if not page.revisions:
        raise NoCaseError("no case has been loaded")
    if revision > page.revisions[0].number:
        raise NotFoundError(f"there is no revision {revision}")
    entry: Revision = decode(page.revisions[0], Revision)
    return entry
