"""Leaps for Metropolis: proposals from a density fitted in warm-up, whatever the current state."""

from dataclasses import dataclass, replace

import numpy as np

from ulam._util.typing import Floats, Ints
from ulam.random.stream import Stream
from ulam.samplers.mcmc.shape import Leap, normal_like, refit
from ulam.samplers.mcmc.warmup import Warmup

_MOST_PARTS = 12
_PART_DOF = 5
# Below this acceptance one Student-t fits poorly, and a mixture of them is tried.
_GOOD_RATE = 0.65


@dataclass(frozen=True)
class Mixture:
    """Student-t parts, which can follow a bend. Arrays have the parts along their first axis."""

    shares: Floats
    parts: Leap

    @classmethod
    def fit(cls, cloud: Floats, root: Floats, count: int, stream: Stream) -> "Mixture":
        """By expectation-maximisation, in the coordinates that `root` makes round."""
        dim, size = cloud.shape
        middle = cloud.mean(axis=1, keepdims=True)
        z = np.linalg.solve(root, cloud - middle)
        # Seeds far from those before them put some parts in the tails.
        distances = [((z - z[:, :1]) ** 2).sum(axis=0)]
        for u in stream.uniform(count - 1):
            reach = np.cumsum(np.min(distances, axis=0))
            distances.append(((z - z[:, [np.searchsorted(reach, u * reach[-1])]]) ** 2).sum(axis=0))
        belongs = np.eye(count)[:, np.argmin(distances, axis=0)]
        for _ in range(12):
            masses = belongs.sum(axis=1) + 1e-9
            centres = (belongs @ z.T / masses[:, None])[:, :, None]
            offsets = z - centres
            scatter = (offsets * belongs[:, None]) @ offsets.swapaxes(1, 2)
            # A part with few points borrows the shape of the others.
            usual = scatter.sum(axis=0) / size + 1e-9 * np.eye(dim)
            roots = np.linalg.cholesky(
                (scatter + 4 * dim * usual) / (masses + 4 * dim)[:, None, None]
            )
            logs = cls(masses / size, Leap.around(centres, roots))._logs(z)
            belongs = np.exp(logs - logs.max(axis=0))
            belongs /= belongs.sum(axis=0)
        # The parts in the tails get more than their share: chains stick where leaps are rare.
        shares = (masses + 0.3 * size / count) / (1.3 * size)
        return cls(shares, Leap.around(middle + root @ centres, root @ roots))

    def propose(self, x: Floats, stream: Stream) -> tuple[Floats, Floats]:
        count = x.shape[1]
        part = np.searchsorted(np.cumsum(self.shares)[:-1], stream.uniform(count))
        z = normal_like(x, stream) * np.sqrt(
            _PART_DOF / stream.generator.chisquare(_PART_DOF, count)
        )
        proposed = self.parts.centre[part, :, 0].T + np.einsum(
            "kij,jk->ik", self.parts.root[part], z
        )
        logs = self._logs(np.concatenate([x, proposed], axis=1))
        top = logs.max(axis=0)
        densities = top + np.log(np.exp(logs - top).sum(axis=0))
        return proposed, densities[:count] - densities[count:]

    def _logs(self, x: Floats) -> Floats:
        """Each part's weighted log-density, up to a common constant."""
        z = self.parts.inverse @ (x - self.parts.centre)
        heights = np.log(self.shares) + np.log(self.parts.inverse.diagonal(0, 1, 2)).sum(axis=1)
        squares = np.einsum("pdk,pdk->pk", z, z)
        return np.asarray(heights[:, None] - (_PART_DOF + len(x)) / 2 * np.log(_PART_DOF + squares))


@dataclass(frozen=True)
class Warp:
    """Logarithms or logits of the coordinates whose mass presses against a bound."""

    axes: Ints
    low: Floats
    high: Floats

    @classmethod
    def of(cls, cloud: Floats, low: Floats, high: Floats) -> "Warp":
        centre, reach = cloud.mean(axis=1), 3 * cloud.std(axis=1)
        low = np.where(centre - reach < low, low, -np.inf)
        high = np.where(centre + reach > high, high, np.inf)
        axes = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        return cls(axes, low[axes, None], high[axes, None])

    def forward(self, x: Floats) -> tuple[Floats, Floats]:
        """The warped points, and the logarithm of the volume that a unit there has here."""
        above = np.where(np.isfinite(self.low), np.log(x[self.axes] - self.low), 0)
        below = np.where(np.isfinite(self.high), np.log(self.high - x[self.axes]), 0)
        u = x.copy()
        u[self.axes] = above - below
        return u, (above + below).sum(axis=0)

    def back(self, u: Floats) -> Floats:
        x, grown, width = u.copy(), np.exp(u[self.axes]), self.high - self.low
        from_low = self.low + np.where(np.isfinite(width), width / (1 + 1 / grown), grown)
        x[self.axes] = np.where(np.isfinite(self.low), from_low, self.high - 1 / grown)
        return x


