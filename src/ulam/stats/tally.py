"""Everything that is remembered of a stream of values."""

from dataclasses import dataclass

import numpy as np

from ulam.core.arrays import Floats, Ints
from ulam.core.storage import storable
from ulam.stats.moments import Moments, rescale
from ulam.stats.tails import extremes, largest


@storable
@dataclass(frozen=True)
class Tally:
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
    def of(
        cls,
        values: Floats,
        exponent: Floats | float = 0.0,
        *,
        keep: int = 256,
        linked: int = 0,
        earlier: "Tally | None" = None,
    ) -> "Tally":
        """Summarise finite `values * 2**exponent`, shape `(k, m)`, after any `earlier` ones."""
        own = Moments.of(values, exponent, linked)
        moments = own if earlier is None else earlier.moments.merge(own)
        shift = exponent - moments.exponent
        hits = np.full(len(values), own.count)
        one_sided = ((own.least > 0) | (own.most < 0)).all()
        if not one_sided:
            hits = np.array([np.count_nonzero(row) for row in values != 0])
        if shift.any():
            values = rescale(values, shift[:, None])
        if one_sided or ((own.least >= 0) | (own.most <= 0)).all():
            mass = rescale(np.abs(own.mean) * own.count, own.exponent - moments.exponent)
        else:
            mass = np.abs(values).sum(axis=1)
        if earlier is None:
            return cls(moments, hits, mass, extremes(values, keep), keep)
        earlier_mass, known = earlier._in_units(moments.exponent)
        tails = extremes(values, keep, known)
        return cls(moments, hits + earlier.hits, mass + earlier_mass, tails, keep)

    def merge(self, other: "Tally") -> "Tally":
        moments = self.moments.merge(other.moments)
        (mass, tails), (more_mass, more_tails) = (
            part._in_units(moments.exponent) for part in (self, other)
        )
        keep = max(self.keep, other.keep)
        tails = largest(np.concatenate([tails, more_tails], axis=1), keep)
        return Tally(moments, self.hits + other.hits, mass + more_mass, tails, keep)

    @property
    def ess(self) -> Floats:
        """The effective number of values that carry each row's sum: (Σ|v|)² / Σv²."""
        moments = self.moments
        squares = moments.m2 + moments.count * moments.mean**2
        return np.asarray(self.mass**2 / np.where(squares > 0, squares, np.inf))

    @property
    def carriers(self) -> Floats:
        """The effective number of values that carry each row's variance: (Σd²)² / Σd⁴."""
        kurtosis = self.moments.kurtosis
        return np.asarray(self.moments.count / np.maximum(kurtosis, 1))

    def _in_units(self, exponent: Floats) -> tuple[Floats, Floats]:
        shift = self.moments.exponent - exponent
        if not shift.any():
            return self.mass, self.tails
        return rescale(self.mass, shift), rescale(self.tails, np.tile(shift, 2)[:, None])
