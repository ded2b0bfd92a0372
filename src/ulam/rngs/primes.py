"""Factoring numbers up to 2^64."""

import itertools
import math
from functools import lru_cache

# Miller and Rabin's test with these bases is exact far beyond 2^64.
_SMALL_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


@lru_cache(maxsize=64)
def prime_factors(n: int) -> frozenset[int]:
    """The primes that divide `n`."""
    if n == 1:
        return frozenset()
    divisor = next((p for p in _SMALL_PRIMES if n % p == 0), n)
    if n in _SMALL_PRIMES or (divisor == n and _is_prime(n)):
        return frozenset({n})
    if divisor == n:
        divisor = _rho_divisor(n)
    return prime_factors(divisor) | prime_factors(n // divisor)


def _is_prime(n: int) -> bool:
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    odd = (n - 1) >> twos
    return all(
        pow(base, odd, n) == 1 or any(pow(base, odd << k, n) == n - 1 for k in range(twos))
        for base in _SMALL_PRIMES
    )


def _rho_divisor(n: int) -> int:
    """A proper divisor of a composite number, by Pollard's rho method."""
    for shift in itertools.count(1):
        slow = fast = 2
        divisor = 1
        while divisor == 1:
            slow = (slow * slow + shift) % n
            fast = ((fast * fast + shift) ** 2 + shift) % n
            divisor = math.gcd(slow - fast, n)
        if divisor != n:
            break
    return divisor
