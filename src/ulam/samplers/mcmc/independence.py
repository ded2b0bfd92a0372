"""Independence proposals for Metropolis: draws from a density that is fitted in warm-up."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ulam._util.typing import Floats, Ints
from ulam.random.stream import Stream
from ulam.samplers.mcmc.covariance import StudentT, normal_like, refit
from ulam.samplers.mcmc.space import Space
from ulam.samplers.mcmc.warmup import Warmup
from ulam.stats.mixture import Mixture

_MOST_COMPONENTS = 12
_EM_STEPS = 12
# The components have heavier tails than most targets, and a finite variance.
_DOF = 5
# Mass spread equally over the components, since chains stick where proposals are rare.
_DEFENSIVE = 0.3
# Below this acceptance one Student-t fits poorly, and a mixture of them is tried.
_GOOD_RATE = 0.65


def fit_mixture(ensemble: Floats, root: Floats, count: int, stream: Stream) -> Mixture:
    """By expectation-maximisation, in the coordinates that `root` whitens."""
    dim = len(ensemble)
    middle = ensemble.mean(axis=1, keepdims=True)
    z = np.linalg.solve(root, ensemble - middle)
    # The seeding of k-means++, which puts some components in the tails.
    distances = [((z - z[:, :1]) ** 2).sum(axis=0)]
    for u in stream.uniform(count - 1):
        cumulative = np.cumsum(np.min(distances, axis=0))
        seed = z[:, [np.searchsorted(cumulative, u * cumulative[-1])]]
        distances.append(((z - seed) ** 2).sum(axis=0))
    weights, pooled = np.eye(count)[:, np.argmin(distances, axis=0)], np.eye(dim)
    for _ in range(_EM_STEPS):
        # A component with few points borrows the pooled covariance.
        fit = Mixture.fit(z, weights, pooled, 4 * dim)
        weights = fit.responsibilities(z, _DOF)
        pooled = np.tensordot(fit.shares, fit.covariances, 1) + 1e-9 * np.eye(dim)
    shares = (fit.shares + _DEFENSIVE / count) / (1 + _DEFENSIVE)
    return Mixture(shares, middle + root @ fit.centres, root @ fit.roots)


def _propose(density: StudentT | Mixture, x: Floats, stream: Stream) -> tuple[Floats, Floats]:
    if isinstance(density, StudentT):
        return density.propose(x, stream)
    count = x.shape[1]
    which = np.searchsorted(np.cumsum(density.shares)[:-1], stream.uniform(count))
    z = normal_like(x, stream) * np.sqrt(_DOF / stream.generator.chisquare(_DOF, count))
    proposed = density.placed(z, which)
    logs = density.logpdf(np.hstack([x, proposed]), _DOF)
    return proposed, logs[:count] - logs[count:]


@dataclass(frozen=True)
class Unconstraining:
    """Logarithms or logits of the coordinates whose mass presses against a bound."""

    axes: Ints
    low: Floats
    high: Floats

    @classmethod
    def of(cls, ensemble: Floats, low: Floats, high: Floats) -> "Unconstraining":
        centre, margin = ensemble.mean(axis=1), 3 * ensemble.std(axis=1)
        low = np.where(centre - margin < low, low, -np.inf)
        high = np.where(centre + margin > high, high, np.inf)
        axes = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        return cls(axes, low[axes, None], high[axes, None])

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """The unconstrained points, and the log-Jacobian of the way back, up to a constant."""
        above = np.where(np.isfinite(self.low), np.log(x[self.axes] - self.low), 0)
        below = np.where(np.isfinite(self.high), np.log(self.high - x[self.axes]), 0)
        u = x.copy()
        u[self.axes] = above - below
        return u, (above + below).sum(axis=0)

    def inverse(self, u: Floats) -> Floats:
        x, grown, width = u.copy(), np.exp(u[self.axes]), self.high - self.low
        from_low = self.low + np.where(np.isfinite(width), width / (1 + 1 / grown), grown)
        x[self.axes] = np.where(np.isfinite(self.low), from_low, self.high - 1 / grown)
        return x


@dataclass(frozen=True)
class IndependenceProposal:
    """A fitted proposal, and how its fitting has gone.

    Attributes:
        best_rate: the highest acceptance so far with this kind of `density`.
        single_rate: the acceptance with one component, once a mixture has been tried.
        tail_points: states from beyond the chains' usual range, which a mixture covers too.
    """

    transform: Unconstraining
    density: StudentT | Mixture
    best_rate: float = 0.0
    single_rate: float | None = None
    tail_points: Floats | None = None

    @classmethod
    def fit(cls, warmup: Warmup, tail_points: Floats | None = None) -> "IndependenceProposal":
        """One component, or with `tail_points` a mixture."""
        ensemble, root = warmup.ensemble, warmup.chains.root
        space = Space(warmup.chains.target, smooth=True)
        transform = Unconstraining.of(ensemble, space.low, space.high)
        if tail_points is not None:
            ensemble = np.hstack([ensemble, tail_points])
        if len(transform.axes):
            with np.errstate(divide="ignore"):
                free = transform.forward(ensemble)[0]
            ensemble = free[:, np.isfinite(free).all(axis=0)]
            root = np.diag(ensemble.std(axis=1))
            for _ in range(3):
                root = refit(
                    root, ensemble - ensemble.mean(axis=1, keepdims=True), warmup.effective
                )
        if tail_points is None:
            return cls(transform, StudentT.around(ensemble.mean(axis=1, keepdims=True), root))
        count = int(np.clip(ensemble.shape[1] // (12 * len(root) ** 2), 2, _MOST_COMPONENTS))
        return cls(
            transform, fit_mixture(ensemble, root, count, warmup.stream), tail_points=tail_points
        )

    def improved(self, warmup: Warmup, rate: float) -> tuple["IndependenceProposal | None", bool]:
        """The proposal after a window with this acceptance, and whether it needs another."""
        dim, best = len(warmup.ensemble), max(rate, self.best_rate)
        gaining = rate > 1.2 * self.best_rate + 0.002
        if not gaining:
            is_ample = warmup.ensemble.shape[1] > 24 * dim**2
            if self.single_rate is None and rate < _GOOD_RATE and is_ample:
                return replace(self._mixture(warmup), single_rate=best), True
            if self.tail_points is not None and best < 0.7 * (single := self.single_rate or 0):
                return replace(self.fit(warmup), best_rate=single, single_rate=single), True
            if rate < 0.1 / dim:
                return None, True
            if self.tail_points is not None and warmup.settled:
                return self, False
        refitted = self.fit(warmup, self.tail_points)
        return replace(refitted, best_rate=best, single_rate=self.single_rate), gaining

    def _mixture(self, warmup: Warmup) -> "IndependenceProposal":
        """Fitted also to chains that run on a tempered copy of the target.

        A fit to the chains alone ends where they have been. Beyond that they would arrive seldom
        and stay long, which makes an error bar too small.
        """
        chains, stream = warmup.chains, warmup.stream
        dim = len(chains.x)
        hot, beta = copy.copy(chains), 1 / (1 + 2 / np.sqrt(dim))
        hot.logp = beta * hot.logp
        fitted = self.fit(warmup, chains.x)
        for _ in range(4):
            seen = []
            for _ in range(32):
                walked = chains.scale * (chains.root @ normal_like(hot.x, stream))
                proposed = hot.x + walked
                hot.accept(proposed, stream, 0.0, beta * hot.logpdf(proposed, strict=False))
                proposed, log_ratio = fitted.propose(hot.x, stream)
                hot.accept(proposed, stream, log_ratio, beta * hot.logpdf(proposed, strict=False))
                seen.append(hot.x)
            fitted = self.fit(warmup, np.hstack(seen[8:]))
        return fitted

    def propose(self, x: Floats, stream: Stream) -> tuple[Floats, Floats]:
        """New points, and the log-ratio of proposal densities that accepting them needs."""
        if not len(self.transform.axes):
            return _propose(self.density, x, stream)
        with np.errstate(all="ignore"):
            u, log_jacobian = self.transform.forward(x)
            free, log_ratio = _propose(self.density, u, stream)
            proposed = self.transform.inverse(free)
            log_ratio += self.transform.forward(proposed)[1] - log_jacobian
        # Rounding can put either end on a bound.
        fine = np.isfinite(log_ratio)
        return np.where(fine, proposed, x), np.where(fine, log_ratio, -np.inf)
