"""The spectral test (Knuth, The Art of Computer Programming, section 3.3.4), in exact arithmetic.

If s is a whole vector with s[0] + s[1] a + s[2] a^2 + ... = 0 modulo m, then successive outputs u
of the generator lie on parallel hyperplanes s . u = constant + integer, which are 1 / |s| apart.
The test finds the shortest such s, that is the widest gaps.
"""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

Vector = tuple[int, ...]
# Hermite's constant to the power t, which says how long a lattice's shortest vector can be.
_HERMITE = {2: 4 / 3, 3: 2, 4: 4, 5: 8, 6: 64 / 3, 7: 64, 8: 256}


@dataclass(frozen=True)
class Spectrum:
    """The spectral test's result. Each mapping is by dimension, from 2 to 8.

    Attributes:
        modulus: that of the lattice on which the generator's cycle lies.
        vectors: the normal of the hyperplanes that lie farthest apart.
    """

    modulus: int
    vectors: dict[int, Vector]

    @property
    def nu_squared(self) -> dict[int, int]:
        """The squared length of each vector; the hyperplanes are 1 / nu apart."""
        return {t: _dot(vector, vector) for t, vector in self.vectors.items()}

    @property
    def scores(self) -> dict[int, float]:
        """nu as a share of the most that any lattice with this modulus reaches."""
        return {
            t: math.sqrt(square / (_HERMITE[t] * self.modulus**2) ** (1 / t))
            for t, square in self.nu_squared.items()
        }

    @property
    def score(self) -> float:
        """The least of the scores."""
        return min(self.scores.values())


def spectral_test(a: int, modulus: int) -> Spectrum:
    vectors = {}
    basis: list[Vector] = [(modulus,)]
    for t in _HERMITE:
        newest = (-pow(a, t - 1, modulus), *[0] * (t - 2), 1)
        basis = _reduced([*((*row, 0) for row in basis), newest])
        shortest = _shortest(basis)
        vectors[t] = max(shortest, tuple(-part for part in shortest))
    return Spectrum(modulus, vectors)


def _dot(u: Vector, v: Vector) -> int:
    return sum(x * y for x, y in zip(u, v, strict=True))


def _plus(u: Vector, times: int, v: Vector) -> Vector:
    return tuple(x + times * y for x, y in zip(u, v, strict=True))


def _gram_schmidt(basis: list[Vector]) -> tuple[list[list[Fraction]], list[Fraction]]:
    """Each row's coefficients on the orthogonalised rows before it, and their squared lengths."""
    mu: list[list[Fraction]] = []
    squares: list[Fraction] = []
    for i, row in enumerate(basis):
        mu.append([])
        for j in range(i + 1):
            along = Fraction(_dot(row, basis[j]))
            along -= sum(mu[i][k] * mu[j][k] * squares[k] for k in range(j))
            if j == i:
                squares.append(along)
            mu[i].append(along / squares[j])
    return mu, squares


def _reduced(basis: list[Vector]) -> list[Vector]:
    """A basis of short, nearly orthogonal vectors, after Lenstra, Lenstra and Lovász."""
    while True:
        mu, squares = _gram_schmidt(basis)
        for i in range(1, len(basis)):
            for j in reversed(range(i)):
                times = round(mu[i][j])
                basis[i] = _plus(basis[i], -times, basis[j])
                mu[i][: j + 1] = [mu[i][k] - times * mu[j][k] for k in range(j + 1)]
        swapped = -1
        for i in range(1, len(basis)):
            # Swaps of separate pairs of rows do not affect each other.
            if (
                swapped < i - 1
                and squares[i] < (Fraction(3, 4) - mu[i][i - 1] ** 2) * squares[i - 1]
            ):
                basis[i - 1], basis[i], swapped = basis[i], basis[i - 1], i
        if swapped < 0:
            return basis


def _shortest(basis: list[Vector]) -> Vector:
    """The lattice's shortest vector, by trying every combination that could be shorter."""
    mu, squares = _gram_schmidt(basis)
    best = basis[0]

    def search(i: int, chosen: dict[int, int], vector: Vector, used: Fraction) -> None:
        nonlocal best
        if i < 0:
            best = vector if any(vector) else best
            return
        centre = -sum((times * mu[j][i] for j, times in chosen.items()), Fraction())
        below = math.floor(centre)
        for outwards in (itertools.count(below, -1), itertools.count(below + 1)):
            for times in outwards:
                length = used + (times - centre) ** 2 * squares[i]
                if length >= _dot(best, best):
                    break
                search(i - 1, {**chosen, i: times}, _plus(vector, times, basis[i]), length)

    search(len(basis) - 1, {}, (0,) * len(basis), Fraction())
    return best
