"""The values of a costly function, which a checkpoint keeps until it has what became of them.

A sampler's course follows from its stream and these values. So a run that gets them again goes the
same way, wherever it had stopped and whichever sampler it is, and evaluates nothing twice.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ulam._util.json_codec import decode, encode
from ulam._util.typing import Floats


@dataclass(eq=False)
class Call:
    """One call of a function, as far as it is known.

    Attributes:
        parts: values for the points from each index on.
        stored: some of the same, as they go into a file.
        awaited: how many tasks are on their way to add to it.
    """

    parts: dict[int, Floats] = field(default_factory=dict)
    stored: list[Any] = field(default_factory=list)
    awaited: int = 0

    def gaps(self, m: int) -> Iterator[tuple[int, int]]:
        reached = 0
        for start, values in sorted(self.parts.items()):
            if start > reached:
                yield reached, start
            reached = start + values.shape[-1]
        if reached < m:
            yield reached, m

    def joined(self) -> Floats:
        return np.concatenate([values for _, values in sorted(self.parts.items())], axis=-1)


def key_of(role: str, x: Floats, edges: Sequence[int] | None) -> str:
    digest = hashlib.sha256(repr((role, x.shape, edges)).encode())
    digest.update(np.ascontiguousarray(x).data)
    return digest.hexdigest()[:24]


class Journal:
    """Calls by their keys. Another thread may take `stored` at any time.

    Attributes:
        is_kept: there is a checkpoint.
        inherited: the keys that came from it and have not been met yet.
        changes: grows whenever there is something new to write.
    """

    def __init__(self, *, is_kept: bool) -> None:
        self.is_kept, self.changes = is_kept, 0
        self.calls: dict[str, Call] = {}
        self.inherited: set[str] = set()
        self._used: list[str] = []

    def inherit(self, stored: dict[str, Any]) -> None:
        self.calls = {key: Call(dict(decode(parts)), parts) for key, parts in stored.items()}
        self.inherited = set(stored)

    def disinherit(self) -> None:
        while self.inherited:
            self.calls.pop(self.inherited.pop(), None)

    def stored(self) -> dict[str, Any]:
        return {key: call.stored[:] for key, call in self.calls.copy().items() if call.stored}

    def add(self, call: Call, start: int, values: Floats, *, is_worth_keeping: bool) -> None:
        call.parts[start] = values
        if self.is_kept and is_worth_keeping:
            call.stored.append([start, encode(values)])
            self.changes += 1

    def use(self, key: str) -> None:
        self.inherited.discard(key)
        if self.calls[key].stored:
            self._used.append(key)
        else:
            del self.calls[key]

    def release(self) -> None:
        """The checkpoint has what became of the calls that were used."""
        while self._used:
            self.calls.pop(self._used.pop(), None)

    def retain(self) -> None:
        """It never will, so they stay."""
        self._used.clear()
