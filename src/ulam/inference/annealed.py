"""A population annealed from prior to posterior, as one weighted sample of the posterior."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.inference.power_path import PowerPath, first_replicas
from ulam.random.stream import Stream
from ulam.samplers.adaptive.boundary import Boundary
from ulam.samplers.adaptive.composition import Composition
from ulam.samplers.adaptive.spaces import Spaces
from ulam.samplers.mcmc.annealing import anneal
from ulam.samplers.mcmc.ladder import LOGLIKE, LOGREF
from ulam.stats.weights import log_sum
from ulam.targets import Batch, Target

# The usual choice in sequential Monte Carlo: each stage keeps half of the draws effective.
_OVERLAP = 0.5
_LARGEST_POPULATION = 2048
_NEGLIGIBLE = math.log(1e-9)
# The points on a line, and the lines along each axis.
_LINE, _MOST_LINES = 256, 32
# The likelihood is not asked for where the prior's density underflows.
UNDERFLOW = -700.0


class RealPath:
    """The path from prior to posterior in the "real" space, where transforms are fitted."""

    def __init__(self, path: PowerPath, target: Target) -> None:
        self.path, self.target, self.spaces = path, target, Spaces.of(target)
        self.plain = Composition((), Boundary.unknown(target).margins)

    def draw(self, m: int, stream: Stream) -> Floats:
        return self.spaces.convert(Batch(stream.points(self.target.dim, m)), "unit", "real").points

    def evaluate(self, x: Floats, cold: int) -> tuple[Floats, Floats]:
        batch = self.plain.to_target(self.target, Batch(x), "real")
        logref = batch.log_magnitudes()
        return logref, self.path.loglike(batch.points, logref > UNDERFLOW)


@dataclass(frozen=True)
class Weighted:
    """Points of the real space.

    Attributes:
        heights: the logarithm of likelihood times prior there.
        logs: the logarithms of the shares of the posterior that they stand for.
    """

    x: Floats
    heights: Floats
    logs: Floats

    @classmethod
    def of(cls, x: Floats, heights: Floats, logs: Floats) -> "Weighted":
        """Without the points that count for nothing."""
        return cls(x, heights, logs).where(np.isfinite(heights) & (logs > _NEGLIGIBLE))

    def scaled(self, log_factor: float) -> "Weighted":
        return Weighted(self.x, self.heights, self.logs + log_factor)

    def where(self, kept: Mask) -> "Weighted":
        return Weighted(self.x[:, kept], self.heights[kept], self.logs[kept])

    @classmethod
    def pooled(cls, samples: list["Weighted"]) -> "Weighted":
        x, heights, logs = map(np.hstack, zip(*map(astuple, samples), strict=True))
        return cls(x, heights, logs - math.log(len(samples)))


def annealed(
    real: RealPath, budget: float, stream: Stream
) -> tuple[Floats, Weighted, Floats, float]:
    """The last population, the states of all stages, their betas, and log Z by stepping stones.

    The stages count as one mixture (Veach and Guibas, 1995). The hot ones then stand for tails and
    minor modes that hold too little mass for the last population to show them.
    """
    dim = real.target.dim
    moves = (4 + 2 * dim) * (6 + dim / 2)  # The usual number of stages, times the moves in each.
    size = int(np.clip(budget / moves, max(64, 8 * dim), _LARGEST_POPULATION))
    ladder, states = anneal(real, first_replicas(real, size, stream), _OVERLAP, stream)
    stones = log_sum(np.diff(ladder.betas) * states[LOGLIKE][:-1].T) - math.log(size)
    loglike, totals = states[LOGLIKE][1:].ravel(), np.cumsum(stones)
    densities = np.full(len(loglike), -np.inf)
    for beta, total in zip(ladder.betas[1:], totals, strict=True):
        densities = np.logaddexp(densities, beta * loglike - total)
    everything = Weighted.of(
        np.hstack(list(states["x"][1:])),
        loglike + states[LOGREF][1:].ravel(),
        loglike - densities - math.log(size) - totals[-1],
    )
    return states["x"][-1], everything, ladder.betas, float(totals[-1])


def along_axes(real: RealPath, draws: Floats, budget: float, stream: Stream) -> Weighted:
    """Lines through some draws, along each axis and across the whole prior.

    They show modes that differ in one parameter, such as its sign, which annealing loses easily.
    Each axis is a step of Gibbs sampling, so the weights of each sum to 1.
    """
    dim = len(draws)
    lines = int(np.clip(budget / (dim * _LINE), 1, _MOST_LINES))
    size = int(np.clip(budget / (dim * lines), 2, _LINE))
    x = np.repeat(draws[:, np.arange(dim * lines) % draws.shape[1]], size, axis=1)
    axes = np.repeat(np.arange(dim), lines * size)
    u = ((np.arange(len(axes)) % size - stream.uniform(len(axes))) / (size - 1)) % 1
    fresh = real.spaces.convert(Batch(np.tile(u, (dim, 1))), "unit", "real").points
    # The draw itself is one of the points on its line.
    moved = np.flatnonzero(np.arange(len(axes)) % size)
    x[axes[moved], moved] = fresh[axes[moved], moved]
    logref, loglike = real.evaluate(x, 0)
    by_line = loglike.reshape(-1, size)
    logs = (by_line - log_sum(by_line.T)[:, None]).ravel() - math.log(lines)
    return Weighted.of(x, logref + loglike, logs)
