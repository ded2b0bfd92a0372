"""Whether mass that floats cannot tell apart matters to an answer."""

from typing import NamedTuple

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.typing import Floats
from ulam._util.validation import show_point
from ulam.targets.base import Pile

# A bias below this share of the standard error moves a 95% interval's coverage by under a point.
_HARMLESS = 0.25
# Values that differ by less than this share differ by rounding.
_ROUNDING = 1e-12


class PileBias(NamedTuple):
    """What each row may lose by a pile: its mass times the change of the values across it."""

    pile: Pile
    bias: Floats

    @classmethod
    def of(cls, pile: Pile, values: Floats, log: bool) -> "PileBias":
        """Args: values: each row's, at the pile's two points."""
        with np.errstate(all="ignore"):
            values = np.exp(values) if log else values
            change = np.abs(values[:, 0] - values[:, 1])
            change = np.where(change > _ROUNDING * np.abs(values[:, 0]), change, 0)
            return cls(pile, pile.mass * pile.steps * change)


def warnings(found: list[PileBias], stderr: Floats, size: Floats) -> list[ResultWarning]:
    """Args: stderr, size: those of each row's mean, not as logarithms."""
    for pile, bias in found:
        matters = bias > np.maximum(_HARMLESS * stderr, _ROUNDING * size)
        if matters.any():
            message = (
                f"about {pile.mass:.1g} of the distribution lies beyond the reach of floats, by "
                f"underflow or overflow, and was drawn at {show_point(pile.points[:, 0], 17)}. The "
                f"integrand still varies there, so the answer may be off by "
                f"{bias[matters].max():.1g}. Draw the logarithm instead, as loggamma does for gamma"
            )
            return [ResultWarning("beyond_floats", message)]
    return []
