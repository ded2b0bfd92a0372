"""A sparse polynomial that resembles a model, and whose Sobol' indices are known exactly."""

import math
from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats, Ints, Mask

# Hermite polynomials grow so fast in the tails that a sample cannot fit high degrees.
_DEGREE, _HERMITE_DEGREE = 12, 5
# Terms are sought in so many rounds, and their number keeps a point's cost near a microsecond.
_ROUNDS, _MOST_TERMS = 6, 96
# A term is kept if it stands this many standard errors clear of chance.
_SIGNIFICANT = 4.0
# With fewer points a term, a fit follows the points and not the model.
_POINTS_A_TERM = 8
# Products are sought among this many inputs, those with the largest effects.
_INTERACTING = 16


def basis(u: Floats, is_unbounded: Mask) -> Floats:
    """Orthonormal polynomials of each unit coordinate, after a row of ones: `(1 + 12 d, m)`.

    They are Hermite's in the normal score for an unbounded input, and otherwise Legendre's.
    """
    from scipy.special import ndtri

    rows = np.zeros((1 + len(u) * _DEGREE, u.shape[1]))
    rows[0] = 1
    for axis, is_hermite in enumerate(is_unbounded):
        x = ndtri(u[axis]) if is_hermite else 2 * u[axis] - 1
        before, now, last = 0.0, rows[0], 0.0
        for k in range(1, 1 + (_HERMITE_DEGREE if is_hermite else _DEGREE)):
            link = math.sqrt(k) if is_hermite else k / math.sqrt(4 * k * k - 1)
            rows[axis * _DEGREE + k] = (x * now - last * before) / link
            before, now, last = now, rows[axis * _DEGREE + k], link
    return rows


@dataclass(frozen=True)
class Expansion:
    """A sum of products of two rows of `basis`, which belong to different inputs. Its mean is 0.

    Attributes:
        factors: those rows, shape `(2, terms)`. The second is 0 in a term of one input.
    """

    factors: Ints
    coefficients: Floats

    @classmethod
    def fitted(cls, rows: Floats, values: Floats) -> "Expansion":
        """By orthogonal matching pursuit, several terms at a time. Args: rows: the `basis`."""
        m, owner = len(values), _input_of(np.arange(len(rows)))
        found, residual = cls(np.zeros((2, 0), dtype=int), np.zeros(0)), values - values.mean()
        most = min(_MOST_TERMS, m // _POINTS_A_TERM)
        squares = np.array([residual, residual**2 - np.mean(residual**2)])
        # An input with no effect of its own still shows in the squares.
        effects = (squares @ rows[1:].T) ** 2 / (squares**2).sum(axis=1, keepdims=True).clip(1e-300)
        ranked = np.argsort(-effects.sum(axis=0).reshape(-1, _DEGREE).sum(axis=1), kind="stable")
        some = np.flatnonzero(np.isin(owner, ranked[:_INTERACTING]) & rows.any(axis=1))
        i, j = np.nonzero(owner[some, None] > owner[some])
        alone = np.arange(1, len(rows))
        candidates = np.array([np.r_[alone, some[i]], np.r_[0 * alone, some[j]]])

        def sums(powers: Floats, weights: Floats) -> Floats:
            pairs = (powers[some] * weights) @ powers[some].T
            return np.concatenate([powers[1:] @ weights, pairs[i, j]])

        for _ in range(_ROUNDS):
            scores = np.abs(sums(rows, residual))
            # A term that few points reach has a larger error than its share of the residual.
            noise = np.maximum(sums(rows**2, residual**2), residual @ residual)
            scores[scores**2 <= _SIGNIFICANT**2 * noise + 1e-24 * m * m] = 0
            room = min(most - len(found.coefficients), _MOST_TERMS // 4)
            best = np.argsort(-scores, kind="stable")[: min(room, np.count_nonzero(scores))]
            if not len(best):
                break
            factors = np.concatenate([found.factors, candidates[:, best]], axis=1)
            design = np.vstack([rows[:1], rows[factors[0]] * rows[factors[1]]])
            solution = np.linalg.lstsq(design @ design.T, design @ values, rcond=1e-10)[0]
            found, residual = cls(factors, solution[1:]), values - solution @ design
        return found

    def pick_freeze(self, a: Floats, b: Floats) -> Floats:
        """From the bases of two samples: the values at `a`, at `b`, and with each input of `b`."""
        (one, other), weights = self.factors, self.coefficients
        a_one, a_other, b_one, b_other = a[one], a[other], b[one], b[other]
        at_a = weights @ (a_one * a_other)
        first, second = self._by_input(len(a) // _DEGREE) * weights
        changes = first @ ((b_one - a_one) * a_other) + second @ (a_one * (b_other - a_other))
        return np.vstack([at_a, weights @ (b_one * b_other), at_a + changes])

    def variances(self, dim: int) -> Floats:
        """Its variance, the part due to each input alone, and the part that involves each."""
        first, second = self._by_input(dim)
        squares = self.coefficients**2
        alone = first @ (squares * (self.factors[1] == 0))
        return np.concatenate([[squares.sum()], alone, (first | second) @ squares])

    def _by_input(self, dim: int) -> Mask:
        """Which terms have each input as their first factor, and as their second."""
        return np.asarray(_input_of(self.factors)[:, None] == np.arange(dim)[:, None])


def _input_of(rows: Ints) -> Ints:
    return np.asarray((rows - 1) // _DEGREE)
