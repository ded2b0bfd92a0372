"""Replaying some replicates, to show that each follows from its own stream and nothing else."""

import pickle
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning
from ulam.execution.checksums import agree
from ulam.execution.parallel.tasks import outcome_of
from ulam.execution.probing import PROBE_SHARE
from ulam.random import outside
from ulam.random.block_seeding import BlockStreams
from ulam.random.stream import Stream
from ulam.simulation.accumulator import OutputAccumulator, sketch
from ulam.simulation.outputs import plain

# One replicate in so many is replayed.
_REPLAY_SHARE, _MOST_REPLAYS = 100, 16
_LONGEST_PROBE = 64
_LONG_NUMBER = re.compile(r"\d{12}")
_REMEDY = (
    "Take every random number from the stream that the function is given: "
    "stream.generator.normal(), or distribution.rvs(random_state=stream.generator)"
)


class NotAsRecorded(Exception):
    """A replicate always gives one result here, and a worker gave another."""


@dataclass(frozen=True)
class Simulation:
    """The user's function, called by a replicate's index."""

    fn: Callable[..., Any]
    args: tuple[Any, ...]
    streams: BlockStreams
    rng_name: str

    def __call__(self, index: int) -> tuple[Any, int]:
        stream = self.streams.replicate(index)
        try:
            return plain(self.fn(stream, *self.args), index), stream.drawn
        except Exception as error:
            seed = " ".join(repr(self.streams.streams.seed).split())
            error.add_note(
                "To replay it, call the function with "
                f"ulam.stream({self.rng_name}, seed={seed}, replicate={index})."
            )
            raise

    def result(self, index: int) -> Any:
        # For a few scattered replicates, seeding each alone is quicker than seeding its block.
        return self._result_on(self.streams.streams.replicate(index))

    def _result_on(self, stream: Stream) -> Any:
        return outcome_of(lambda: plain(self.fn(stream, *self.args), stream.index))

    def probe(self, count: int) -> Callable[[], Any] | None:
        """`None` if the run is so short that not even one replicate is a small share of it."""
        size = min(count // PROBE_SHARE, _LONGEST_PROBE)
        return partial(self._sketches, size) if size else None

    def recheck(self, seen: OutputAccumulator, merged: int) -> tuple[Any, Any]:
        some = seen.witnesses()[: max(_replays(seen.total), 2)]
        return True, all(is_same(self.result(index)) for index, is_same in some)

    def warnings(
        self, seen: OutputAccumulator, generators: outside.OutsideGenerators, by_workers: bool
    ) -> list[ResultWarning]:
        """Whether the replicates used other randomness than their streams, or are copies."""
        witnesses, results = seen.witnesses(), [stored for _, stored in seen.probes]
        count = _replays(seen.total)
        if generators.have_moved():
            for index, _ in witnesses[: count + 2]:
                if source := generators.drawn_by(partial(self.result, index)):
                    return _outside(f"the function draws from {source}")
        if seen.total < 2:
            return []
        stream = self.streams.replicate(witnesses[0][0])
        first = self._result_on(stream)
        ignores_stream = _position(stream) == _position(self.streams.replicate(stream.index))
        # Discrete results tie by chance, so a function under suspicion gets more replays.
        is_suspect = ignores_stream and seen.varied
        for number, (index, is_same) in enumerate(witnesses[: None if is_suspect else count]):
            result = self.result(index) if number else first
            if not is_same(result):
                if by_workers and all(agree(result, self.result(index)) for _ in range(2)):
                    raise NotAsRecorded
                return _outside(f"replicate {index} gave another result when it was replayed")
        # A function may well be a constant, but not if it makes or seeds a generator.
        has_own = generators.may_make_more or generators.have_moved()
        if ignores_stream and has_own and _has_copies(results, seen.varied):
            return _copies(f"the function does not use its stream. {_REMEDY}")
        if not seen.varied and not ignores_stream and self._streams_are_copies():
            return _copies('the generator ignores its seed. Try rng="pcg64"')
        return []

    def _sketches(self, size: int) -> list[Any]:
        return [sketch(self.result(index)) for index in range(size)]

    def _streams_are_copies(self) -> bool:
        first, second = (outcome_of(partial(self.streams.replicate(i).uniform, 16)) for i in (0, 1))
        return isinstance(first, np.ndarray) and np.array_equal(first, second)


def _replays(count: int) -> int:
    return min(max(count // _REPLAY_SHARE, 1), _MOST_REPLAYS)


def _position(stream: Stream) -> Any:
    """What changes when a stream is drawn from, or its seed is looked at."""
    if stream._buffer is not None:
        return stream.drawn, stream._generator is None
    bits = stream.generator.bit_generator
    seed = bits.seed_seq
    is_looked_at = "seed_sequence" in getattr(seed, "__dict__", ())
    return pickle.dumps(bits.state), is_looked_at, getattr(seed, "n_children_spawned", 0)


def _has_copies(results: list[Any], varied: bool) -> bool:
    """Whether all results are the same, or some repeat to more digits than a tie would have."""
    texts = Counter(map(repr, results))
    return not varied or any(
        times > 1 and _LONG_NUMBER.search(text) for text, times in texts.items()
    )


def _outside(finding: str) -> list[ResultWarning]:
    message = (
        f"{finding}, so the seed does not fix the result, and workers may repeat each other's "
        f"replicates. {_REMEDY}"
    )
    return [ResultWarning(outside.CODE, message)]


def _copies(cause: str) -> list[ResultWarning]:
    return [ResultWarning("replicates_disagree", f"replicates are copies of each other: {cause}")]
