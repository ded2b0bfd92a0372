"""A mixture of heavy-tailed ellipsoids, one around each peak."""

import math
from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats
from ulam.core.transform import PilotSample, Transform
from ulam.stats.mixture import Mixture
from ulam.stats.weights import log_sum
from ulam.targets import Batch
from ulam.transforms.clusters import (
    join_component,
    mixture_log_weights,
    pick_component,
    shares_for,
)
from ulam.transforms.peak_fitting import (
    first_guess,
    fit_peak,
    log_lengths,
    merged,
    with_further_peaks,
)
from ulam.transforms.sphere import from_sphere, log_area, to_sphere

_MOST_DIMENSIONS = 48
# A plain run with this efficiency has no peak worth a mixture.
_FLAT = 0.6
# The log-radius is `slope * t + _BEND * t * |t|` for a logistic `t`. The bend makes the far tail
# heavier than any power, so no Student-t tail is lost, and takes the weights to 0 at both ends.
_BEND = 0.03
# The share of a wide component, while regions that got no hit may exist.
_DEFENCE = 0.4


@dataclass(frozen=True, eq=False)
class Peaks(Transform):
    """Polar coordinates around each peak: the first picks the peak and the radius.

    An integrand with ellipsoidal contours is then a function of that coordinate alone.

    Attributes:
        slopes: for each component, the spread of its log-radius. Its median radius is 1.
        defensive: the last component is wide and is not fitted again.
    """

    mixture: Mixture | None = None
    slopes: Floats | None = None
    defensive: bool = False

    gives = "real"

    def __repr__(self) -> str:
        count = 0 if self.mixture is None else len(self.mixture) - self.defensive
        return f"polar coordinates around {count} peak{'s' * (count != 1)}"

    def fit(self, sample: PilotSample) -> "Peaks | None":
        if sample.dim > _MOST_DIMENSIONS or (self.mixture is None and sample.efficiency > _FLAT):
            return None
        s = sample.points("real")
        if self.mixture is None:
            chances, roots = first_guess(sample)
        else:
            logs = self._log_components(s)
            chances = np.exp(logs - log_sum(logs))[: len(logs) - self.defensive]
            roots = self.mixture.roots[: len(chances)] / math.sqrt(sample.dim)
            chances, roots = with_further_peaks(
                sample, self.mixture.centres[: len(roots)], chances, roots
            )
        masses = chances @ sample.weights
        fits = [
            (mass, *fit_peak(sample, own, root, len(chances)))
            for mass, own, root in zip(masses, chances, roots, strict=True)
            if mass > 0
        ]
        if not fits:
            return None
        masses, centres, roots, slopes = map(np.array, zip(*merged(fits), strict=True))
        shares = shares_for(masses, sample.tempered)
        if sample.explored:
            return Peaks(Mixture(shares, centres, roots), slopes)
        if self.mixture is None:
            wide = np.full((sample.dim, 1), 0.5), np.eye(sample.dim) * sample.dim**0.5
        else:
            wide = self.mixture.centres[-1], self.mixture.roots[-1]
        shares = np.append(shares * (1 - _DEFENCE), _DEFENCE)
        mixture = Mixture(shares, np.array([*centres, wide[0]]), np.array([*roots, wide[1]]))
        return Peaks(mixture, np.append(slopes, 0.8), defensive=True)

    def forward(self, y: Floats) -> Batch:
        mixture, dim = self.mixture, len(y)
        assert mixture is not None and self.slopes is not None
        # In one dimension each side of a peak is picked like a component.
        sides = 2 if dim == 1 else 1
        picks, rest = pick_component(y[0], np.repeat(mixture.shares / sides, sides))
        t = np.log(rest / (1 - rest))
        z = to_sphere(y[1:]) if dim > 1 else (2.0 * (picks % 2) - 1)[None]
        picks //= sides
        log_radii = t * (self.slopes[picks] + _BEND * np.abs(t))
        z *= np.exp(log_radii)
        if len(mixture) == 1:
            logs = self._log_radial(t, log_radii, dim)[0]
            return Batch(mixture.centres[0] + mixture.roots[0] @ z, log_weights=-logs)
        for index, (centre, root) in enumerate(zip(mixture.centres, mixture.roots, strict=True)):
            own = np.flatnonzero(picks == index)
            z[:, own] = centre + root @ z.take(own, axis=1)
        return Batch(z, log_weights=mixture_log_weights(self._log_components(z), picks))

    def inverse(self, x: Floats) -> Batch:
        """As the component that is likeliest to have given each point."""
        assert self.mixture is not None
        logs, columns = self._log_components(x), np.arange(x.shape[1])
        picks, shares = logs.argmax(axis=0), self.mixture.shares
        z = self.mixture.whitened(x)
        rest = 1 / (1 + np.exp(-self._logits(log_lengths(z))[picks, columns]))
        z = z[picks, :, columns].T
        if len(x) == 1:
            y = join_component(2 * picks + (z[0] > 0), rest, np.repeat(shares / 2, 2))[None]
        else:
            y = np.vstack([join_component(picks, rest, shares), from_sphere(z)])
        return Batch(y, log_weights=-mixture_log_weights(logs, picks))

    def _log_components(self, s: Floats) -> Floats:
        assert self.mixture is not None
        log_radii = log_lengths(self.mixture.whitened(s))
        return self._log_radial(self._logits(log_radii), log_radii, len(s))

    def _logits(self, log_radii: Floats) -> Floats:
        assert self.slopes is not None
        slopes = self.slopes[:, None]
        return np.asarray(
            2 * log_radii / (slopes + np.sqrt(slopes**2 + 4 * _BEND * np.abs(log_radii)))
        )

    def _log_radial(self, t: Floats, log_radii: Floats, dim: int) -> Floats:
        """The logarithm of each component's term of the density."""
        assert self.mixture is not None and self.slopes is not None
        heights = np.log(self.mixture.shares) - self.mixture.log_volumes - log_area(dim)
        size = np.abs(t)
        spread = (self.slopes[:, None] + 2 * _BEND * size) * (1 + np.exp(-size)) ** 2
        return np.asarray(heights[:, None] - size - np.log(spread) - dim * log_radii)
