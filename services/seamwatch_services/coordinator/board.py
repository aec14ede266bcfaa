"""The current assessment, as a list of updates that any number of watchers read."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, cast

from seamwatch.errors import NoCaseError
from seamwatch.v1.coordinator_pb2 import Assessment, WatchAssessmentsResponse
from seamwatch.v1.grid_pb2 import Revision
from seamwatch.wire.channels import HEARTBEAT_SECONDS

Post = Callable[[Assessment], None]

_BURST = 2
"""After this many revisions in a row with no finding, a watcher hears of them once a heartbeat."""

_NOTHING: list[Assessment] = []


class Sheet:
    """One revision's updates. `cause` is the last revision up to it that switched anything."""

    def __init__(
        self,
        revision: Revision,
        cause: Revision,
        posting: Callable[["Sheet"], AbstractContextManager[None]],
    ) -> None:
        self.revision, self.cause, self._posting = revision, cause, posting
        self.updates = [Assessment(revision=revision)]
        self._is_own = False

    def post(self, update: Assessment) -> None:
        update.revision.CopyFrom(self.revision)
        with self._posting(self):
            self.updates.append(update)
            self._is_own = True

    def adopt(self, filed: Assessment) -> None:
        """Show another coordinator's work, unless this one has something to say itself."""
        with self._posting(self):
            if not self._is_own and filed.revision == self.revision:
                self.updates = [filed]

    def assessment(self) -> Assessment:
        return merged(list(self.updates))

    @property
    def is_whole(self) -> bool:
        return self.updates[-1].complete and not any(each.missing for each in self.updates)


class Board:
    """Watchers keep only their place, so a slow one holds up nobody and uses no memory."""

    def __init__(self) -> None:
        self.sheet: Sheet | None = None
        lock = threading.RLock()
        self._changed, self._found = threading.Condition(lock), threading.Condition(lock)

    def restart(self, revision: Revision, cause: Revision) -> Sheet:
        """Clear the board for a revision. What is posted for any earlier one reaches no watcher."""
        with self._changed:
            self.sheet = Sheet(revision, cause, self._posting)
            self._changed.notify_all()
            return self.sheet

    def current(self) -> Assessment:
        if self.sheet is None:
            raise NoCaseError("nothing has been assessed yet")
        return self.sheet.assessment()

    @contextmanager
    def _posting(self, sheet: Sheet) -> Iterator[None]:
        with self._changed:
            yield
            if sheet is self.sheet:
                self._changed.notify_all()
                self._found.notify_all()

    @property
    def _updates(self) -> list[Assessment]:
        return self.sheet.updates if self.sheet else _NOTHING

    def watch(self, wanted: Callable[[], bool]) -> Iterator[WatchAssessmentsResponse]:
        updates: list[Assessment] = []
        read, patience, unassessed = 0, 0.0, 0
        while wanted():
            with self._changed:
                if updates is self._updates and read == len(updates):
                    self._changed.wait(patience)
                if updates is not self._updates:
                    unassessed = unassessed + 1 if _is_blank(updates) else 0
                    updates, read = self._updates, 0
                fresh = updates[read:]
            if not fresh:
                yield WatchAssessmentsResponse()
            elif not read:
                yield WatchAssessmentsResponse(update=merged(fresh), restart=True)
            else:
                yield from (WatchAssessmentsResponse(update=update) for update in fresh)
            read, patience = read + len(fresh), HEARTBEAT_SECONDS
            if unassessed > _BURST and _is_blank(updates):
                with self._found:
                    self._found.wait_for(lambda: not _is_blank(self._updates), HEARTBEAT_SECONDS)


def _is_blank(updates: list[Assessment]) -> bool:
    return len(updates) == 1 and not updates[0].seconds


def merged(updates: list[Assessment]) -> Assessment:
    """A later part replaces an earlier one, and the maps add up."""
    whole = Assessment()
    for update in updates:
        for field, _ in update.ListFields():
            if not field.is_repeated:
                whole.ClearField(cast(Any, field.name))
        whole.MergeFrom(update)
    whole.ClearField("progress")
    return whole
