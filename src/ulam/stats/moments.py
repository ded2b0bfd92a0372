"""Means and central moments that merge (Welford, Chan, Pébay) and stay in range."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ulam._kernels import kernels
from ulam._util.json_codec import storable
from ulam._util.typing import Floats, Ints
from ulam.stats.accumulator import Accumulator

# Up to this many rows, all covariances are kept.
MOST_COVARIANCES = 512
# The exponent of a row of zeros: below every other, so that any other wins a merge.
NO_SCALE = -1e300


def rescale(values: Floats, powers: Floats) -> Floats:
    """`values * 2**powers`, exactly; the powers are whole floats of any size."""
    if not np.count_nonzero(powers):  # The usual case, at a fifth of the cost.
        return np.asarray(values * (powers + 1))
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.ldexp(values, np.clip(powers, -4000, 4000).astype(np.int32)))


def scale_for(largest: Floats) -> Floats:
    """A power of two near each magnitude, in steps so coarse that ordinary numbers get 0."""
    if len(largest) == 1 and 2.0**-64 < largest.item() < 2.0**63:
        return np.zeros(1)
    return np.where(largest > 0, (np.frexp(largest)[1] + 64) // 128 * 128.0, NO_SCALE)


@storable("Moments")
@dataclass(frozen=True)
class Moments(Accumulator):
    """A summary of `count` observations of `k` rows.

    Row `i` is held in units of `2**exponent[i]`, so fourth powers of 1e170 or 1e-170 fit a float.

    Attributes:
        m2, m3, m4: sums of powers of the deviations from the mean.
        cross: sums of products of deviations, of every row with each of the last `j`: `(k, j)`.
    """

    count: int
    exponent: Floats
    mean: Floats
    m2: Floats
    m3: Floats
    m4: Floats
    cross: Floats
    least: Floats
    most: Floats

    @classmethod
    def of(cls, values: Floats, exponent: Floats | float = 0.0, linked: int = 0) -> "Moments":
        """Summarise finite `values * 2**exponent`, shape `(k, m)`.

        Args:
            linked: how many of the last rows keep their covariances even when `k` is large.
        """
        return summarise(values, exponent, linked)[0]

    @classmethod
    def empty(cls, rows: int, linked: int = 0) -> "Moments":
        mean, m2, m3, m4, least, most = np.zeros((6, rows))
        cross = np.zeros((rows, _partners(rows, linked)))
        return cls(0, np.full(rows, NO_SCALE), mean, m2, m3, m4, cross, least, most)

    def add(self, values: Floats, exponent: Floats | float = 0.0) -> "Moments":
        return self.merge(Moments.of(values, exponent, linked=self.cross.shape[1]))

    def merge(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        a, b = self, other
        if not a.has_units(b.exponent):
            exponent = np.maximum(a.exponent, b.exponent)
            a, b = a.in_units(exponent), b.in_units(exponent)
        count = a.count + b.count
        p, q = a.count / count, b.count / count
        (a1, a2, a3, a4), (b1, b2, b3, b4) = a._central(), b._central()
        gap = b1 - a1
        gap2, pairs = gap * gap, count * p * q
        between = gap2 * (gap2 * (pairs * (1 - 3 * p * q)) + 6 * (p * p * b2 + q * q * a2))
        mean, m2 = a1 + gap * q, a2 + b2 + gap2 * pairs
        m3 = a3 + b3 + gap * (gap2 * (pairs * (p - q)) + 3 * (p * b2 - q * a2))
        m4 = a4 + b4 + between + 4 * gap * (p * b3 - q * a3)
        if isinstance(gap, float):
            ends = min(a.least.item(), b.least.item()), max(a.most.item(), b.most.item())
            mean, m2, m3, m4, least, most = np.array([mean, m2, m3, m4, *ends])[:, None]
            cross = m2[:, None]
        else:
            cross = a.cross + b.cross + gap[:, None] * gap[len(gap) - a.cross.shape[1] :] * pairs
            least, most = np.minimum(a.least, b.least), np.maximum(a.most, b.most)
        return Moments(count, a.exponent, mean, m2, m3, m4, cross, least, most)

    def has_units(self, exponent: Floats) -> bool:
        return self.exponent.tolist() == exponent.tolist()  # type: ignore[no-any-return]

    def _central(self) -> list[Any]:
        """For one row, plain floats: their arithmetic is twenty times quicker than an array's."""
        if len(self.mean) == 1:
            return [self.mean.item(), self.m2.item(), self.m3.item(), self.m4.item()]
        return [self.mean, self.m2, self.m3, self.m4]

    def in_units(self, exponent: Floats) -> "Moments":
        shift = self.exponent - exponent
        partners = shift[len(shift) - self.cross.shape[1] :]
        return Moments(
            self.count,
            exponent,
            rescale(self.mean, shift),
            rescale(self.m2, 2 * shift),
            rescale(self.m3, 3 * shift),
            rescale(self.m4, 4 * shift),
            rescale(self.cross, shift[:, None] + partners),
            rescale(self.least, shift),
            rescale(self.most, shift),
        )

    @property
    def variance(self) -> Floats:
        """The unbiased variance of each row, in its units squared."""
        return self.m2 / (self.count - 1) if self.count > 1 else np.full_like(self.m2, np.inf)

    @cached_property
    def skewness(self) -> Floats:
        spread = np.where(self.m2 > 0, self.m2, np.inf)
        return np.asarray(math.sqrt(self.count) * self.m3 / spread / np.sqrt(spread))

    @cached_property
    def kurtosis(self) -> Floats:
        """3 for a normal distribution; 0 for equal values."""
        spread = np.where(self.m2 > 0, self.m2, np.inf)
        return np.asarray(self.count * self.m4 / spread / spread)


def summarise(
    values: Floats, exponent: Floats | float, linked: int
) -> tuple[Moments, Floats, Ints]:
    """As `Moments.of`, with each row's sum of absolute values and its count of those not 0."""
    rows, count = values.shape
    found = kernels.summarise(values, _partners(rows, linked))
    hits, scale = found.hits, scale_for(np.maximum(-found.least, found.most))
    units = scale + exponent
    if np.count_nonzero(scale):
        units = np.maximum(units, NO_SCALE)
        if np.count_nonzero(scale[hits > 0]):
            found = kernels.summarise(rescale(values, -scale[:, None]), _partners(rows, linked))
    least, most, mean, m2, m3, m4, mass, _, cross = found
    return Moments(count, units, mean, m2, m3, m4, cross, least, most), mass, hits


def _partners(rows: int, linked: int) -> int:
    return rows if rows <= MOST_COVARIANCES else linked
