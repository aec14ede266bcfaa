"""Group commit: the first to wait stores the writes of all who wait."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")


_SPACING_SECONDS = 0.03
"""Once callers overlap, batches start this far apart. A commit costs far more than a report."""


class Batcher(Generic[_Item, _Answer]):
    """`work` gives each item's answer or error. Each caller waits, which bounds the queue."""

    def __init__(self, work: Callable[[list[_Item]], list[_Answer | Exception]]) -> None:
        self._work, self._lock, self._turn = work, threading.Lock(), threading.Lock()
        self._waiting: list[tuple[_Item, Future[_Answer]]] = []
        self._not_before = 0.0

    def run(self, item: _Item) -> _Answer:
        answer: Future[_Answer] = Future()
        with self._lock:
            self._waiting.append((item, answer))
            is_first = len(self._waiting) == 1
        if is_first:
            with self._turn:
                time.sleep(max(self._not_before - time.monotonic(), 0))
                with self._lock:
                    batch, self._waiting = self._waiting, []
                self._not_before = time.monotonic() + _SPACING_SECONDS * (len(batch) > 1)
                self._settle(batch)
        return answer.result()

    def _settle(self, batch: list[tuple[_Item, Future[_Answer]]]) -> None:
        try:
            answers = self._work([item for item, _ in batch])
        except Exception as error:
            answers = [error] * len(batch)
        for (_, future), answer in zip(batch, answers, strict=True):
            if isinstance(answer, Exception):
                future.set_exception(answer)
            else:
                future.set_result(answer)
