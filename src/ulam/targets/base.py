"""What every target offers to samplers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ulam._kernels import kernels
from ulam._util.errors import ResultWarning, UnsupportedError
from ulam._util.floats import BELOW_ONE, SMALLEST
from ulam._util.typing import Floats, Mask
from ulam.random.stream import Stream
from ulam.targets.batch import Batch


class Pile(NamedTuple):
    """Mass that lies beyond the last float inside a support, and is drawn at that float.

    Attributes:
        points: that float, and one 16 times as far from the end; for a target, shape `(dim, 2)`.
        steps: how many such factors of 16 the mass lies beyond it, on average.
    """

    mass: float
    points: Floats
    steps: float


class Target(ABC):
    """Bounds, a distribution or a density, as a sampler sees it. Points have shape `(dim, m)`.

    Attributes:
        dim: the number of coordinates.
        low, high: a box that holds the target, shape `(dim,)` each; possibly infinite.
        scalar: users' functions take `(m,)` and not `(1, m)`.
        discrete: all of the mass sits on separate points.
        normalized: `exp(logpdf)` has total mass 1.
        needs_mass: the run is an integral against a measure whose mass is not 1, so weights must
            carry that mass. Otherwise unweighted draws from the target are enough, and the
            weights of a target that is not normalized count only up to a constant.
        has_unit_map: `from_unit` works.
        on_surface: the points fill no volume, so `logpdf` is no density over all coordinates.
        rectangular: `low` and `high` are its very limits, and `from_unit` is that of such bounds.
        names: what the user calls the coordinates, if anything.
    """

    dim: int
    low: Floats
    high: Floats
    scalar: bool = False
    discrete: bool = False
    normalized: bool = False
    needs_mass: bool = False
    has_unit_map: bool = True
    on_surface: bool = False
    rectangular: bool = False
    names: tuple[str, ...] | None = None

    @abstractmethod
    def logpdf(self, x: Floats) -> Floats:
        """The log-density at each point, `-inf` outside the target."""

    def from_unit(self, u: Floats) -> Batch:
        """Carry points of the open unit cube to the target, with the Jacobian as weight."""
        raise UnsupportedError(f"{self} has no map from the unit cube")

    def draw(self, m: int, stream: Stream) -> Batch:
        """`m` independent weighted points, by the plainest method that the target has."""
        return self.from_unit(stream.points(self.dim, m))

    def batch_sizes(self, n: int) -> Iterator[int]:
        """Sizes that add up to `n`, each small enough for its points to stay in the cache."""
        size = block_size(self.dim)
        for start in range(0, n, size):
            yield min(size, n - start)

    @property
    def has_density(self) -> bool:
        """`logpdf` works."""
        return True

    @property
    def unbounded(self) -> Mask:
        """The axes that run to infinity."""
        return np.asarray(np.isinf(self.low) | np.isinf(self.high))

    def prepared(self, n: int) -> "Target":
        """This target after any set-up that pays for itself over `n` points."""
        return self

    def from_scores(self, z: Floats) -> Floats:
        """For a normalized target: the points of `from_unit(ndtr(z))`, for normal scores `z`.

        Floats near 1 are too coarse for an upper tail, which distributions reach this way.
        """
        return self.from_unit(np.clip(kernels.ndtr(z), SMALLEST, BELOW_ONE)).points

    def unreachable_mass(self) -> float:
        """The share of the mass that `from_unit` cannot get to, or may put in the wrong place."""
        return 0.0

    def piles(self) -> list[Pile]:
        """The mass that floats cannot tell apart, where there is enough of it to matter."""
        return []

    def warnings(self) -> list[ResultWarning]:
        """Warnings about the user's functions inside this target."""
        return []

    def probe_points(self, count: int) -> Floats:
        """Up to `count` fixed points at which the target is not 0, to try functions on."""
        return self.from_unit(spread_points(self.dim, count)).weighty_points()

    def tail_probes(self, count: int) -> Floats:
        """Up to `count` fixed points far out in a distribution's tails."""
        if not (self.normalized and self.has_unit_map):
            return np.empty((self.dim, 0))
        return self.from_unit(tail_points(self.dim, count)).points

    def unit_margins(self) -> tuple[Floats, Floats]:
        """How near to 0 and to 1 each unit coordinate may come and still map inside the target."""
        return np.full(self.dim, 1e-15), np.full(self.dim, 1e-15)

    def _as_columns(self, x: Floats) -> Floats:
        x = np.asarray(x, dtype=float)
        return x.reshape(self.dim, -1) if x.ndim < 2 else x


def block_size(dim: int) -> int:
    """A power of two: about 2**17 coordinates, but enough points to repay a Python call."""
    points = max(min((1 << 17) // dim, 1 << 14), min((1 << 20) // dim, 256), 1)
    return 1 << (points.bit_length() - 1)


def spread_points(dim: int, count: int) -> Floats:
    """Fixed, irregular points of the unit cube. The second and third lie near opposite corners."""
    steps = np.sqrt(np.arange(dim) * 4.0 + 2)[:, None]
    u = 0.02 + 0.96 * ((0.37 + steps * np.arange(1, count + 1)) % 1)
    u[:, 1:2] = 0.002 + 0.02 * u[:, 1:2]
    u[:, 2:3] = 0.998 - 0.02 * u[:, 2:3]
    return np.asarray(u)


def tail_points(dim: int, count: int) -> Floats:
    """Fixed points of the unit cube that each lie very near one face, the axes taking turns."""
    u, index = spread_points(dim, count + 3)[:, 3:], np.arange(count)
    depths = np.geomspace(1e-3, 1e-14, count)
    u[index // 2 % dim, index] = np.abs(index % 2 - depths)
    return u
