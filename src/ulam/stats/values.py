"""The accumulator behind every estimate: moments, and what their diagnostics need."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ulam._util.json_codec import storable
from ulam._util.typing import Floats, Ints
from ulam.stats.accumulator import Accumulator
from ulam.stats.moments import Moments, rescale, summarise
from ulam.stats.tails import extremes, largest


@storable("Tally")
@dataclass(frozen=True)
class ValueAccumulator(Accumulator):
    """Moments, and the summaries that show when they mislead, in the moments' units.

    Attributes:
        hits: how many values of each row were not 0.
        mass: the sum of each row's absolute values.
        tails: the largest values of each row, then the largest of each row's negative.
        keep: how many of those are kept.
    """

    moments: Moments
    hits: Ints
    mass: Floats
    tails: Floats
    keep: int

    @classmethod
    def empty(cls, rows: int, keep: int = 256, linked: int = 0) -> "ValueAccumulator":
        """Args: linked: as for `Moments.of`."""
        hits, tails = np.zeros(rows, dtype=np.int64), np.empty((2 * rows, 0))
        return cls(Moments.empty(rows, linked), hits, np.zeros(rows), tails, keep)

    @classmethod
    def of(
        cls, values: Floats, exponent: Floats | float, keep: int, linked: int
    ) -> "ValueAccumulator":
        moments, mass, hits = summarise(values, exponent, linked)
        tails = extremes(_shifted(values, exponent - moments.exponent, hits), keep)
        return cls(moments, hits, mass, tails, keep)

    def add(self, values: Floats, exponent: Floats | float = 0.0) -> "ValueAccumulator":
        linked = self.moments.cross.shape[1]
        if not self.moments.count:
            return self.of(values, exponent, self.keep, linked)
        own, mass, hits = summarise(values, exponent, linked)
        moments = self.moments.merge(own)
        earlier_mass, known = self._in_units(moments.exponent)
        mass = rescale(mass, own.exponent - moments.exponent) + earlier_mass
        tails = extremes(_shifted(values, exponent - moments.exponent, hits), self.keep, known)
        return ValueAccumulator(moments, hits + self.hits, mass, tails, self.keep)

    def merge(self, other: "ValueAccumulator") -> "ValueAccumulator":
        if not self.moments.count and self.keep <= other.keep:
            return other
        moments = self.moments.merge(other.moments)
        mass, tails = self._in_units(moments.exponent)
        more_mass, more_tails = other._in_units(moments.exponent)
        keep = max(self.keep, other.keep)
        tails = largest(np.concatenate([tails, more_tails], axis=1), keep)
        return ValueAccumulator(moments, self.hits + other.hits, mass + more_mass, tails, keep)

    def of_rows(self, rows: slice) -> "ValueAccumulator":
        """The summary of some rows alone. Its covariances are still those with the last of all."""
        arrays = (getattr(self.moments, field.name)[rows] for field in fields(Moments)[1:])
        tails = np.concatenate([side[rows] for side in np.split(self.tails, 2)])
        moments = Moments(self.moments.count, *arrays)
        return ValueAccumulator(moments, self.hits[rows], self.mass[rows], tails, self.keep)

    @cached_property
    def ess(self) -> Floats:
        """The effective sample size of each row's sum: (Σ|v|)² / Σv²."""
        moments = self.moments
        squares = moments.m2 + moments.count * moments.mean**2
        return np.asarray(self.mass**2 / np.where(squares > 0, squares, np.inf))

    @property
    def variance_ess(self) -> Floats:
        """The effective sample size of each row's variance: (Σd²)² / Σd⁴."""
        kurtosis = self.moments.kurtosis
        return np.asarray(self.moments.count / np.maximum(kurtosis, 1))

    def _in_units(self, exponent: Floats) -> tuple[Floats, Floats]:
        if not self.moments.count or self.moments.has_units(exponent):
            return self.mass, self.tails
        shift = self.moments.exponent - exponent
        return rescale(self.mass, shift), rescale(self.tails, np.tile(shift, 2)[:, None])


def _shifted(values: Floats, shift: Floats, hits: Ints) -> Floats:
    """A row of zeros is the same in any units."""
    is_due = np.count_nonzero(shift) and np.count_nonzero(shift[hits > 0])
    return rescale(values, shift[:, None]) if is_due else values
