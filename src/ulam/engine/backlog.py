"""The replicates of a fold that nobody is working on yet."""

import heapq
import threading
from collections.abc import Collection
from typing import NamedTuple


class Span(NamedTuple):
    """The replicates from `start` up to `stop`, and how many workers died while holding them."""

    start: int
    stop: int
    deaths: int = 0


class Backlog:
    """Hands out the lowest indices first, to any thread."""

    def __init__(self, start: int, stop: int, finished: Collection[int] = ()) -> None:
        self._spans: list[Span] = []
        self._lock = threading.Lock()
        self.left = 0
        for end in [*sorted(finished), stop]:
            self.put(Span(start, end))
            start = end + 1

    def first(self) -> Span | None:
        return self._spans[0] if self._spans else None

    def put(self, span: Span) -> None:
        if span.start < span.stop:
            with self._lock:
                heapq.heappush(self._spans, span)
                self.left += span.stop - span.start

    def take(self, most: int) -> Span | None:
        with self._lock:
            if not self._spans:
                return None
            start, stop, deaths = heapq.heappop(self._spans)
            if start + most < stop:
                heapq.heappush(self._spans, Span(start + most, stop, deaths))
                stop = start + most
            self.left -= stop - start
            return Span(start, stop, deaths)
