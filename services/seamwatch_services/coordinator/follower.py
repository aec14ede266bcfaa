"""Following the log. The newest state wins."""

import threading
import time
from typing import Any

import grpc

from seamwatch.v1 import topology_pb2, topology_pb2_grpc
from seamwatch.v1.coordinator_pb2 import Assessment
from seamwatch.v1.grid_pb2 import Revision
from seamwatch_services.coordinator.board import Board, Sheet
from seamwatch_services.coordinator.keeper import Keeper
from seamwatch_services.coordinator.peers import Peer, Question
from seamwatch_services.coordinator.round import Round

_RECONNECT_SECONDS = 0.2
_QUIET_SECONDS = 0.15
"""In a burst, work waits for this much quiet, as it would only be cancelled."""

_PATIENCE_SECONDS = {"switching": 1.0, "drift": 30.0}
"""After this long with no whole assessment, one is let run to its end, for alarms and history."""

_DRIFT = ("unit_output", "bus_load")
_MOST_CAUSES = 10


class Follower:
    """Keeps the board on the latest revision, and says so when it cannot."""

    def __init__(self, board: Board, peers: list[Peer], keeper: Keeper) -> None:
        self._board, self._peers, self._keeper = board, peers, keeper
        self._topology = topology_pb2_grpc.TopologyServiceStub(peers[0].channel)
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._watch: Any = None
        self._cause, self._assessed = Revision(), 0
        self._sheet: Sheet | None = None
        self._round: Round | None = None
        self._spared: Round | None = None
        self._waiting_since: float | None = None
        self._changed = threading.Condition()
        self._heard, self._is_owed = -_QUIET_SECONDS, False
        self._threads = [threading.Thread(target=t, daemon=True) for t in (self._run, self._pace)]
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        with self._lock:
            self._stopped.set()
            if self._watch:
                self._watch.cancel()
        with self._changed:
            self._changed.notify()
        for thread in self._threads:
            thread.join()

    def _run(self) -> None:
        while True:
            with self._lock:
                if self._stopped.is_set():
                    return
                self._watch = self._topology.WatchRevisions(
                    topology_pb2.WatchRevisionsRequest(skip_drift=True)
                )
            try:
                for response in self._watch:
                    with self._changed:
                        self._on(response)
            except grpc.RpcError:
                pass
            with self._changed:
                self._lose_track()
            self._stopped.wait(_RECONNECT_SECONDS)

    def _pace(self) -> None:
        with self._changed:
            while not self._stopped.is_set():
                left = self._heard + _QUIET_SECONDS - time.monotonic()
                if self._is_owed and left <= 0:
                    self._assess()
                self._changed.wait(left if self._is_owed else None)

    def _on(self, response: topology_pb2.WatchRevisionsResponse) -> None:
        if response.HasField("revision"):
            last, self._heard = self._heard, time.monotonic()
            self._begin(response.revision)
            if response.revision.number == response.latest_revision:
                self._is_owed = True
                if self._heard - last > _QUIET_SECONDS or self._is_overdue():
                    self._assess()
                self._changed.notify()
        elif self._sheet and self._can_do_better(self._sheet):
            self._begin(self._sheet.revision)
            self._assess()

    def _can_do_better(self, sheet: Sheet) -> bool:
        if self._round:
            return self._round.can_do_better()
        return not (self._keeper.lease.is_anothers or sheet.is_whole)

    def _is_overdue(self) -> bool:
        waited = time.monotonic() - (self._waiting_since or time.monotonic())
        change = "switching" if self._cause.number > self._assessed else "drift"
        return waited > _PATIENCE_SECONDS[change] and not self._spared

    def _begin(self, revision: Revision) -> None:
        for each in (self._spared, self._round):
            if each and each.is_done:
                self._waiting_since, self._assessed = None, each.revision
        if self._spared and self._spared.is_done:
            self._spared = None
        self._waiting_since = self._waiting_since or time.monotonic()
        self._cancel()
        self._cause = _as_cause(revision) or self._cause
        self._sheet = self._board.restart(revision, self._cause)

    def _assess(self) -> None:
        self._is_owed, sheet = False, self._sheet
        if sheet is None or self._keeper.lease.is_anothers:
            self._waiting_since = None
            return

        def post(update: Assessment) -> None:
            sheet.post(update)
            self._keeper.note(sheet)

        self._round = Round(Question(sheet.revision), self._peers, post)
        if self._is_overdue():
            self._spared = self._round

    def _lose_track(self) -> None:
        if self._spared:
            self._spared.cancel()
        self._spared = self._waiting_since = None
        self._cancel()
        if self._sheet:
            self._sheet.post(Assessment(stale=True))
            self._sheet = None

    def _cancel(self) -> None:
        if self._round and self._round is not self._spared:
            self._round.cancel()
        self._round, self._is_owed = None, False


def _as_cause(revision: Revision) -> Revision | None:
    """A revision with only its first switchings, if it has any or brings a model."""
    switched = [each for each in revision.changes if each.WhichOneof("kind") not in _DRIFT]
    if revision.changes and not switched:
        return None
    cause = Revision()
    cause.CopyFrom(revision)
    del cause.changes[:]
    cause.changes.extend(switched[:_MOST_CAUSES])
    return cause