@dataclass(frozen=True)
class Leaps:
    """A fitted proposal, and how its fitting has gone.

    Attributes:
        best: the highest acceptance so far with this kind of `density`.
        single: the acceptance with one part, once a mixture has been tried.
        outskirts: points from beyond the usual range of the chains, which a mixture covers too.
    """

    warp: Warp
    density: Leap | Mixture
    best: float = 0.0
    single: float | None = None
    outskirts: Floats | None = None

    @classmethod
    def fit(cls, warmup: Warmup, outskirts: Floats | None = None) -> "Leaps":
        """One part, or with `outskirts` a mixture."""
        space, cloud, root = warmup.chains._space, warmup.cloud, warmup.chains.root
        warp = Warp.of(cloud, space.low, space.high)
        if outskirts is not None:
            cloud = np.hstack([cloud, outskirts])
        if len(warp.axes):
            with np.errstate(divide="ignore"):
                warped = warp.forward(cloud)[0]
            cloud = warped[:, np.isfinite(warped).all(axis=0)]
            root = np.diag(cloud.std(axis=1))
            for _ in range(3):
                root = refit(root, cloud - cloud.mean(axis=1, keepdims=True), warmup.effective)
        if outskirts is None:
            return cls(warp, Leap.around(cloud.mean(axis=1, keepdims=True), root))
        count = int(np.clip(cloud.shape[1] // (12 * len(root) ** 2), 2, _MOST_PARTS))
        return cls(warp, Mixture.fit(cloud, root, count, warmup.stream), outskirts=outskirts)

    def improved(self, warmup: Warmup, rate: float) -> tuple["Leaps | None", bool]:
        """The leaps to use after a window with this acceptance, and whether they need a trial."""
        dim, best = len(warmup.cloud), max(rate, self.best)
        gaining = rate > 1.2 * self.best + 0.002
        if not gaining:
            if self.single is None and rate < _GOOD_RATE and warmup.cloud.shape[1] > 24 * dim**2:
                return replace(self._mixture(warmup), single=best), True
            if self.outskirts is not None and best < 0.7 * (self.single or 0):
                return replace(self.fit(warmup), best=self.single or 0, single=self.single), True
            if rate < 0.1 / dim:
                return None, True
            if self.outskirts is not None and warmup.settled:
                return self, False
        return replace(self.fit(warmup, self.outskirts), best=best, single=self.single), gaining

    def _mixture(self, warmup: Warmup) -> "Leaps":
        """Fitted also to where scouts get in a flattened target.

        A fit to the chains alone ends where they have been. Beyond that they would arrive seldom
        and stay long, which makes an error bar too small.
        """
        chains, stream = warmup.chains, warmup.stream
        dim, count = chains.x.shape
        scouts = chains._take(np.arange(count))
        scouts._searching, power = True, 1 / (1 + 2 / np.sqrt(dim))
        scouts.logp = power * scouts.logp
        leaps = self.fit(warmup, chains.x)
        for _ in range(4):
            seen = []
            for _ in range(32):
                walked = chains.scale * (chains.root @ normal_like(scouts.x, stream))
                proposed = scouts.x + walked
                scouts.accept(proposed, stream, 0.0, power * scouts.logpdf(proposed))
                proposed, log_ratio = leaps.propose(scouts.x, stream)
                scouts.accept(proposed, stream, log_ratio, power * scouts.logpdf(proposed))
                seen.append(scouts.x)
            leaps = self.fit(warmup, np.hstack(seen[8:]))
        return leaps

    def propose(self, x: Floats, stream: Stream) -> tuple[Floats, Floats]:
        """New points, and the log-ratio of proposal densities that accepting them needs."""
        if not len(self.warp.axes):
            return self.density.propose(x, stream)
        with np.errstate(all="ignore"):
            u, volume = self.warp.forward(x)
            warped, log_ratio = self.density.propose(u, stream)
            proposed = self.warp.back(warped)
            log_ratio += self.warp.forward(proposed)[1] - volume
        # Rounding can put either end on a bound.
        fine = np.isfinite(log_ratio)
        return np.where(fine, proposed, x), np.where(fine, log_ratio, -np.inf)
