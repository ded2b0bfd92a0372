"""One component of a shifted mixture: logistic along a direction, and normal across it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ulam._util.typing import Floats
from ulam.core.transform import PilotSample
from ulam.stats.shrinkage import denoised, outlying_axes
from ulam.stats.weights import effective_size
from ulam.transforms.hyperplane import Edge, fit_edge

# The scale of a logistic variable, as a share of the spread that it is to cover.
_SCALE = 0.7
# While the weights are tempered they understate the spread, and the search would stall below this.
_SEARCHING_SCALE = 0.6
# A variance below 1 is raised to this power: too narrow a normal would leave unbounded weights.
_CAUTION = 0.75


@dataclass(frozen=True, eq=False)
class Region:
    """In normal scores that are reflected so that the first axis lies along `direction`.

    Attributes:
        distance, scale: of the first score.
        spreads: of each other score, shape `(d - 1, 1)`.
        axes, stretches: further directions among those others, and the factor along each.
        edge: the plane that bounds the region, if one was found.
    """

    direction: Floats
    distance: float
    scale: float
    spreads: Floats
    axes: Floats
    stretches: Floats
    edge: Edge | None = None

    @classmethod
    def at(cls, direction: Floats, distance: float, scale: float) -> "Region":
        others = len(direction) - 1
        return cls(
            direction,
            distance,
            scale,
            np.ones((others, 1)),
            np.empty((others, 0)),
            np.empty((0, 1)),
        )

    @classmethod
    def around(cls, z: Floats) -> "Region":
        """A first guess from hits that may have come from wider scores.

        The nearest of them lie at the region's edge.
        """
        mean, noise = z.mean(axis=1), (z * z).mean() / z.shape[1]
        clean = denoised(mean, noise, [np.ones(len(z))])
        mean = clean if clean @ clean > noise else mean
        length = float(np.linalg.norm(mean)) + 1e-300
        along = mean @ z / length
        return cls.at(mean / length, max(float(np.quantile(along, 0.2)), 0), 0.8)

    def placed(self, w: Floats) -> Floats:
        """From a standard logistic score and normal ones, which are overwritten."""
        w[0] = self.distance + self.scale * w[0]
        if self.stretches.size:
            w[1:] += self.axes @ ((self.stretches - 1) * (self.axes.T @ w[1:]))
        w[1:] *= self.spreads
        return self._reflected(w)

    def standardised(self, z: Floats) -> Floats:
        """The inverse of `placed`."""
        w = self._reflected(z)
        w[0] = (w[0] - self.distance) / self.scale
        w[1:] /= self.spreads
        if self.stretches.size:
            w[1:] += self.axes @ ((1 / self.stretches - 1) * (self.axes.T @ w[1:]))
        return w

    def logpdf(self, w: Floats) -> Floats:
        """At the points whose standardised scores these are."""
        t, others = np.abs(w[0]), w[1:]
        volume = math.log(self.scale) + np.log(self.spreads).sum() + np.log(self.stretches).sum()
        across = np.einsum("dm,dm->m", others, others) + len(others) * math.log(2 * math.pi)
        return np.asarray(-t - 2 * np.log1p(np.exp(-t)) - across / 2 - volume)

    def refitted(self, z: Floats, weights: Floats, tempered: bool) -> "Region":
        """A step of the cross-entropy method, less what is only noise."""
        z, weights = z[:, weights > 0], weights[weights > 0]
        ess, dim, mean = effective_size(weights), len(z), z @ weights
        spread = weights @ ((z - mean[:, None]) ** 2).mean(axis=0)
        mean = denoised(mean, max(spread, 0.25) / ess, [self.direction, np.ones(dim)])
        # An edge knows the direction better, unless the points have moved away from it.
        aside = mean - (mean @ self.direction) * self.direction
        edge = self.edge if aside @ aside < (dim + 4 * math.sqrt(dim)) * spread / ess else None
        moved = (
            self if edge or not mean.any() else replace(self, direction=mean / np.linalg.norm(mean))
        )

        w = moved._reflected(z)
        distance = float(weights @ w[0])
        scale = _SCALE * math.sqrt(weights @ (w[0] - distance) ** 2 + self.scale**2 / ess)
        logs = np.log((w[1:] ** 2 @ weights * ess + 2) / (ess + 2)) + 1 / ess
        logs = denoised(logs, 2.5 / ess, [np.ones(dim - 1)])
        if dim > 1 and abs(common := np.median(logs)) < 2.5 * math.sqrt(2 / ess / (dim - 1)):
            logs = logs - common
        axes, variances = outlying_axes(w[1:] / np.exp(logs / 2)[:, None], weights, ess)
        return Region(
            moved.direction,
            distance,
            max(scale, _SEARCHING_SCALE * tempered),
            _cautious_roots(logs),
            axes,
            _cautious_roots(np.log(variances + 1e-6)),
            edge,
        )

    def aligned(self, sample: PilotSample, budget: int) -> "Region":
        """With the direction of its edge's normal, if it has an edge."""
        guess = self.edge or Edge(self.direction, 2 * self.distance + 1, 2 * self.distance + 2)
        edge = fit_edge(sample, guess, budget, self._across) if guess.doubt else None
        if edge is None:
            return replace(self, edge=self.edge and self.edge._replace(doubt=0.0))
        return replace(self, direction=edge.normal, edge=edge)

    def _across(self, w: Floats) -> Floats:
        """The offsets from its axis that these normal scores of the other axes stand for."""
        return replace(self, distance=0.0).placed(np.vstack([np.zeros(w.shape[1]), w]))

    def _reflected(self, z: Floats) -> Floats:
        mirror = self.direction - np.eye(1, len(z))[0]
        length = mirror @ mirror
        return np.asarray(z - np.outer(mirror * (2 / length if length > 1e-24 else 0), mirror @ z))


def _cautious_roots(logs: Floats) -> Floats:
    """Standard deviations as a column. Caution on many axes at once would waste the points."""
    caution = 1 - (1 - _CAUTION) / math.sqrt(max(int((logs < 0).sum()), 1))
    return np.exp(np.where(logs < 0, caution * logs, logs) / 2)[:, None]
