"""The replicates of a stage that nobody is working on yet."""

import heapq
import threading
from collections.abc import Collection
from typing import Any, NamedTuple


class IndexRange(NamedTuple):
    """The replicates from `start` up to `stop`, and how many workers died while holding them."""

    start: int
    stop: int
    deaths: int = 0


class IndexQueue:
    """Hands out the lowest indices first, to any thread. More may be added at any time.

    Attributes:
        inputs: for work that takes one besides its index, each index's own, until it is done.
        unready: how many indices will be added as others are done.
    """

    def __init__(self, start: int, stop: int, finished: Collection[int] = ()) -> None:
        self._ranges: list[IndexRange] = []
        self._lock = threading.Lock()
        self.left = self.unready = 0
        self.inputs: dict[int, Any] = {}
        for end in [*sorted(finished), stop]:
            self.put(IndexRange(start, end))
            start = end + 1

    @property
    def to_come(self) -> int:
        return self.left + self.unready

    def add(self, index: int, given: Any) -> None:
        self.inputs[index] = given
        self.put(IndexRange(index, index + 1))

    def first(self) -> IndexRange | None:
        return self._ranges[0] if self._ranges else None

    def put(self, indices: IndexRange) -> None:
        if indices.start < indices.stop:
            with self._lock:
                heapq.heappush(self._ranges, indices)
                self.left += indices.stop - indices.start

    def take(self, most: int) -> IndexRange | None:
        with self._lock:
            if not self._ranges:
                return None
            start, stop, deaths = heapq.heappop(self._ranges)
            if start + most < stop:
                heapq.heappush(self._ranges, IndexRange(start + most, stop, deaths))
                stop = start + most
            self.left -= stop - start
            return IndexRange(start, stop, deaths)
