"""Replaying some replicates, to show that each follows from its own stream and nothing else."""

import pickle
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ulam._util.errors import PluginError, ResultWarning, UlamValueError
from ulam.execution.checksums import agree
from ulam.execution.parallel.tasks import outcome_of
from ulam.execution.probing import PROBE_SHARE
from ulam.random import outside
from ulam.random.block_seeding import BlockStreams
from ulam.random.seeding import Streams
from ulam.random.stream import Stream
from ulam.registry.method import describe_component, describe_kernels
from ulam.results.estimate import Estimate
from ulam.simulation.accumulator import OutputAccumulator
from ulam.simulation.caught_warnings import WarningCatcher
from ulam.simulation.incidents import Incident, Incidents, message_of
from ulam.simulation.outputs import NOT_FINITE_ADVICE, plain

# One replicate in so many is replayed.
_REPLAY_SHARE, _MOST_REPLAYS = 100, 16
_LONG_NUMBER = re.compile(r"\d{12}")
_REMEDY = (
    "Take every random number from the stream that the function is given: "
    "stream.generator.normal(), or distribution.rvs(random_state=stream.generator)"
)


class NotAsRecorded(Exception):
    """A replicate always gives one result here, and a worker gave another."""


@dataclass(frozen=True)
class Simulation:
    """The user's function, called by a replicate's index.

    Attributes:
        records: an error becomes the replicate's result, and is not raised.
        label: its condition in a study.
    """

    fn: Callable[..., Any]
    args: tuple[Any, ...]
    streams: BlockStreams
    rng_name: str
    method: dict[str, Any]
    records: bool
    label: str
    catcher: WarningCatcher

    @classmethod
    def of(
        cls,
        fn: Callable[..., Any],
        args: tuple[Any, ...],
        streams: Streams,
        rng: Any,
        records: bool,
        label: str = "",
    ) -> "Simulation":
        """Args: rng: as the user gave it."""
        spec = rng if isinstance(rng, str) else streams.rng
        method = {
            "rng": describe_component("rng", spec, streams.rng),
            "kernels": describe_kernels(),
        }
        blocks = BlockStreams(streams)
        return cls(fn, args, blocks, repr(spec), method, records, label, WarningCatcher())

    def __call__(self, index: int) -> tuple[Any, ...]:
        stream, returned, failure = self.streams.replicate(index), None, None
        with self.catcher as caught:
            try:
                returned = plain(self.fn(stream, *self.args), index)
            except Exception as error:
                # A faulty generator is no failure of one replicate.
                if not self.records or isinstance(error, PluginError):
                    seed = " ".join(repr(self.streams.streams.seed).split())
                    error.add_note(
                        "To replay it, call the function with "
                        f"ulam.stream({self.rng_name}, seed={seed}, replicate={index})."
                    )
                    raise
                failure = message_of(error).removesuffix(NOT_FINITE_ADVICE)
                failure = failure.removeprefix(f"replicate {index} ")
        if failure is None and not caught:
            return returned, stream.drawn
        return returned, stream.drawn, Incident(failure, caught)

    def raise_failure(self, incidents: Incidents) -> NoReturn:
        """Every replicate failed: raise the first one's error, with its traceback."""
        note = f"All {incidents.failed} replicates that were tried failed, so there is no result."
        try:
            replace(self, records=False)(incidents.replicates[0])
        except Exception as error:
            error.add_note(note)
            raise
        raise UlamValueError(f"{note} The first gave {incidents.messages[0]}")

    def estimate(self, seen: OutputAccumulator, warnings: list[ResultWarning]) -> Estimate:
        return seen.estimate(self.streams.streams.seed, warnings, self.method)

    def result(self, index: int) -> Any:
        # For a few scattered replicates, seeding each alone is quicker than seeding its block.
        return self._result_on(self.streams.streams.replicate(index))

    def _result_on(self, stream: Stream) -> Any:
        with self.catcher:
            return outcome_of(lambda: plain(self.fn(stream, *self.args), stream.index))

    def reproduces(self, seen: OutputAccumulator) -> bool:
        """Whether some of a checkpoint's replicates come out as they did."""
        count = max(_replays(seen.merged), 2) + seen.merged // PROBE_SHARE
        return all(is_same(self.result(index)) for index, is_same in seen.witnesses()[:count])

    def warnings(
        self, seen: OutputAccumulator, generators: outside.OutsideGenerators, by_workers: bool
    ) -> list[ResultWarning]:
        """Whether the replicates used other randomness than their streams, or are copies."""
        witnesses, results = seen.witnesses(), [stored for _, stored in seen.probes]
        count = _replays(seen.merged)
        if generators.have_moved():
            for index, _ in witnesses[: count + 2]:
                if source := generators.drawn_by(partial(self.result, index)):
                    return _outside(f"the function draws from {source}")
        if seen.merged - seen.incidents.failed < 2:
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
