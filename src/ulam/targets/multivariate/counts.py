"""Counts with a fixed total, each drawn by its quantile function given those before it."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError, UnsupportedError
from ulam._util.typing import Floats, Ints
from ulam.targets.multivariate.base import Mapped
from ulam.targets.quantiles.scores import FARTHEST, cut_scores, tail_of

# The tables of all the categories may take 16 MB, and a tenth of a second to fill.
_MOST_ENTRIES = 1 << 21


class Counts(Mapped):
    """Categories whose joint probability is a product of one weight for each.

    A union of categories has a weight of the same form, with the sum of their sizes.
    """

    _SIZES: str

    @classmethod
    def serves(cls, distribution: Any) -> bool:
        sizes, total = getattr(distribution, cls._SIZES), distribution.n
        return np.ndim(sizes) == 1 and np.ndim(total) == 0 and _fits(len(sizes), int(total))

    def from_scores(self, z: Floats) -> Floats:
        x, left = np.empty(z.shape), np.full(z.shape[1], self._total)
        for axis in range(self.dim - 1):
            x[axis] = taken = self._take(axis, np.clip(z[axis], -FARTHEST, FARTHEST), left)
            left -= taken
        x[-1] = left
        return x

    def logpdf(self, x: Floats) -> Floats:
        x = self._as_columns(x)
        possible = ((x >= 0) & (x % 1 == 0)).all(axis=0) & (x.sum(axis=0) == self._total)
        logs = self._log_weight(self._sizes[:, None], np.where(possible, x, 0)).sum(axis=0)
        whole = self._log_weight(self._sizes.sum(), np.array(float(self._total)))
        return np.where(possible, logs - whole, -np.inf)

    def _read(self) -> int:
        self._sizes = np.array(getattr(self.distribution, self._SIZES), dtype=float)
        self._total = int(self.distribution.n)
        self._rests = np.cumsum(self._sizes[::-1])[-2::-1]
        allowed = (self._sizes >= 0).all() and self._total >= 0
        if not (allowed and self._log_weight(self._sizes.sum(), np.array(self._total)) > -np.inf):
            raise UlamValueError(f"{self._name} has parameters that SciPy does not allow")
        return len(self._sizes)

    @abstractmethod
    def _log_weight(self, size: Any, count: Any) -> Floats: ...

    @cached_property
    def _tables(self) -> list[Floats]:
        """For each category and each count that is left, the scores that part its own counts."""
        counts, tables = np.arange(self._total + 1), []
        others = counts[:, None] - counts
        for size, rest in zip(self._sizes[:-1], self._rests, strict=True):
            logs = self._log_weight(size, counts) + self._log_weight(rest, counts)[others]
            logs[others < 0] = -np.inf
            with np.errstate(all="ignore"):
                cuts = cut_scores(np.exp(logs - logs.max(axis=1, keepdims=True)))
            tables.append(np.column_stack([cuts, np.full(len(cuts), np.inf)]))
        return tables

    def _take(self, axis: int, z: Floats, left: Ints) -> Ints:
        """A binary search in each point's own row of the table."""
        table, taken = self._tables[axis].ravel(), np.zeros_like(left)
        rows = left * (self._total + 1)
        for bit in reversed(range(self._total.bit_length())):
            tried = np.minimum(taken + (1 << bit) - 1, self._total)
            taken += (table.take(rows + tried) < z) << bit
        return taken


class Multinomial(Counts):
    _SIZES = "p"

    @classmethod
    def serves(cls, distribution: Any) -> bool:
        return np.ndim(distribution.p) == 1 and np.ndim(distribution.n) == 0

    def _log_weight(self, size: Any, count: Any) -> Floats:
        from scipy.special import gammaln, xlogy

        return np.asarray(xlogy(count, size) - gammaln(count + 1))

    def _take(self, axis: int, z: Floats, left: Ints) -> Ints:
        if _fits(self.dim, self._total):
            return super()._take(axis, z, left)
        from scipy.stats import binom

        size, rest = self._sizes[axis], self._rests[axis]
        if size == 0 or rest == 0:
            return left * int(size > 0)
        # An upper tail is the lower tail of the other categories, where SciPy is more exact.
        with np.errstate(all="ignore"):
            found = binom.ppf(tail_of(z), left, np.where(z > 0, rest, size) / (size + rest))
        return np.asarray(np.where(z > 0, left - found, found), dtype=left.dtype)


class Hypergeometric(Counts):
    _SIZES = "m"

    def _log_weight(self, size: Any, count: Any) -> Floats:
        from scipy.special import betaln

        logs = -betaln(np.maximum(size - count, 0) + 1, count + 1) - np.log1p(size)
        return np.where(count <= size, logs, -np.inf)


class DirichletMultinomial(Counts):
    _SIZES = "alpha"

    @classmethod
    def serves(cls, distribution: Any) -> bool:
        if not (hasattr(distribution, "alpha") and super().serves(distribution)):
            raise UnsupportedError(
                "SciPy cannot draw from dirichlet_multinomial, and Ulam only from a single one "
                f"with len(alpha) * (n + 1)**2 up to {_MOST_ENTRIES:,}; use ulam.replicate with "
                "stream.generator's dirichlet and multinomial"
            )
        return True

    def _log_weight(self, size: Any, count: Any) -> Floats:
        from scipy.special import betaln

        return np.asarray(-betaln(size, count + 1) - np.log(size + count))


def _fits(categories: int, total: int) -> bool:
    return categories * (total + 1) ** 2 <= _MOST_ENTRIES
