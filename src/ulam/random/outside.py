"""Noticing random numbers that do not come from a run's streams."""

import pickle
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._util.reachable import Reachable

CODE = "outside_randomness"
# Code with one of these names may make a generator of its own, which cannot be watched.
_MAKERS = frozenset(
    {"default_rng", "Generator", "RandomState", "Random", "SystemRandom", "urandom", "secrets"}
)
GENERATOR_TYPES = (
    np.random.Generator,
    np.random.BitGenerator,
    np.random.RandomState,
    random.Random,
)


class OutsideGenerators:
    """The global generators, and those that a function and its arguments hold.

    Attributes:
        may_make_more: the code names a way to make a generator.
    """

    def __init__(self, *roots: Any) -> None:
        search = Reachable(split=True)
        search.add(("",), roots)
        self._held = [value for _, value in search if issubclass(type(value), GENERATOR_TYPES)]
        self.may_make_more = bool(search.names & _MAKERS)
        self._at_first = self._states()

    def have_moved(self) -> bool:
        """Whether any was used since this object was made, by any thread."""
        return self._states() != self._at_first

    def drawn_by(self, call: Callable[[], object]) -> str | None:
        """The generator that `call` draws from without seeding it first, if there is one."""
        before = self._states()
        call()
        once = self._states()
        if once == before:
            return None
        call()
        twice = self._states()
        # A generator that the function seeds ends in the same state both times.
        return next((name for name in once if before[name] != once[name] != twice[name]), None)

    def _states(self) -> dict[str, Any]:
        return {
            "NumPy's global generator": _state(np.random),
            "the global generator of the random module": random.getstate(),
            "a generator that it holds": [_state(each) for each in self._held],
        }


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    if hasattr(generator, "get_state"):
        return pickle.dumps(generator.get_state(legacy=False))
    bits = getattr(generator, "bit_generator", generator)
    if hasattr(bits, "ulam_rng"):  # It has no state of its own to read.
        return None
    return pickle.dumps((bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)))
