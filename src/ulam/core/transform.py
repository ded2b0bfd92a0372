"""The Transform interface, and the pilot sample that a transform is fitted to."""

from abc import ABC, abstractmethod
from typing import Literal, TypeAlias

from ulam._util.component import Component
from ulam._util.typing import Floats, Mask
from ulam.random.stream import Stream
from ulam.targets.batch import Batch

# "unit" is the open unit cube, and "normal" its normal scores. "real" is unbounded too, but keeps
# the shape of a peak: it is linear in the user's variables, except near a finite bound.
Space: TypeAlias = Literal["unit", "normal", "real"]


class PilotSample(ABC):
    """Weighted points that stand for the absolute value of the integrand.

    The integrand is seen through any transforms that lie between this one and the target, and as
    a density in the space that is named: its integral is the same in each.

    Attributes:
        dim: the number of coordinates.
        stream: random numbers for fitting.
        weights: shape `(m,)`, with sum 1. The first and the second half of the points are each
            a sample.
        tempered: the true weights were too uneven to fit to, and these are a power of them. A fit
            then moves part of the way, and is followed by another.
        efficiency: the effective sample size of the true weights, as a share of the points.
        explored: so many points were non-zero, before anything was fitted, that no large region
            can have been missed. If not, a fit must not shut out any region.
        is_normal: the "real" space is that of normal scores, as it is for a distribution.
        unbounded: the axes of the "real" space on which the user's variable has no bound.
        outer_efficiency, outer_rate: without this transform, the efficiency, and the power of the
            number of points at which the error falls.
        replicate_size: the points that a replicate is expected to get.
    """

    dim: int
    stream: Stream
    weights: Floats
    tempered: bool
    efficiency: float
    explored: bool
    is_normal: bool
    unbounded: Mask
    outer_efficiency: float
    outer_rate: float
    replicate_size: float

    @abstractmethod
    def points(self, space: Space = "unit") -> Floats:
        """Shape `(dim, m)`."""

    @abstractmethod
    def log_values(self, space: Space = "unit") -> Floats:
        """The logarithm of the integrand's size at the points, shape `(m,)`."""

    @abstractmethod
    def evaluate(self, x: Floats, space: Space = "unit") -> tuple[Floats, Floats]:
        """The signs and logarithms of the integrand at further points, each of shape `(k, m)`.

        Each of its `k` components is relative to its own integral. This spends the budget.
        """

    @property
    @abstractmethod
    def spare(self) -> int:
        """The evaluations that are left for adaptation. Asking for more ends this fit."""

    @property
    @abstractmethod
    def endpoint_orders(self) -> Floats:
        """The integrand grows like `distance**-order` at each end of each axis: `(2, dim)`."""


class Transform(Component, ABC):
    """A change of variables that `auto` may put between evenly spread points and the target.

    Attributes:
        takes, gives: the spaces that `forward` maps from and to.
        stage: a transform is also tried inside those of an earlier stage, which lie nearer to the
            target. Stage 0 finds where the mass is, 1 flattens it, and 2 suits it to the points.
        explores: it only looks for mass, for other transforms to fit to, and is never chosen.
        periodic: it takes any integrand smoothly to 0 at the boundary, which suits a lattice.
        fewest_points: a pilot run of fewer points would say nothing of it.
    """

    takes: Space = "unit"
    gives: Space = "unit"
    stage: int = 0
    explores: bool = False
    periodic: bool = False
    fewest_points: int = 1

    @abstractmethod
    def fit(self, sample: PilotSample) -> "Transform | None":
        """A new transform that suits the sample, or `None` if it has nothing more to offer.

        It is called again on what it returned, with that one's pilot run, while the error falls.
        """

    @abstractmethod
    def forward(self, y: Floats) -> Batch:
        """The mapped points, shape `(dim, m)`, with the Jacobian as their weight.

        They must cover the whole space, and `y` must be left as it is.
        """

    @abstractmethod
    def inverse(self, x: Floats) -> Batch:
        """Points that `forward` maps to `x`, with the reciprocal of its weight."""
