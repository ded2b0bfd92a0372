"""The streams of many short replicates, at a third of the cost of seeding each by itself.

Replicates' seed sequences differ only in their last word, which NumPy mixes in last. So that step
is done here for a block of them at once. That copies NumPy's private hash, so each block is checked
against NumPy's own result, and plain seeding takes over if they differ.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from ulam._util.typing import Ints
from ulam.random.rng import NumpyRNG
from ulam.random.seeding import Streams
from ulam.random.stream import Stream

_BLOCK, _WORDS = 512, 4
_SMALL_STATES = (np.random.PCG64, np.random.PCG64DXSM, np.random.SFC64, np.random.Philox)
# The constants of O'Neill's seed_seq_fe, on which SeedSequence is built.
_ENTER = 0x43B0D7E5, 0x931E8875
_LEAVE = 0x8B51F9DD, 0x58F38DED
_MIX = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


class BlockStreams:
    """Gives what `streams.replicate` gives."""

    def __init__(self, streams: Streams) -> None:
        self.streams = streams
        self._block: tuple[int, Any, Ints | None] = -1, None, None

    def replicate(self, index: int) -> Stream:
        number, offset = divmod(index, _BLOCK)
        block = self._block  # Read once, since threads may share this object.
        if block[0] != number:
            block = self._block = number, *self._seed_block(number * _BLOCK)
        _, first, states = block
        if states is None:
            return self.streams.replicate(index)
        seed: Any = _Seed(states[offset], first, offset)
        return Stream(self.streams.rng, seed, index)

    def __reduce__(self) -> Any:
        return BlockStreams, (self.streams,)

    def _seed_block(self, start: int) -> tuple[Any, Ints | None]:
        rng = self.streams.rng
        if type(rng) is not NumpyRNG or rng.kind not in _SMALL_STATES or start >= 1 << 32:
            return None, None
        first: Any = self.streams.replicate(start).generator.bit_generator.seed_seq
        states = _states_from(first)
        agrees = np.array_equal(states[0], first.generate_state(_WORDS, np.uint64))
        return first, states if agrees else None


class _Seed(ISpawnableSeedSequence):
    """Stands in for the seed sequence `offset` places after `first`, and makes it if need be."""

    def __init__(self, state: Ints, first: np.random.SeedSequence, offset: int) -> None:
        self._state, self._first, self._offset = state, first, offset

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if dtype is np.uint64 and n_words <= _WORDS:
            return self._state[:n_words].copy()
        return self.seed_sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self.seed_sequence.spawn(n_children)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.seed_sequence, name)

    def __reduce__(self) -> Any:
        return self.seed_sequence.__reduce__()

    @cached_property
    def seed_sequence(self) -> np.random.SeedSequence:
        return _with_key(self._first, self._first.spawn_key[-1] + self._offset)


def _with_key(like: np.random.SeedSequence, *last: int) -> np.random.SeedSequence:
    key = (*like.spawn_key[:-1], *last)
    return np.random.SeedSequence(like.entropy, spawn_key=key, pool_size=like.pool_size)


def _states_from(first: np.random.SeedSequence) -> Ints:
    """The leading 64-bit words of `first` and the seed sequences after it, one in each row."""
    stem, size = _with_key(first), first.pool_size
    mixed_so_far = max(_words_in(stem.entropy), size) + _words_in(stem.spawn_key)
    keys = (first.spawn_key[-1] + np.arange(_BLOCK)).astype(np.uint32)[:, None]
    pool = _MIX[0] * stem.pool - _MIX[1] * _hashed(keys, _ENTER, size * mixed_so_far, size)
    pool ^= pool >> 16
    halves = _hashed(pool[:, np.arange(2 * _WORDS) % size], _LEAVE, 0, 2 * _WORDS)
    return np.ascontiguousarray(halves, dtype="<u4").view("<u8").astype(np.uint64)


def _hashed(words: Ints, constants: tuple[int, int], skip: int, count: int) -> Ints:
    start, step = constants
    powers = (start * pow(step, skip + each, 1 << 32) % (1 << 32) for each in range(count + 1))
    factors = np.fromiter(powers, np.uint32)
    hashed = (words ^ factors[:-1]) * factors[1:]
    return np.asarray(hashed ^ (hashed >> 16))


def _words_in(numbers: Any) -> int:
    flat = np.array(numbers, dtype=object).flat
    return sum(max(-(-int(number).bit_length() // 32), 1) for number in flat)
