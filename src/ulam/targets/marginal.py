"""One coordinate's distribution: its quantiles and its log-density."""

import copy
import math
from typing import Any

import numpy as np

from ulam._kernels import Twins, kernels
from ulam._util.errors import ResultWarning, UnsupportedError
from ulam._util.floats import EPSILON, SMALLEST
from ulam._util.typing import Floats
from ulam.targets.base import Pile
from ulam.targets.quantiles.checked import CheckedQuantiles
from ulam.targets.quantiles.discrete import DiscreteQuantiles
from ulam.targets.quantiles.table import QuantileTable
from ulam.targets.quantiles.univariate import Univariate, probing

# A table takes about 2,000 quantiles to build.
WORTH_A_TABLE = 1 << 13
# The tails beyond these scores, 1e-15 and 3e-6, are too little to show in any run and a short one.
_NEGLIGIBLE_SCORE, _SHORT_RUN_SCORE = 8.0, 4.5
# Points stay within this, which leaves room to add and average them.
_FARTHEST = 1e300


class Marginal:
    """A univariate distribution, checked against itself. Its points lie inside its support."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self._standard = standard = Univariate(distribution)
        self.discrete, self._name = standard.discrete, standard.name
        self._loc, self._scale = standard.loc, standard.scale
        self.low, self.high = (
            self._loc + self._scale * end for end in (standard.low, standard.high)
        )
        self.has_density = standard.has("pdf") or standard.has("cdf")
        self.is_normal = self._name == "norm"
        self._inside = _inside(self.low, self.high)
        self._table: QuantileTable | None = None
        self._quantiles: CheckedQuantiles | DiscreteQuantiles | None = None
        if self.discrete:
            self._quantiles = DiscreteQuantiles(standard)
        elif self._name not in ("norm", "lognorm", "expon", "uniform"):
            self._quantiles = CheckedQuantiles(standard)

    @property
    def resolution(self) -> float:
        """The probability that the quantiles may misplace."""
        return sum(each.resolution for each in (self._quantiles, self._table) if each is not None)

    def warnings(self) -> list[ResultWarning]:
        return [] if self._quantiles is None else self._quantiles.warnings

    def quantile(self, u: Floats, using: Twins = kernels) -> Floats:
        if isinstance(self._quantiles, DiscreteQuantiles):
            return self._placed(self._quantiles.from_unit(u))
        if self._name in ("expon", "uniform"):
            return self._placed(-np.log1p(-u) if self._name == "expon" else u)
        return self.from_scores(using.ndtri(u))

    def probe(self, u: Floats) -> Floats:
        """Quantiles that identify the distribution: its own, whatever tables or kernels run."""
        standard, quantiles = self._standard, self._quantiles
        if not (isinstance(quantiles, CheckedQuantiles) and quantiles.is_sound):
            return self.quantile(u, Twins())
        with probing():
            x = self._placed(standard.quantile(u, upper=False))
        inside = (x >= self._inside[0]) & (x <= self._inside[1])
        return x if inside.all() else np.where(inside, x, self.quantile(u, Twins()))

    def from_scores(self, z: Floats) -> Floats:
        if self.is_normal:
            return self._placed(z)
        with np.errstate(over="ignore", under="ignore"):
            x = self._standard_points(z.ravel()).reshape(z.shape)
            if self.discrete:
                return np.asarray(np.clip(self._placed(x), -_FARTHEST, _FARTHEST))
            return np.asarray(np.clip(self._placed(x), *self._inside))

    def logpdf(self, x: Floats) -> Floats:
        standard = self._standard
        if not self.has_density:
            raise UnsupportedError(
                f'{standard} has no density; give it one, or use sampler="sobol"'
            )
        with np.errstate(all="ignore"):
            y = (x - self._loc) / self._scale
            if self.is_normal:
                return np.asarray(-y * y / 2 - math.log(self._scale * math.sqrt(2 * math.pi)))
            if self.discrete and self._loc:
                y = self._unrounded(y)
            logs = standard.logpdf(y) - math.log(self._scale)
        return np.where((x < self.low) | (x > self.high), -np.inf, logs)

    def prepared(self, n: int) -> "Marginal":
        """With a table, if `n` points repay one. No clock has a say: one seed gives one result."""
        if not isinstance(self._quantiles, CheckedQuantiles) or self._table or n < WORTH_A_TABLE:
            return self
        ready = copy.copy(self)
        ready._table = QuantileTable(self._quantiles, self._standard.low, self._standard.high)
        return ready

    def piles(self) -> list[Pile]:
        """As for a target."""
        if self.discrete or self._name in ("norm", "expon", "uniform"):
            return []
        from scipy.special import ndtr

        # A run too short for a table cannot show a small pile.
        reach = _NEGLIGIBLE_SCORE if self._table or self._quantiles is None else _SHORT_RUN_SCORE
        z, piles = np.linspace(-reach, reach, 513), []
        with probing():
            if not np.isin(self.from_scores(z[[0, -1]]), self._inside).any():
                return []
            x = self.from_scores(z)
            for side, end, last in zip((1, -1), (self.low, self.high), self._inside, strict=True):
                if count := int((x == last).sum()):
                    # This near to its end a tail is a power, which two points give.
                    at = np.minimum([count, count + 2], len(z) - 1)
                    mass, further = ndtr(z[at])
                    origin = 0 if math.isinf(end) else end
                    factors = np.ptp(np.log(np.abs(x[::side][at] - origin))) / math.log(16)
                    steps = np.fmax(factors / np.log(further / mass), 0.5)
                    inner = last / 16 if math.isinf(end) else end + 16 * (last - end)
                    piles.append(Pile(float(mass), np.array([last, inner]), float(steps)))
        return piles

    def _standard_points(self, z: Floats) -> Floats:
        from scipy.special import log_ndtr

        if self._quantiles is not None:
            return (self._table or self._quantiles)(z)
        if self._name == "lognorm":
            return np.asarray(np.exp(self._standard.shapes[0] * z))
        return np.asarray(-log_ndtr(-z) if self._name == "expon" else kernels.ndtr(z))

    def _placed(self, x: Floats) -> Floats:
        if (self._loc, self._scale) == (0, 1):
            return x
        placed = kernels.affine(x.reshape(1, -1), np.array([self._scale]), np.array([self._loc]))
        return placed.reshape(x.shape)

    def _unrounded(self, y: Floats) -> Floats:
        """Values of the unshifted distribution, which adding and taking away `loc` has rounded."""
        nearest, values = np.round(y), getattr(self._standard.family, "xk", None)
        if values is not None:
            nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, y)]
        is_close = np.abs(y - nearest) <= 4 * EPSILON * (np.abs(y) + abs(self._loc))
        return np.where(is_close, nearest, y)


def _inside(low: float, high: float) -> tuple[float, float]:
    """The first and last floats strictly between the ends, short of those that lack digits."""
    first = max(math.nextafter(low, high), low + SMALLEST, -_FARTHEST)
    last = min(math.nextafter(high, low), high - SMALLEST, _FARTHEST)
    return (first, last) if first <= last else (low, high)
