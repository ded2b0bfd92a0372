"""Noticing random numbers that do not come from a run's streams."""

import ctypes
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
# Its 624 words and its place among them.
_MT19937_BYTES = 4 * 625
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
        self._at_first = self._states(_position)

    def have_moved(self) -> bool:
        """Whether any was used since this object was made, by any thread."""
        return self._states(_position) != self._at_first

    def drawn_by(self, call: Callable[[], object]) -> str | None:
        """The generator that `call` draws from without seeding it first, if there is one."""
        before = self._states(_state)
        call()
        once = self._states(_state)
        if once == before:
            return None
        call()
        twice = self._states(_state)
        # A generator that the function seeds ends in the same state both times.
        return next((name for name in once if before[name] != once[name] != twice[name]), None)

    def _states(self, read: Callable[[Any], Any]) -> dict[str, Any]:
        return {
            "NumPy's global generator": read(np.random),
            "the global generator of the random module": random.getstate(),
            "a generator that it holds": [read(each) for each in self._held],
        }


def _position(generator: Any) -> Any:
    """As `_state`, but for a normal number that NumPy's global generator may hold in reserve.

    NumPy copies that one's state word by word, which would take 2% of a small call.
    """
    if generator is np.random and type(bits := np.random.get_bit_generator()) is np.random.MT19937:
        return ctypes.string_at(bits.ctypes.state_address, _MT19937_BYTES)
    return _state(generator)


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    if hasattr(generator, "get_state"):
        return pickle.dumps(generator.get_state(legacy=False))
    bits = getattr(generator, "bit_generator", generator)
    if hasattr(bits, "ulam_rng"):  # It has no state of its own to read.
        return None
    return pickle.dumps((bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)))
