"""Answers to readers who see only a part. None changes the message that it is given."""

import functools
import threading
from typing import Any

from seamwatch.findings import Alarm, Assessment, Flows, PmuStatus, RegionPairs, Revision, Traces
from seamwatch.v1 import coordinator_pb2, grid_pb2
from seamwatch.wire.messages import decode, decode_grid, encode, encode_grid
from seamwatch_services.access.checks import Visit
from seamwatch_services.access.sight import Sight
from seamwatch_services.access.veil import Veil


def as_it_is(visit: Visit, request: Any, answer: Any) -> Any:
    """For an answer that holds only the caller's own, or nothing."""
    return answer


def grid(visit: Visit, request: Any, answer: Any) -> Any:
    shown = Veil(visit.sight, decode_grid(answer.grid, trusted=True)).grid
    return type(answer)(revision=answer.revision, grid=encode_grid(shown))


def flows(visit: Visit, request: Any, answer: Any) -> Any:
    shown = visit.veil(answer.model_revision).flows(decode(answer.flows, Flows))
    revisions = {"revision": answer.revision, "model_revision": answer.model_revision}
    return type(answer)(**revisions, flows=encode(shown, type(answer.flows)))


def written(visit: Visit, request: Any, answer: Any) -> Any:
    """Its own changes, and any evidence that they settled."""
    if not any(change.HasField("evidence") for change in answer.revision.changes):
        return answer
    return type(answer)(revision=_revision(visit, answer.revision))


def followed(visit: Visit, request: Any, answer: Any) -> Any:
    shown = _revision(visit, answer.revision) if answer.HasField("revision") else None
    return type(answer)(revision=shown, latest_revision=answer.latest_revision)


def timeline(visit: Visit, request: Any, answer: Any) -> Any:
    """In one branch's or region's timeline, even an empty entry would tell of a change."""
    shown = [_revision(visit, each) for each in answer.revisions]
    if request.branch or request.region:
        shown = [each for each in shown if each.changes or each.HasField("case_name")]
    return type(answer)(revisions=shown, next_page_token=answer.next_page_token)


def assessment(visit: Visit, request: Any, answer: Any) -> Any:
    return type(answer)(assessment=_assessment(visit, answer.assessment))


def assessments(visit: Visit, request: Any, answer: Any) -> Any:
    return type(answer)(assessments=[_assessment(visit, each) for each in answer.assessments])


def update(visit: Visit, request: Any, answer: Any) -> Any:
    if not answer.HasField("update"):
        return type(answer)()
    shown = _recent_update(answer.update.SerializeToString(deterministic=True)).shown(visit)
    return type(answer)(update=shown, restart=answer.restart)


def alarms(visit: Visit, request: Any, answer: Any) -> Any:
    veil, shown = functools.cache(visit.veil), type(answer)()
    for each in answer.alarms:
        if found := veil(each.cause.model_revision).alarm(decode(each, Alarm)):
            shown.alarms.append(encode(found, type(each)))
    return shown


def grants(visit: Visit, request: Any, answer: Any) -> Any:
    name, own = visit.reader.name, visit.sight.own
    return type(answer)(grants=[g for g in answer.grants if g.owner in own or g.grantee == name])


def pmu_status(visit: Visit, request: Any, answer: Any) -> Any:
    shown = visit.veil(0).pmu_status(decode(answer.status, PmuStatus))
    return type(answer)(status=encode(shown, type(answer.status)))


def traces(visit: Visit, request: Any, answer: Any) -> Any:
    shown = visit.veil(0).traces(decode(answer.traces, Traces))
    return type(answer)(traces=encode(shown, type(answer.traces)))


def _revision(visit: Visit, message: grid_pb2.Revision) -> grid_pb2.Revision:
    shown = visit.veil(message.model_revision).revision(decode(message, Revision))
    return encode(shown, grid_pb2.Revision)


def _assessment(visit: Visit, message: coordinator_pb2.Assessment) -> coordinator_pb2.Assessment:
    return _veiled(visit, *_decoded(message))


def _decoded(message: coordinator_pb2.Assessment) -> tuple[Assessment, list[RegionPairs]]:
    return decode(message, Assessment), [decode(each, RegionPairs) for each in message.region_pairs]


def _veiled(
    visit: Visit, found: Assessment, by_region: list[RegionPairs]
) -> coordinator_pb2.Assessment:
    veil = visit.veil(found.revision.model_revision if found.revision else 0)
    return encode(veil.assessment(found, by_region), coordinator_pb2.Assessment)


class _Update:
    """One update, decoded once for all of its watchers, and filtered once for each reader."""

    def __init__(self, sent: bytes) -> None:
        self._sent, self._lock = sent, threading.Lock()
        self._shown: dict[Sight, coordinator_pb2.Assessment] = {}

    @functools.cached_property
    def _whole(self) -> tuple[Assessment, list[RegionPairs]]:
        return _decoded(coordinator_pb2.Assessment.FromString(self._sent))

    def shown(self, visit: Visit) -> coordinator_pb2.Assessment:
        with self._lock:
            if visit.sight not in self._shown:
                self._shown[visit.sight] = _veiled(visit, *self._whole)
            return self._shown[visit.sight]


_recent_update = functools.lru_cache(maxsize=16)(_Update)
