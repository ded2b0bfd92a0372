"""One run: its streams, workers, progress and checkpoint."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

from ulam.core.seeding import Seed, Streams

Part = TypeVar("Part")
State = TypeVar("State")


class Run:
    """The context in which replicates are computed and merged.

    Args:
        identity: gives what the result depends on besides `rng` and `seed`: settings, and the
            function's values at probe points. It is called only when there is a checkpoint.

    Attributes:
        streams: the run's streams. With `seed=None` a checkpoint supplies the seed.
    """

    def __init__(
        self,
        *,
        rng: Any,
        seed: Seed,
        n_jobs: int | str | None,
        progress: bool | None,
        checkpoint: str | os.PathLike[str] | None,
        identity: Callable[[], Mapping[str, Any]],
    ) -> None:
        self.streams = Streams.of(rng, seed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        return None

    def fold(
        self,
        work: Callable[[int], Part],
        count: int,
        state: State,
        merge: Callable[[State, int, Part], State],
        *,
        so_far: Callable[[State], str] | None = None,
        points: int | None = None,
    ) -> State:
        """`state = merge(state, index, work(index))` for each index below `count`, in order.

        A run may fold several times. `merge` may change `state` in place and return it.

        Args:
            so_far: the current estimate as text, for the progress bar and for Ctrl-C.
            points: the evaluations in this fold, for the rate on the progress bar.
        """
        for index in range(count):
            state = merge(state, index, work(index))
        return state
