"""Group commit: whoever finds no write under way stores those of all who wait."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")


class Batcher(Generic[_Item, _Answer]):
    """`work` gives each item's answer or error. Each caller waits, which bounds the queue."""

    def __init__(self, work: Callable[[list[_Item]], list[_Answer | Exception]]) -> None:
        self._work, self._changed, self._is_busy = work, threading.Condition(), False
        self._waiting: list[tuple[_Item, list[_Answer | Exception]]] = []

    def run(self, item: _Item) -> _Answer:
        slot: list[_Answer | Exception] = []
        with self._changed:
            self._waiting.append((item, slot))
            self._changed.wait_for(lambda: slot or not self._is_busy)
            batch = []
            if not slot:
                batch, self._waiting, self._is_busy = self._waiting, [], True
        if batch:
            self._settle(batch)
        if isinstance(answer := slot[0], Exception):
            raise answer
        return answer

    def _settle(self, batch: list[tuple[_Item, list[_Answer | Exception]]]) -> None:
        try:
            answers = self._work([item for item, _ in batch])
        except Exception as error:
            answers = [error] * len(batch)
        with self._changed:
            for (_, slot), answer in zip(batch, answers, strict=True):
                slot.append(answer)
            self._is_busy = False
            self._changed.notify_all()
