"""Parallel tempering: chains on a ladder of densities, whose neighbours swap states.

Rung `r` has the density `reference(x) * exp(betas[r] * height(x))`, from the reference itself at
beta = 0, which is drawn from exactly, to the target at beta = 1. Swaps alternate between even and
odd pairs, and the rungs are spaced for equal rejection rates, as in Syed, Bouchard-Côté,
Deligiannidis and Doucet (2022), "Non-reversible parallel tempering".
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.random.stream import Stream
from ulam.samplers.mcmc.modes import Modes, within_modes
from ulam.samplers.mcmc.shape import Leap, normal_like, refit

# `x` of shape (rung, d, k), and the reference's log-density `base` and `height`, each (rung, k).
Rungs = dict[str, Floats]
WALK_GOAL = 0.3


class Path(Protocol):
    """The two ends of a ladder."""

    def draw(self, m: int, stream: Stream) -> Floats:
        """Independent points of the reference."""

    def evaluate(self, x: Floats, cold: int) -> tuple[Floats, Floats]:
        """`base` and `height` at points `(d, m)`, of which the last `cold` are for beta = 1."""


@dataclass(frozen=True)
class Ladder:
    """The rungs and their proposals. `roots` (of the walk) and `leap` leave out beta = 0."""

    betas: Floats
    roots: Floats
    leap: Leap
    modes: Modes | None = None

    def sweep(self, path: Path, rungs: Rungs, age: int, stream: Stream) -> tuple[Mask, Floats]:
        """Move on every rung, then swap. Gives who moved, and each pair's chance of a swap."""
        accepted = self.move(path, rungs, age, stream)
        return accepted, self._swap(rungs, stream)

    def move(self, path: Path, rungs: Rungs, age: int, stream: Stream) -> Mask:
        """A walk step at even ages and a leap or a jump at odd ones; at beta = 0, a fresh draw."""
        x = rungs["x"]
        count, dim, k = x.shape
        first = count - len(self.roots)
        if age % 4 == 3 and self.modes is not None:
            proposed, log_ratio = self.modes.propose(x[first:], stream)
        elif age % 2:
            proposed, log_ratio = self.leap.propose(x[first:], stream)
        else:
            # Modes differ in width, so steps differ in size.
            sizes = np.exp(2 * stream.uniform((count - first, 1, k)) - 1)
            proposed = x[first:] + sizes * (self.roots @ normal_like(x[first:], stream))
            log_ratio = np.zeros(())
        if first:
            proposed = np.concatenate([path.draw(k, stream)[None], proposed])
        flat = proposed.transpose(1, 0, 2).reshape(dim, -1)
        base, height = np.reshape(path.evaluate(flat, k * (self.betas[-1] == 1)), (2, count, k))
        rise = base[first:] - rungs["base"][first:]
        rise += self.betas[first:, None] * (height[first:] - rungs["height"][first:])
        accepted = np.ones((count, k), dtype=bool)
        accepted[first:] = np.log(stream.uniform(rise.shape)) < rise + log_ratio
        rungs["x"] = np.where(accepted[:, None], proposed, x)
        rungs["base"] = np.where(accepted, base, rungs["base"])
        rungs["height"] = np.where(accepted, height, rungs["height"])
        return accepted[first:]

    def tuned(self, path: Path, rungs: Rungs, steps: int, stream: Stream) -> "Ladder":
        """Run `steps` sweeps, and give a ladder with better spacing and proposals."""
        ladder, snapshots = self, []
        refusals = np.zeros(len(self.roots))
        for age in range(steps):
            accepted, chances = ladder.sweep(path, rungs, age, stream)
            refusals += 1 - chances.mean(axis=1)
            if age % 2 == 0:
                ladder = ladder.rescaled(accepted, 2 / (2 + age / 2) ** 0.7)
            if (steps - 1 - age) % max(steps // 32, 2) == 0:
                snapshots.append(rungs["x"][1:])
        clouds = np.concatenate(snapshots, axis=-1)
        ladder = ladder.refitted(clouds, clouds.shape[-1] / 2)
        found = Modes.of(clouds[-1])
        modes = found if len(found) >= max(len(self.modes or ()), 2) else self.modes
        return replace(ladder, betas=_respaced(self.betas, refusals / steps), modes=modes)

    def rescaled(self, accepted: Mask, gain: float) -> "Ladder":
        change = np.exp(gain * (accepted.mean(axis=1) - WALK_GOAL))
        return replace(self, roots=self.roots * change[:, None, None])

    def refitted(self, clouds: Floats, effective: float) -> "Ladder":
        """Proposals shaped like each rung's states. Walk steps keep their volume."""
        centres = clouds.mean(axis=-1, keepdims=True)
        whole, roots = [], []
        for cloud, centre, old, walk in zip(
            clouds, centres, self.leap.root, self.roots, strict=True
        ):
            whole.append(refit(old, cloud - centre, effective))
            local = refit(walk, within_modes(cloud), effective)
            roots.append(local * np.exp(np.log(np.diag(walk) / np.diag(local)).mean()))
        return Ladder(self.betas, np.array(roots), Leap.around(centres, np.array(whole)))

    def _swap(self, rungs: Rungs, stream: Stream) -> Floats:
        height = rungs["height"].copy()
        count, k = height.shape
        source = np.repeat(np.arange(count)[:, None], k, axis=1)
        gaps, u = np.diff(self.betas)[:, None], stream.uniform((count - 1, k))
        chances = np.empty((count - 1, k))
        for parity in (0, 1):
            hot, cold = slice(parity, count - 1, 2), slice(parity + 1, count, 2)
            chances[hot] = np.exp(np.minimum(gaps[hot] * (height[hot] - height[cold]), 0))
            swapped = u[hot] < chances[hot]
            for array in (height, source):
                array[hot], array[cold] = (
                    np.where(swapped, array[cold], array[hot]),
                    np.where(swapped, array[hot], array[cold]),
                )
        columns = np.arange(k)
        rungs["x"] = rungs["x"][source, :, columns].transpose(0, 2, 1)
        rungs["base"], rungs["height"] = rungs["base"][source, columns], height
        return chances


def _respaced(betas: Floats, refusals: Floats) -> Floats:
    """Equal shares of the total rejection rate, interpolated in log beta.

    The lowest gap stays: where the height is -inf, it rejects however narrow it is.
    """
    barrier = np.concatenate([[0], np.cumsum(refusals[1:] + 1e-3)])
    wanted = np.linspace(0, barrier[-1], len(barrier))
    inner = np.exp(np.interp(wanted, barrier, np.log(betas[1:])))[:-1]
    return np.concatenate([[0], inner, [1]])
