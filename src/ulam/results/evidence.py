"""The result of `evidence`."""

from dataclasses import dataclass

from ulam.results.draws import Draws
from ulam.results.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evidence(Estimate):
    """An `Estimate` of log Z.

    Attributes:
        draws: unweighted draws from the posterior. They are not saved with the estimate, and have
            a `save` of their own.
    """

    draws: Draws
