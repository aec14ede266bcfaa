"""One revision's assessment, from the calls that start it to its last part."""

import threading
from datetime import UTC, datetime
from typing import Any

from seamwatch.errors import SeamwatchError, UnreachableError
from seamwatch.v1.coordinator_pb2 import Assessment
from seamwatch.wire.status import calling
from seamwatch_services.coordinator.board import Post
from seamwatch_services.coordinator.peers import Peer, Question
from seamwatch_services.runtime import telemetry


class Round:
    """Asks every peer at once and posts each part as it arrives. A failure spares the others."""

    def __init__(self, question: Question, peers: list[Peer], post: Post) -> None:
        self._post, self.revision = post, question.revision.number
        stored = question.revision.recorded_time.ToDatetime(UTC)
        self._stored = stored if question.is_live else datetime.now(UTC)
        self._lock = threading.Lock()
        self._awaited = len(peers)
        self._unreachable: list[Peer] = []
        self._cancelled = False
        self._calls = [peer.ask(question) for peer in peers]
        for peer, call in zip(peers, self._calls, strict=True):
            threading.Thread(target=self._collect, args=(peer, call), daemon=True).start()

    def cancel(self) -> None:
        with self._lock:
            self._cancelled = True
        for call in self._calls:
            call.cancel()

    @property
    def is_done(self) -> bool:
        return not self._awaited

    def can_do_better(self) -> bool:
        """Whether it has ended without the parts of a service that is now back."""
        return self.is_done and any(peer.is_up() for peer in self._unreachable)

    def _collect(self, peer: Peer, call: Any) -> None:
        awaited, missing = set(peer.parts), {}
        try:
            with calling(peer.name):
                for update in peer.read(call):
                    waited = (datetime.now(UTC) - self._stored).total_seconds()
                    update.arrived_seconds.update(dict.fromkeys(update.seconds, waited))
                    telemetry.parts_arrived(update.seconds, waited)
                    awaited -= set(update.seconds)
                    self._publish(update, is_last=False)
        except SeamwatchError as error:
            missing = dict.fromkeys(awaited or [peer.last], str(error))
            if not self._cancelled:
                telemetry.parts_missed(missing, self.revision)
            if isinstance(error, UnreachableError):
                self._unreachable.append(peer)
        self._publish(Assessment(missing=missing), is_last=True)

    def _publish(self, update: Assessment, is_last: bool) -> None:
        with self._lock:
            self._awaited -= is_last
            update.complete = not self._awaited
            if not self._cancelled and update.ByteSize():
                self._post(update)
