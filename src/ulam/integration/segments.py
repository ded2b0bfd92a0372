"""Cutting a stage's replicates into segments, which run apart and merge in order.

The cuts follow from the sampler, the dimension and the replicates' sizes, and from nothing else.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from ulam.core.sampler import Sampler, SequentialSampler
from ulam.execution.ordered_reduce import Succession
from ulam.execution.run import OutdatedStage, Run
from ulam.integration import contract
from ulam.random.seeding import Streams
from ulam.random.stream import Stream
from ulam.targets import Target
from ulam.targets.batch import Batch
from ulam.targets.routing import Cut, cut_by

State = TypeVar("State")
# A segment's set-up is a few percent of the time that the cheapest function takes on so many
# points, or in many dimensions on so many coordinates. Costly functions share out their points.
_POINTS, _COORDINATES = 1 << 20, 1 << 23
# A stage of fewer replicates than usual is cut finer, down to so many points.
_FEWEST_SEGMENTS, _FEWEST_POINTS = 6, 1 << 14


@dataclass(frozen=True)
class Segments:
    """Gives each replicate `sizes` points after the `done` that it has.

    Segments are numbered round by round: the first of every replicate, then the second.

    Attributes:
        first_round: how many rounds the earlier stages had. Each round has streams of its own.
        starts: where the segments of a replicate begin. The last takes what is left.
    """

    sampler: Sampler
    target: Target
    streams: Streams
    done: Sequence[int]
    sizes: Sequence[int]
    first_round: int = 0
    starts: Sequence[int] = (0,)

    def __len__(self) -> int:
        return len(self.starts) * len(self.sizes)

    @cached_property
    def is_sequential(self) -> bool:
        return len(self.starts) > 1 and isinstance(self.sampler, SequentialSampler)

    @property
    def has_chains(self) -> bool:
        return self.sampler.warmup_trace() is not None

    @cached_property
    def cut(self) -> Cut:
        """How the points go to the user's functions."""
        return (Cut.for_waiting if self.has_chains else Cut.for_stage)(sum(self.sizes))

    def divided(self) -> "Segments":
        sampler, shortest = self.sampler, min(self.sizes)
        if isinstance(sampler, SequentialSampler) and contract.goes_with_draw(sampler, "segment"):
            return replace(self, starts=sampler.segment_starts(shortest))
        if not (sampler.divisible and contract.goes_with_draw(sampler, "divisible")):
            return self
        size = min(sum(self.sizes) // _FEWEST_SEGMENTS, _COORDINATES // self.target.dim)
        size = min(max(size, _FEWEST_POINTS), _POINTS)
        size = 1 << size.bit_length() - 1  # Such a stretch of a net is a net.
        return replace(self, starts=range(0, max(shortest - size // 2, 1), size))

    def reduce(self, run: Run, reduce: Callable[["Segments", bool], State]) -> State:
        """Call `reduce` on these divided, unless an old checkpoint holds whole replicates."""
        if run.is_next_stage_old:
            try:
                return reduce(self, True)
            except OutdatedStage:
                pass
        return reduce(self.divided(), False)

    def succession(self, state_of: Callable[[Any, int], Any]) -> Succession | None:
        """Args: state_of: from a stage's state, what a replicate's last segment has left."""
        width = len(self.sizes)

        def given(state: Any, index: int) -> Any:
            return state_of(state, index % width) if index >= width else {}

        return Succession(width, given) if self.is_sequential else None

    def locate(self, index: int) -> tuple[int, range]:
        """A segment's replicate, and its part of that one's points in this stage."""
        number, replicate = divmod(index, len(self.sizes))
        is_last = number + 1 == len(self.starts)
        stop = self.sizes[replicate] if is_last else self.starts[number + 1]
        return replicate, range(self.starts[number], stop)

    def cut_batches(self, index: int) -> Iterator[Batch]:
        """A segment's batches, for a caller that lets other work run between them."""
        with cut_by(self.cut):
            batches = self.batches(index, {})[0]
        while True:
            with cut_by(self.cut):
                batch = next(batches, None)
            if batch is None:
                return
            yield batch

    def describe(self, index: int) -> str:
        return f"replicate {index % len(self.sizes)}"

    def batches(self, index: int, state: dict[str, Any]) -> tuple[Iterator[Batch], Stream]:
        """Args: state: for a sequential sampler, which leaves the next segment's in it."""
        sampler, target, (replicate, part) = self.sampler, self.target, self.locate(index)
        number, batches = self.first_round + index // len(self.sizes), None
        if number and not self.is_sequential:
            stream = self.streams.replicate(replicate)
            batches = sampler.extend(target, self.done[replicate] + part.start, len(part), stream)
        if batches is None:
            stream = self.streams.replicate(replicate, number, len(self.sizes))
            if self.is_sequential and isinstance(sampler, SequentialSampler):
                batches = sampler.segment(target, part, self.sizes[replicate], stream, state)
            else:
                batches = sampler.draw(target, len(part), stream)
        return contract.checked(sampler, target, len(part), batches, is_first=not index), stream
