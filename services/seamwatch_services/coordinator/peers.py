"""The services that the coordinator calls, and the parts that each provides."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from seamwatch.findings import Goal, Method
from seamwatch.v1 import (
    analyzer_pb2,
    analyzer_pb2_grpc,
    optimizer_pb2,
    optimizer_pb2_grpc,
    pruner_pb2,
    pruner_pb2_grpc,
    topology_pb2,
    topology_pb2_grpc,
)
from seamwatch.v1.coordinator_pb2 import Assessment
from seamwatch.v1.grid_pb2 import Change, Revision
from seamwatch.wire.channels import connect
from seamwatch.wire.messages import encode, enum_number
from seamwatch_services.coordinator.deadline import Race
from seamwatch_services.runtime.settings import Settings

_DEADLINE_SECONDS = 900
_HEALTH_SECONDS = 1


@dataclass(frozen=True)
class Question:
    """A state to assess: a revision, and for a what-if the changes to suppose on top of it."""

    revision: Revision
    supposed: Sequence[Change] = ()
    is_live: bool = True

    @property
    def fields(self) -> dict[str, Any]:
        return {"revision": self.revision.number, "supposed": self.supposed}


@dataclass(frozen=True)
class Peer:
    """`ask` starts a call for a question, which can be cancelled, and `read` gives its updates.

    `parts` are those that it always sends, and `last` is what is missing if it fails after them.
    """

    name: str
    channel: grpc.Channel
    parts: tuple[str, ...]
    ask: Callable[[Question], Any]
    read: Callable[[Any], Iterator[Assessment]]
    last: str = ""

    def is_up(self) -> bool:
        try:
            request = health_pb2.HealthCheckRequest()
            answer = health_pb2_grpc.HealthStub(self.channel).Check(
                request, timeout=_HEALTH_SECONDS
            )
        except grpc.RpcError:
            return False
        return bool(answer.status == health_pb2.HealthCheckResponse.SERVING)


def connect_peers(settings: Settings) -> list[Peer]:
    """The topology service comes first."""
    return [each(settings) for each in (_topology, _analyzer, _pruner, _optimizer)]


def _topology(settings: Settings) -> Peer:
    channel = connect(address := settings.addresses["topology"], settings.tls)
    start = topology_pb2_grpc.TopologyServiceStub(channel).GetConnectivity.future

    def ask(question: Question) -> Any:
        return start(topology_pb2.GetConnectivityRequest(**question.fields), _DEADLINE_SECONDS)

    def read(call: Any) -> Iterator[Assessment]:
        answer = call.result()
        seconds = {"connectivity": answer.seconds}
        yield Assessment(case=answer.case, connectivity=answer.connectivity, seconds=seconds)

    return Peer(f"the topology service at {address}", channel, ("connectivity",), ask, read)


def _analyzer(settings: Settings) -> Peer:
    channel = connect(address := settings.addresses["analyzer"], settings.tls)
    start = analyzer_pb2_grpc.AnalyzerServiceStub(channel).TraceCutsets

    def ask(question: Question) -> Any:
        return start(analyzer_pb2.TraceCutsetsRequest(**question.fields), _DEADLINE_SECONDS)

    def read(call: Any) -> Iterator[Assessment]:
        for answer in call:
            part = "cascades" if answer.HasField("cascades") else "cutsets"
            found = {"cutsets": answer.cutsets, part: getattr(answer, part)}
            yield Assessment(**found, seconds={part: answer.seconds})

    return Peer(f"the analyzer at {address}", channel, ("cutsets", "cascades"), ask, read)


def _pruner(settings: Settings) -> Peer:
    channel = connect(address := settings.addresses["pruner"], settings.tls)
    start = pruner_pb2_grpc.PrunerServiceStub(channel).ScreenOutages

    def ask(question: Question) -> Any:
        changes = question.supposed or question.revision.changes
        request = pruner_pb2.ScreenOutagesRequest(
            **question.fields, changes=changes, by_region=bool(settings.tls)
        )
        return start(request, _DEADLINE_SECONDS)

    def read(call: Any) -> Iterator[Assessment]:
        for answer in call:
            part = answer.WhichOneof("part")
            seconds = {} if part == "progress" else {part: answer.seconds}
            found = {part: getattr(answer, part), "region_pairs": answer.region_pairs}
            yield Assessment(**found, seconds=seconds)

    return Peer(f"the pruner at {address}", channel, ("n1", "n2"), ask, read, "contingencies")


def _optimizer(settings: Settings) -> Peer:
    channel = connect(address := settings.addresses["optimizer"], settings.tls)
    start = optimizer_pb2_grpc.OptimizerServiceStub(channel).FindAction.future

    def ask(question: Question) -> Race:
        def solve(method: Method, goal: Goal) -> Any:
            number: Any = enum_number(optimizer_pb2.Method.DESCRIPTOR, method)
            request = optimizer_pb2.FindActionRequest(
                **question.fields, method=number, goal=encode(goal, optimizer_pb2.Goal)
            )
            return start(request, (goal.time_limit_seconds or 0) + _DEADLINE_SECONDS)

        return Race(solve, settings.method, settings.goal, settings.dispatch_seconds)

    return Peer(f"the optimizer at {address}", channel, ("action",), ask, iter, "ica")
