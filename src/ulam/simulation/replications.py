"""Running one simulation or many up to a number of replicates, from whatever is done already."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ulam._util.errors import ResultWarning, UlamTypeError, UlamValueError
from ulam._util.json_codec import encode, storable
from ulam._util.validation import brief
from ulam.execution.checksums import agree
from ulam.execution.parallel.executor import WorkerError
from ulam.execution.probing import PROBE_SHARE
from ulam.execution.resuming import Proof
from ulam.execution.run import Run
from ulam.random.outside import OutsideGenerators
from ulam.random.period import period_warnings
from ulam.simulation.accumulator import OutputAccumulator, sketch
from ulam.simulation.replay import NotAsRecorded, Simulation

# A simulation stops if its first so many replicates all fail. One that fails nine times in ten is
# mistaken for such once in 200.
TRIAL_REPLICATES = 50
_LONGEST_PROBE = 64


def records_errors(on_error: object) -> bool:
    if not isinstance(on_error, str) or on_error not in ("raise", "record"):
        raise UlamValueError(f'on_error must be "raise" or "record", not {brief(on_error)}')
    return on_error == "record"


@storable("Turns")
@dataclass(frozen=True)
class Turns:
    """A stage in which these simulations take turns, so that every task has some of each.

    Attributes:
        first, start: the replicate that each begins with, and the index that the stage does.
    """

    keys: list[str]
    first: int = 0
    start: int = 0

    def place(self, index: int) -> tuple[str, int]:
        number, turn = divmod(index - self.start, len(self.keys))
        return self.keys[turn], self.first + number

    def indices(self, upto: int) -> range:
        return range(self.start, self.start + (upto - self.first) * len(self.keys))


@storable("Replicated")
@dataclass
class Replicated:
    """All that is done, by each simulation's key.

    Attributes:
        turns: the stage under way.
        about: what the caller needs to make a result from a checkpoint.
        warned: the codes and messages of the warnings that replaying brought out.
    """

    seen: dict[str, OutputAccumulator] = field(default_factory=dict)
    turns: Turns = field(default_factory=lambda: Turns([""]))
    about: Any = None
    warned: dict[str, list[list[str]]] = field(default_factory=dict)

    def warnings(self, key: str) -> list[ResultWarning]:
        return [ResultWarning(*each) for each in self.warned.get(key, [])]

    @classmethod
    def of(cls, stored: "Replicated | OutputAccumulator") -> "Replicated":
        """Ulam 0.1.0 stored the accumulator alone."""
        return stored if isinstance(stored, Replicated) else cls({"": stored})


class Replications:
    """The simulations of one run.

    Args:
        check: is shown a simulation's accumulator once its outputs are known, and may raise.
    """

    def __init__(
        self,
        run: Run,
        simulations: dict[str, Simulation],
        generators: OutsideGenerators,
        *,
        most: int,
        keep: bool,
        is_stored: bool,
        about: Any = None,
        check: Callable[[str, OutputAccumulator], object] = lambda *_: None,
    ) -> None:
        self._run, self._simulations, self._generators = run, simulations, generators
        self._most, self._keep, self._is_stored, self._check = most, keep, is_stored, check
        stored, waiting = run.take_over(self._proof, self._fault_in)
        self._state = state = Replicated() if stored is None else Replicated.of(stored)
        self._known = {
            state.turns.place(at): each for at, each in waiting.items() if each[0] is not None
        }
        state.about = about
        for key, simulation in simulations.items():
            seen = state.seen.get(key)
            # One that only failed gets another try: the function may have been mended.
            if seen is None or not seen.outputs:
                state.seen[key] = self._empty()
                continue
            check(key, seen)
            if seen.incidents.failed and not simulation.records:
                simulation(seen.incidents.replicates[0])  # Raises its error.

    def __getitem__(self, key: str) -> OutputAccumulator:
        return self._state.seen[key]

    def run_to(self, count: int) -> dict[str, list[ResultWarning]]:
        """Give each so many replicates, and find the warnings that replaying some brings out."""
        self._grow(count)
        try:
            found = self._warnings(self._run.used_processes)
        except NotAsRecorded:
            self._run.discard_last_stage()
            self._known = {}
            self._state.seen |= {key: self._empty() for key in self._simulations}
            self._grow(count)
            found = self._warnings(by_workers=False)
        if any(each != self._state.warnings(key) for key, each in found.items()):
            for key, warnings in found.items():
                self._state.warned[key] = [[each.code, each.message] for each in warnings]
            self._run.amend(self._state)
        return found

    def _grow(self, count: int) -> None:
        state = self._state
        for key in self._simulations:
            self[key].total = count
        while levels := self._levels(count):
            first, *later = sorted(levels)
            is_trial = any(self._may_stop(key) for key in levels[first])
            upto = min([count, *later, *[TRIAL_REPLICATES] * is_trial])
            self._reduce(Turns(levels[first], first, self._done()), upto)
        if not any(state.seen[key].outputs for key in self._simulations):
            simulation = next(iter(self._simulations.values()))
            simulation.raise_failure(self[next(iter(self._simulations))].incidents)

    def _levels(self, count: int) -> dict[int, list[str]]:
        """The simulations that have more to do, by the replicates that they have."""
        levels: dict[int, list[str]] = {}
        for key in self._simulations:
            seen = self[key]
            if seen.merged < (count if seen.outputs else min(count, TRIAL_REPLICATES)):
                levels.setdefault(seen.merged, []).append(key)
        return levels

    def _may_stop(self, key: str) -> bool:
        return self._simulations[key].records and not self[key].outputs

    def _done(self) -> int:
        return sum(seen.merged for seen in self._state.seen.values())

    def _reduce(self, turns: Turns, upto: int) -> None:
        self._state.turns, indices = turns, turns.indices(upto)
        turn = {key: at for at, key in enumerate(turns.keys)}
        known = {
            indices[(number - turns.first) * len(turn) + turn[key]]: result
            for (key, number), result in self._known.items()
            if key in turn and turns.first <= number < upto
        }
        # The stage's first result must arrive for the merging to start.
        known.pop(indices.start, None)
        work = _Work({key: self._simulations[key] for key in turns.keys}, turns)
        try:
            self._run.reduce(
                work,
                indices.stop,
                self._state,
                self._merge,
                so_far=self._headline,
                probe=work.probe(len(indices)),
                goes_on=(indices.start, known),
            )
        except Exception as error:
            work.name_replicate(error)
            raise

    def _merge(self, state: Replicated, index: int, result: Any) -> Replicated:
        key, number = state.turns.place(index)
        seen = state.seen[key]
        if seen.outputs:
            seen.merge(number, result)
            return state
        if self._is_stored and isinstance(result[0], dict):
            _require_storable(list(result[0]))
        if seen.merge(number, result).outputs:
            self._check(key, seen)
        return state

    def _headline(self, state: Replicated) -> str:
        key = next(key for key in state.turns.keys if state.seen[key].outputs)
        label = self._simulations[key].label
        return f"{label}: " * bool(label) + state.seen[key].headline()

    def _warnings(self, by_workers: bool) -> dict[str, list[ResultWarning]]:
        found = {}
        for key, simulation in self._simulations.items():
            if (seen := self[key]).outputs:
                found[key] = [
                    *simulation.warnings(seen, self._generators, by_workers),
                    *period_warnings(simulation.streams.streams.rng, seen.merged, seen.drawn),
                ]
        return found

    def _empty(self) -> OutputAccumulator:
        return OutputAccumulator(0, [] if self._keep else None)

    def _fault_in(self, stored: Any) -> str | None:
        seen = Replicated.of(stored).seen
        done = max((seen[key].merged for key in self._simulations if key in seen), default=0)
        if done > self._most:
            return f"it has replicates = {done} where this call has {self._most}, and can only grow"
        return None

    def _proof(self, stored: Any) -> Proof:
        held = {key: each for key, each in Replicated.of(stored).seen.items() if each.outputs}
        shared = [key for key in self._simulations if key in held]

        def recheck(*_: object) -> tuple[bool, bool]:
            return True, all(self._simulations[key].reproduces(held[key]) for key in shared)

        def recompute(_: int) -> dict[str, Any]:
            """It lacks the simulations that this call lacks, which so cannot pass for checked."""
            state = Replicated({key: OutputAccumulator(held[key].total, None) for key in shared})
            for count in sorted({held[key].merged for key in shared}):
                state.turns = Turns([key for key in shared if held[key].merged == count])
                work, size = _Work(self._simulations, state.turns), count * len(state.turns.keys)
                self._run.recomputed(work, size, state, self._merge, work.probe(size))
            return {key: each.essence() for key, each in state.seen.items()}

        def same(_: object, fresh: dict[str, Any]) -> bool:
            return agree({key: each.essence() for key, each in held.items()}, fresh)

        return Proof(None, recheck if shared or not held else None, recompute, same)


@dataclass(frozen=True)
class _Work:
    simulations: dict[str, Simulation]
    turns: Turns

    def __call__(self, index: int) -> Any:
        key, number = self.turns.place(index)
        return self.simulations[key](number)

    def probe(self, count: int) -> Callable[[], Any] | None:
        """`None` if the stage is so short that not even one replicate is a small share of it."""
        size = min(count // PROBE_SHARE, _LONGEST_PROBE)
        return partial(self._sketches, size) if size else None

    def name_replicate(self, error: Exception) -> None:
        """The run knows only indices: put the replicate and its condition in their place."""

        def named(found: re.Match[str]) -> str:
            key, number = self.turns.place(int(found[2]))
            label = self.simulations[key].label
            return f"{found[1]} replicate {number}" + f" of {label}" * bool(label)

        rename = partial(re.sub, r"(raised in|while running) replicate (\d+)(?=\.)", named)
        if notes := getattr(error, "__notes__", None):
            notes[-1] = rename(notes[-1])
        if isinstance(error, WorkerError):
            error.args = (rename(str(error)),)

    def _sketches(self, size: int) -> list[Any]:
        places = map(self.turns.place, range(self.turns.start, self.turns.start + size))
        return [sketch(self.simulations[key].result(number)) for key, number in places]


def _require_storable(keys: list[Any]) -> None:
    try:
        encode(keys)
    except UlamTypeError:
        raise UlamTypeError(
            f"a checkpoint cannot hold the keys {keys!r:.80}; use strings, numbers or tuples of "
            "those, such as an Enum's .name"
        ) from None
