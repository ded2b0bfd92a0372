"""Warm-up: a population of chains finds the mass, tunes a kernel and measures how it mixes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.samplers.mcmc.covariance import BEST_RATE_1D, BEST_SCALE, refit
from ulam.samplers.mcmc.state import Chains
from ulam.stats.convergence import Mixing, SplitDiagnostics, centre_and_spread

Move = Callable[[Chains, Stream], Any]

_TRACED_CHAINS = 8
_TRACED_STEPS = 1024
_SNAPSHOTS = 64
# Warm-up ends when half a window holds this many autocorrelation times.
_TIMES_TO_SETTLE = 8
# A common drift of this many standard errors is beyond chance, even among many coordinates.
_MOST_DRIFT = 4.5


class Warmup:
    """A warm-up in progress. The chains share what they learn, which they may not do later.

    Attributes:
        goal: the acceptance rate to tune for; `None` leaves the move as it is.
        limit: the steps that may be taken in all.
        tau: the longest autocorrelation time in the last window.
        mixed: the length of half that window, in autocorrelation times.
        slow_tau: a kernel sets this if it knows of a longer autocorrelation time than `tau`.
        settled: the chains agreed and had stopped drifting.
        ensemble: states from the last window, worth `effective` independent ones.
        recent: states from its second half, with the log-density as a last row.
    """

    def __init__(
        self, chains: Chains, move: Move, stream: Stream, goal: float | None, limit: float
    ) -> None:
        self.chains, self.move, self.stream = chains, move, stream
        self.goal, self.limit = goal, limit
        self.steps, self.slow_tau = 0, 0.0
        self.tau, self.mixed, self.settled = np.inf, 0.0, False
        self.ensemble, self.effective = chains.x, 1.0
        self._trace, self._trace_every = [chains.x[:, :_TRACED_CHAINS]], 1
        self.recent = self._monitored()

    def step(self) -> Any:
        """One move of every chain. Gives what the move returned."""
        accepted = self.move(self.chains, self.stream)
        self.chains.age += 1
        self._record()
        return accepted

    def trace(self) -> tuple[Floats, Floats]:
        """Step numbers, and the first few chains' points then as `(chain, step, d)`."""
        points = [self.chains._space.points(x) for x in self._trace]
        return np.arange(len(points)) * self._trace_every, np.transpose(points, (2, 0, 1))

    def fault(self) -> str | None:
        """Why warm-up failed, if it did. One of a given length need not have settled."""
        sizes = np.abs(self.chains.x).mean(axis=1)
        if self.goal is not None and (np.diag(self.chains.root) < 1e-14 * sizes).any():
            return (
                f"the chains reached values near {sizes.max():.1g}, where floats no longer resolve "
                "the density. It may be flat along some direction, as when data cannot tell two "
                "parameters apart; then give bounds or a prior"
            )
        if self.settled or np.isfinite(self.limit):
            return None
        return f"the chains still disagreed or drifted after {self.steps} steps of warm-up"

    def find_widths(self) -> None:
        """Learn each coordinate's own scale, however odd, by moving one at a time."""
        chains = self.chains
        dim, count = chains.x.shape
        widths, gains = np.diag(chains.root).copy(), np.full(dim, 2.0)
        unknown, last = np.arange(dim), np.zeros(dim)
        for _ in range(40):
            if not len(unknown) or self.steps + len(unknown) > self.limit / 4:
                break
            rates = np.empty(len(unknown))
            for slot, axis in enumerate(unknown):
                proposed = chains.x.copy()
                proposed[axis] += BEST_SCALE * widths[axis] * self.stream.normal(count)
                before = chains.logp
                accepted = chains.accept(proposed, self.stream)
                # On a steep slope half of all steps are accepted, however much too short they are.
                rates[slot] = accepted.mean() + 0.5 * (chains.logp > before + 5).mean()
                self._record()
            wanted = np.sign(rates - BEST_RATE_1D)
            gains[unknown] *= np.where(wanted == -last[unknown], 0.5, 1.2)
            last[unknown] = wanted
            widths[unknown] *= np.exp(2 * np.minimum(gains[unknown], 4) * (rates - BEST_RATE_1D))
            unknown = unknown[np.abs(rates - BEST_RATE_1D) > 0.15]
        chains.root = np.diag(widths)

    def search(self, span: int) -> None:
        """Move to the mass, each chain with its own step size, until the population is steady."""
        chains = self.chains
        count = len(chains.logp)
        chains.scale = chains.scale * np.ones(count)
        history: list[tuple[float, Floats, Floats]] = []
        while self.steps + span <= self.limit / 2 and len(history) < 400:
            before = chains.x
            for _ in range(span):
                change = np.exp(0.3 * (self.step() - self.goal))
                chains.scale = np.clip(chains.scale * change, 1e-150, 1e100)
            best = chains.logp >= np.quantile(chains.logp, 0.25)
            centre = before[:, best].mean(axis=1, keepdims=True)
            # Measured from the old centre, the ensemble is longest along the way that it travels.
            chains.root = refit(chains.root, chains.x[:, best] - centre, best.sum())
            sizes = np.log(np.median(chains.scale, axis=-1))
            history.append((np.median(chains.logp), chains.root, sizes))
            if len(history) >= 6 and _steady(history[-5 - len(history) // 8], history[-1], count):
                break
        if history:
            self._restart_outliers()
        chains = self.chains
        chains.scale = np.median(chains.scale, axis=-1, keepdims=chains.scale.ndim > 1)

    def settle(self, longest: int, after_window: Callable[["Warmup"], bool]) -> None:
        """Run ever longer windows until the chains have forgotten where each one began.

        Args:
            after_window: called after each window; says whether it changed the move.
        """
        self.chains._searching = False
        self.recent = self._monitored()
        fixed, window = np.isfinite(self.limit), 32
        while (left := self.limit - self.steps) >= 4:
            self._window(int(left) if left < 2 * window else window)
            if after_window(self):
                self.settled = False
                window = max(window // 2, 32)
            elif not fixed and (self.settled or window >= longest):
                return
            else:
                window *= 2
        while self.steps < self.limit:
            self.step()

    def _window(self, steps: int) -> None:
        chains = self.chains
        dim, count = chains.x.shape
        halves = SplitDiagnostics(*centre_and_spread(self.recent), count, steps)
        snapshots, block = [], []
        for index in range(steps):
            accepted = self.step()
            if self.goal is not None and accepted is not None:
                rate = np.mean(accepted, axis=-1, keepdims=np.ndim(accepted) > 1)
                chains.scale = chains.scale * np.exp((rate - self.goal) * 2 / (2 + index) ** 0.7)
            block.append(self._monitored())
            if (steps - 1 - index) % max(steps // _SNAPSHOTS, 1) == 0:
                halves.add(np.array(block))
                snapshots.append(block[-1])
                block = []
        self.recent = np.hstack(snapshots[-len(snapshots) // 2 :])
        times = Mixing.of(halves.counts()).tau
        # A log-density that never changes is that of a flat target, and no sign of trouble.
        self.tau = max(times[:-1].max(), times[-1] if np.isfinite(times[-1]) else 0.0, 1.0)
        self.mixed = steps / 2 / self.tau
        self.settled = self.mixed >= _TIMES_TO_SETTLE and halves.drift() < _MOST_DRIFT
        self.ensemble = ensemble = np.hstack(snapshots[len(snapshots) // 8 :])[:dim]
        self.effective = min(count * max(1.5 * self.mixed, 1), ensemble.shape[1])
        if self.goal is not None:
            deviations = ensemble - ensemble.mean(axis=1, keepdims=True)
            chains.root = refit(chains.root, deviations, self.effective)

    def _restart_outliers(self) -> None:
        """Restart chains that are left where there is no mass to speak of.

        A chain's step size shows how wide its surroundings are, so a low, wide mode is kept.
        """
        chains = self.chains
        dim, count = chains.x.shape
        logp = chains.logp
        mass = logp + dim * np.log(np.atleast_2d(chains.scale)).mean(axis=0)
        lost = (logp < logp.max() - 15 - 2 * dim) & (mass < mass[logp.argmax()] - 15 - dim)
        lost |= logp < logp.max() - 100 - 20 * dim
        if lost.any():
            which = np.arange(count)
            which[lost] = np.resize(which[~lost], lost.sum())
            self.chains = chains._take(which)

    def _monitored(self) -> Floats:
        return np.concatenate([self.chains.x, self.chains.logp[None]])

    def _record(self) -> None:
        self.steps += 1
        if self.steps % self._trace_every == 0:
            self._trace.append(self.chains.x[:, :_TRACED_CHAINS].copy())
            if len(self._trace) > _TRACED_STEPS:
                self._trace, self._trace_every = self._trace[::2], 2 * self._trace_every


def _steady(
    old: tuple[float, Floats, Floats], new: tuple[float, Floats, Floats], count: int
) -> bool:
    """Whether log-density, shape and step size changed by no more than chance."""
    dim = len(new[1])
    stretch = np.linalg.svd(np.linalg.solve(old[1], new[1]), compute_uv=False)
    return bool(
        abs(new[0] - old[0]) < 0.4 * np.sqrt(dim)
        and np.abs(np.log(stretch)).max() < 0.25 + 1.5 * np.sqrt(dim / count)
        and np.abs(new[2] - old[2]).max() < 0.5
    )
