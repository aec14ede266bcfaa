"""The services that the coordinator calls, and one call for one part."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from seamwatch.errors import SeamwatchError, UnreachableError
from seamwatch.findings import PARTS, Action, Assessment, Goal, Method
from seamwatch.findings.parts import STUDIES
from seamwatch.grid.changes import Change
from seamwatch.v1 import optimizer_pb2, optimizer_pb2_grpc, part_pb2, part_pb2_grpc
from seamwatch.wire.assessments import decode_for_relay, merged
from seamwatch.wire.channels import connect
from seamwatch.wire.messages import encode, encode_changes, enum_number
from seamwatch.wire.status import calling
from seamwatch_services.coordinator.deadline import DispatchSolves
from seamwatch_services.coordinator.follower import State
from seamwatch_services.runtime.settings import Settings

_DEADLINE_SECONDS = 900


@dataclass(frozen=True)
class Question:
    """A state to assess, with any changes `supposed` on top, and its limits lower by `deadband`.

    `standing` is the action for an earlier state with the same topology. An action is sought in DC,
    unless `in_ac`.
    """

    state: State
    supposed: Sequence[Change] = ()
    deadband: float = 0.0
    standing: Action | None = None
    in_ac: bool = False

    @property
    def switched(self) -> Sequence[Change]:
        return self.supposed or self.state.switching.changes

    @property
    def fields(self) -> dict[str, Any]:
        return {"revision": self.state.revision.number, "supposed": encode_changes(self.supposed)}


class PartCall:
    """`error` is why it failed, once it has."""

    def __init__(self, part: str, peer: str, call: Any) -> None:
        self._part, self._peer, self._call = part, peer, call
        self.error: SeamwatchError | None = None

    def cancel(self) -> None:
        self._call.cancel()

    @property
    def may_succeed_later(self) -> bool:
        return isinstance(self.error, UnreachableError)

    @property
    def has_ac_data(self) -> bool:
        """As the optimizer has answered."""
        return bool(self._call.has_ac_data)

    def result(self, on_interim: Callable[[Assessment], None] = lambda _: None) -> Assessment:
        """The part alone, or why it is `missing`. Progress and an early action come before it."""
        found = Assessment()
        try:
            with calling(self._peer):
                for update in self._updates():
                    found = merged(found, update)
                    if update.progress or update.action:
                        on_interim(found)
        except SeamwatchError as error:
            self.error = error
            found = replace(found, missing={"ica" if found.action else self._part: str(error)})
        return replace(found, progress=None)

    def _updates(self) -> Iterator[Assessment]:
        for each in self._call:
            yield decode_for_relay(each if self._part == "action" else each.result)


class Peers(ExitStack):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings
        self.channels = {
            service: self.enter_context(connect(settings.addresses[service], settings.tls))
            for service in dict.fromkeys(part.service for part in PARTS.values())
        }

    def name(self, service: str) -> str:
        noun = "topology service" if service == "topology" else service
        return f"the {noun} at {self._settings.addresses[service]}"

    def ask(self, part: str, question: Question) -> PartCall:
        service = (PARTS | STUDIES)[part].service
        if part == "action":
            return PartCall(part, self.name(service), self._solves(question))
        request = part_pb2.AssessPartRequest(
            **question.fields,
            part=part,
            changes=encode_changes(question.switched),
            by_region=bool(self._settings.tls),
            deadband=question.deadband,
        )
        stub = part_pb2_grpc.PartServiceStub(self.channels[service])
        return PartCall(part, self.name(service), stub.AssessPart(request, _DEADLINE_SECONDS))

    def _solves(self, question: Question) -> DispatchSolves:
        settings, standing = self._settings, question.standing
        start = optimizer_pb2_grpc.OptimizerServiceStub(
            self.channels["optimizer"]
        ).FindAction.future

        def solve(method: Method, goal: Goal) -> Any:
            number: Any = enum_number(optimizer_pb2.Method.DESCRIPTOR, method)
            request = optimizer_pb2.FindActionRequest(
                **question.fields,
                method=number,
                goal=encode(goal, optimizer_pb2.Goal),
                previous=encode(_moves_of(standing), optimizer_pb2.Action) if standing else None,
            )
            return start(request, (goal.time_limit_seconds or 0) + _DEADLINE_SECONDS)

        is_early_wanted = not (
            standing and standing.method == settings.method and standing.finished
        )
        goal = replace(settings.goal, ac=question.in_ac)
        return DispatchSolves(
            solve, settings.method, goal, settings.dispatch_seconds, is_early_wanted
        )


def _moves_of(action: Action) -> Action:
    return replace(action, units=tuple(action.moves), reasons=(), verdict=None, steps=(), plans=())
