"""Confidence intervals that stay honest where the central limit theorem is slow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.floats import ignoring_underflow
from ulam._util.json_codec import storable
from ulam._util.typing import Floats
from ulam._util.validation import confidence_level


@storable("ErrorShape")
@dataclass(frozen=True)
class ErrorShape:
    """All that an interval needs besides the value.

    Each field is one number, or has an entry for each real component (real and imaginary parts
    side by side). With `log`, they are relative to the value, whose logarithm is reported.

    Attributes:
        stderr: the standard error.
        dof: the degrees of freedom behind it.
        skew: the skewness of the estimate itself.
        rounding: an allowance for floating-point error, added at every level.
        unseen_below, unseen_above: how far one more point, unlike any that was seen, could move
            the estimate. They are non-zero only where all values were equal.
        floor: the part of `stderr` that comes from rounding, and that more points do not lessen.
        least, most: where the true value is known to lie, as a probability lies in [0, 1].
    """

    stderr: Floats | float
    dof: Floats | float = np.inf
    skew: Floats | float = 0.0
    rounding: Floats | float = 0.0
    unseen_below: Floats | float = 0.0
    unseen_above: Floats | float = 0.0
    log: bool = False
    floor: Floats | float = 0.0
    least: Floats | float = -np.inf
    most: Floats | float = np.inf

    @classmethod
    def joined(cls, shapes: Sequence["ErrorShape"]) -> "ErrorShape":
        """The rows of all, with an entry for each row in every field."""
        rows: dict[str, Any] = {
            name: np.concatenate(
                [np.broadcast_to(getattr(each, name), np.size(each.stderr)) for each in shapes]
            )
            for name in vars(shapes[0])
        }
        return cls(**rows | {"log": shapes[0].log})

    def of_rows(self, rows: Any) -> "ErrorShape":
        return replace(self, **{name: v[rows] for name, v in vars(self).items() if np.ndim(v)})

    def has_unseen(self) -> bool:
        return bool(np.any(np.add(self.unseen_below, self.unseen_above) > 0))

    @ignoring_underflow
    def reach(self, level: float = 0.95, method: str = "student") -> tuple[Floats, Floats]:
        """How far the interval extends below and above each real component."""
        confidence_level(level)
        if method == "chebyshev":
            below = above = np.asarray(1 / np.sqrt(1 - level))
        elif method == "student":
            from scipy.special import stdtrit

            t = stdtrit(np.minimum(self.dof, 1e9), (1 + level) / 2)
            # The first Edgeworth term of the studentised mean moves both ends towards the long
            # tail. Only the end that moves outwards follows it: sample skewness runs low.
            shift = np.clip(self.skew, -1, 1) * (2 * t * t + 1) / 6
            below, above = t + np.maximum(-shift, 0), t + np.maximum(shift, 0)
        else:
            raise UlamValueError(f'method must be "student" or "chebyshev", not {method!r}')
        # An event that never came up in n points has a chance below -log(1 - level) / n.
        misses = -np.log1p(-level)
        return (
            below * self.stderr + self.rounding + misses * self.unseen_below,
            above * self.stderr + self.rounding + misses * self.unseen_above,
        )

    def interval(self, value: Any, level: float, method: str) -> tuple[Any, Any]:
        is_complex = np.iscomplexobj(value)
        parts = np.array(value, dtype=complex if is_complex else float).ravel().view(float)
        below, above = self.reach(level, method)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.log:
                low = parts + np.log1p(-np.minimum(below, 1))
                high = np.where(np.isinf(above), np.inf, parts + np.log1p(above))
            else:
                # Weights can carry an estimate out of the range, and then it keeps its interval.
                inside = (parts + self.rounding >= self.least) & (
                    parts - self.rounding <= self.most
                )
                low = np.maximum(
                    parts - below, np.where(inside, np.minimum(self.least, parts), -np.inf)
                )
                high = np.minimum(
                    parts + above, np.where(inside, np.maximum(self.most, parts), np.inf)
                )
        ends = [(end.view(complex) if is_complex else end) for end in (low, high)]
        if np.ndim(value) == 0:
            return ends[0].item(), ends[1].item()
        return ends[0].reshape(np.shape(value)), ends[1].reshape(np.shape(value))
