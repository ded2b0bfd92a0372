"""Parallel tempering: chains on a ladder of densities, whose neighbours swap states.

At inverse temperature beta the log-density is `logref(x) + beta * loglike(x)`, from the reference
itself at beta = 0, which is drawn from exactly, to the target at beta = 1. Swaps alternate between
even and odd pairs, and the betas are spaced for equal rejection rates, as in Syed, Bouchard-Côté,
Deligiannidis and Doucet (2022), "Non-reversible parallel tempering".
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.random.stream import Stream
from ulam.samplers.mcmc.covariance import StudentT, normal_like, refit
from ulam.samplers.mcmc.modes import find_modes, jump, within_modes
from ulam.stats.mixture import Mixture

# The states "x", shape (beta, d, k), and the two terms of their log-density, each (beta, k).
Replicas = dict[str, Floats]
LOGREF, LOGLIKE = "base", "height"  # Checkpoints hold these keys.
WALK_GOAL = 0.3


class Path(Protocol):
    """The two ends of a ladder."""

    def draw(self, m: int, stream: Stream) -> Floats:
        """Independent points of the reference."""

    def evaluate(self, x: Floats, cold: int) -> tuple[Floats, Floats]:
        """`logref` and `loglike` at points `(d, m)`, of which the last `cold` are for beta = 1."""


@dataclass(frozen=True)
class Ladder:
    """The betas and their proposals. `roots` (of the walk) and `student` leave out beta = 0."""

    betas: Floats
    roots: Floats
    student: StudentT
    modes: Mixture | None = None

    def sweep(
        self, path: Path, replicas: Replicas, age: int, stream: Stream
    ) -> tuple[Mask, Floats]:
        """Move at every beta, then swap. Gives who moved, and each pair's chance of a swap."""
        accepted = self.move(path, replicas, age, stream)
        return accepted, self._swap(replicas, stream)

    def move(self, path: Path, replicas: Replicas, age: int, stream: Stream) -> Mask:
        """A walk step at even ages, an independent draw or a mode jump at odd ones."""
        x = replicas["x"]
        count, dim, k = x.shape
        first = count - len(self.roots)
        if age % 4 == 3 and self.modes is not None:
            jumped, log_ratio = jump(self.modes, np.hstack(list(x[first:])), stream)
            proposed = jumped.reshape(dim, -1, k).swapaxes(0, 1)
            log_ratio = log_ratio.reshape(-1, k)
        elif age % 2:
            proposed, log_ratio = self.student.propose(x[first:], stream)
        else:
            # Modes differ in width, so steps differ in size.
            sizes = np.exp(2 * stream.uniform((count - first, 1, k)) - 1)
            proposed = x[first:] + sizes * (self.roots @ normal_like(x[first:], stream))
            log_ratio = np.zeros(())
        if first:  # At beta = 0 the state is a fresh draw.
            proposed = np.concatenate([path.draw(k, stream)[None], proposed])
        flat = proposed.transpose(1, 0, 2).reshape(dim, -1)
        logref, loglike = np.reshape(path.evaluate(flat, k * (self.betas[-1] == 1)), (2, count, k))
        rise = logref[first:] - replicas[LOGREF][first:]
        rise += self.betas[first:, None] * (loglike[first:] - replicas[LOGLIKE][first:])
        accepted = np.ones((count, k), dtype=bool)
        accepted[first:] = np.log(stream.uniform(rise.shape)) < rise + log_ratio
        replicas["x"] = np.where(accepted[:, None], proposed, x)
        replicas[LOGREF] = np.where(accepted, logref, replicas[LOGREF])
        replicas[LOGLIKE] = np.where(accepted, loglike, replicas[LOGLIKE])
        return accepted[first:]

    def tuned(self, path: Path, replicas: Replicas, steps: int, stream: Stream) -> "Ladder":
        """Run `steps` sweeps, and give a ladder with better spacing and proposals."""
        ladder, snapshots = self, []
        rejections = np.zeros(len(self.roots))
        for age in range(steps):
            accepted, chances = ladder.sweep(path, replicas, age, stream)
            rejections += 1 - chances.mean(axis=1)
            if age % 2 == 0:
                ladder = ladder.rescaled(accepted, 2 / (2 + age / 2) ** 0.7)
            if (steps - 1 - age) % max(steps // 32, 2) == 0:
                snapshots.append(replicas["x"][1:])
        ensembles = np.concatenate(snapshots, axis=-1)
        ladder = ladder.refitted(ensembles, ensembles.shape[-1] / 2)
        found = find_modes(ensembles[-1])
        modes = found if len(found) >= max(len(self.modes or ()), 2) else self.modes
        return replace(ladder, betas=_respaced(self.betas, rejections / steps), modes=modes)

    def rescaled(self, accepted: Mask, gain: float) -> "Ladder":
        change = np.exp(gain * (accepted.mean(axis=1) - WALK_GOAL))
        return replace(self, roots=self.roots * change[:, None, None])

    def refitted(self, ensembles: Floats, effective: float) -> "Ladder":
        """Proposals shaped like the states at each beta. Walk steps keep their volume."""
        centres = ensembles.mean(axis=-1, keepdims=True)
        whole, roots = [], []
        for ensemble, centre, old, walk in zip(
            ensembles, centres, self.student.root, self.roots, strict=True
        ):
            whole.append(refit(old, ensemble - centre, effective))
            local = refit(walk, within_modes(ensemble), effective)
            roots.append(local * np.exp(np.log(np.diag(walk) / np.diag(local)).mean()))
        return Ladder(self.betas, np.array(roots), StudentT.around(centres, np.array(whole)))

    def _swap(self, replicas: Replicas, stream: Stream) -> Floats:
        loglike = replicas[LOGLIKE].copy()
        count, k = loglike.shape
        source = np.repeat(np.arange(count)[:, None], k, axis=1)
        gaps, u = np.diff(self.betas)[:, None], stream.uniform((count - 1, k))
        chances = np.empty((count - 1, k))
        for parity in (0, 1):
            hot, cold = slice(parity, count - 1, 2), slice(parity + 1, count, 2)
            chances[hot] = np.exp(np.minimum(gaps[hot] * (loglike[hot] - loglike[cold]), 0))
            swapped = u[hot] < chances[hot]
            for array in (loglike, source):
                array[hot], array[cold] = (
                    np.where(swapped, array[cold], array[hot]),
                    np.where(swapped, array[hot], array[cold]),
                )
        columns = np.arange(k)
        replicas["x"] = replicas["x"][source, :, columns].transpose(0, 2, 1)
        replicas[LOGREF], replicas[LOGLIKE] = replicas[LOGREF][source, columns], loglike
        return chances


def _respaced(betas: Floats, rejections: Floats) -> Floats:
    """Equal shares of the total rejection rate, interpolated in log beta.

    The lowest gap stays: where the log-likelihood is -inf, it rejects however narrow it is.
    """
    barrier = np.concatenate([[0], np.cumsum(rejections[1:] + 1e-3)])
    wanted = np.linspace(0, barrier[-1], len(barrier))
    inner = np.exp(np.interp(wanted, barrier, np.log(betas[1:])))[:-1]
    return np.concatenate([[0], inner, [1]])
