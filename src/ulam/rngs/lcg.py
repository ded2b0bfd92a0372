"""Linear congruential generators (Knuth, The Art of Computer Programming, section 3.2.1).

With d = (a - 1) x + c, the state n steps after x is x + d (1 + a + ... + a^(n-1)) modulo m.
So one table of these sums turns any state into a whole block of its successors.
"""

import copy
import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from numbers import Integral

import numpy as np

from ulam._kernels import kernels
from ulam._kernels.modular import Words, multiply_add
from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import whole_number
from ulam.random.rng import RNG, block_lengths
from ulam.rngs.primes import prime_factors
from ulam.rngs.spectral import Spectrum, spectral_test

_LEAD_IN = 64  # After so many steps every state is on its cycle.
_GOLDEN = (math.isqrt(5 << 256) - (1 << 128)) // 2  # 0.618... in units of 2^-128.


class LCG(RNG):
    """The generator x -> (a x + c) mod m, whose outputs are x / m. `m` may be up to 2^64.

    Without `start`, each stream's seed picks a state on a longest cycle. With it seeds play no
    part: replicate 0 begins with the state after `start`, and other streams begin far along the
    same sequence.

    Attributes:
        period: the length of the cycle that the streams run in.
        full_period: whether that cycle holds every state, or all but the one that maps to itself.
    """

    def __init__(self, a: int, c: int, m: int, start: int | None = None) -> None:
        modulus = _exact("m", m, least=2)
        if modulus > 2**64:
            raise UlamValueError(f"m must be at most 2**64, not {modulus}")
        self.a = _residue("a", a, modulus, least=1)
        self.c = _residue("c", c, modulus)
        self.m = modulus
        self.start = None if start is None else _residue("start", start, modulus)
        self._skipped = 0

    @property
    def bits(self) -> int:  # type: ignore[override]
        # A modulus just short of a power of two, such as 2^31 - 1, counts as that power.
        return min((self.m + (self.m >> 10)).bit_length() - 1, 53)

    @property
    def period(self) -> int:  # type: ignore[override]
        return _cycle_length(self.a, self.c, self.m, self._typical_state())

    @property
    def full_period(self) -> bool:
        return self.period >= max(self.m - 1, 2)

    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Floats]:
        a, c, m = self.a, self.c, self.m
        if self.start is None:
            state = self._seeded_state(seed)
        else:
            state = _jump(a, c, m, self.start, self._skipped)
        for length in block_lengths():
            block, state = kernels.lcg(_sums(a, m, length), ((a - 1) * state + c) % m, state, m)
            yield block

    def for_stream(self, number: int) -> "LCG":
        if self.start is None:
            return self
        # Multiples of the golden ratio stay well apart however many streams follow. Halves and
        # quarters of the period would not do: modulo 2^k they give shifted copies of one stream.
        moved = copy.copy(self)
        moved._skipped = (number * _GOLDEN % 2**128) * self.period >> 128
        return moved

    def room(self, streams: int) -> int | None:
        if self.start is None:
            return super().room(streams)
        # The nearest two streams are a Fibonacci number apart in their numbering.
        gap, apart, following = 2**128, 1, 2
        while apart < streams:
            turn = apart * _GOLDEN % 2**128
            gap, apart, following = min(turn, 2**128 - turn), following, apart + following
        return gap * self.period >> 128

    def spectral_test(self) -> Spectrum:
        """How far apart the hyperplanes lie that hold successive outputs, in 2 to 8 dimensions."""
        a, c, m = self.a, self.c, self.m
        state = _jump(a, c, m, self._typical_state(), _LEAD_IN)
        modulus = m // math.gcd((a - 1) * state + c, m)  # All states agree modulo the divisor.
        if c == 0 and modulus % 4 == 0 and m.bit_count() == 1 and a % 4 == 3:
            modulus //= 2  # Such a cycle fills half of that lattice; Knuth too takes m / 4.
        return spectral_test(a, modulus)

    def _typical_state(self) -> int:
        if self.start is not None:
            return self.start
        return next(filter(self._on_longest_cycle, itertools.count()))

    def _seeded_state(self, seed: np.random.SeedSequence) -> int:
        source = np.random.PCG64(seed)
        states = ((source.random_raw() << 64 | source.random_raw()) % self.m for _ in iter(int, 1))
        return next(filter(self._on_longest_cycle, states))

    def _on_longest_cycle(self, state: int) -> bool:
        step = (self.a - 1) * state + self.c
        return math.gcd(step, self.m) == math.gcd(self.a - 1, self.c, self.m)


def _jump(a: int, c: int, m: int, state: int, steps: int) -> int:
    total = steps if a == 1 else (pow(a, steps, m * (a - 1)) - 1) // (a - 1)
    return (state + ((a - 1) * state + c) * total) % m


@lru_cache(maxsize=64)
def _sums(a: int, m: int, length: int) -> Words:
    """1, 1 + a, 1 + a + a^2, ... modulo m."""
    sums = np.ones(1, np.uint64)
    while len(sums) < length:
        sums = np.concatenate([sums, multiply_add(sums, pow(a, len(sums), m), int(sums[-1]), m)])
    return sums[:length]


@lru_cache(maxsize=64)
def _cycle_length(a: int, c: int, m: int, state: int) -> int:
    state = _jump(a, c, m, state, _LEAD_IN)
    primes = prime_factors(m)
    length = m * math.prod(p - 1 for p in primes)  # Every cycle's length divides this.
    for p in primes.union(*(prime_factors(p - 1) for p in primes)):
        while length % p == 0 and _jump(a, c, m, state, length // p) == state:
            length //= p
    return length


def _exact(name: str, value: object, least: int) -> int:
    number = whole_number(name, value, least)
    if number >= 2**53 and not isinstance(value, Integral):
        raise UlamValueError(f"{name}={value!r} is a float too large to be exact; give an int")
    return number


def _residue(name: str, value: object, m: int, least: int = 0) -> int:
    number = _exact(name, value, least)
    if number >= m:
        raise UlamValueError(
            f"{name} must be below m={m}, not {number}. The order is LCG(a, c, m); if that is "
            f"what you gave, {name}={number % m} makes the same sequence"
        )
    return number
