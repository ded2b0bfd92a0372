"""The running state of chains that advance together."""

import copy
from typing import Any

import numpy as np

from ulam._util.typing import Floats, Ints, Mask
from ulam.random.stream import Stream
from ulam.samplers.mcmc.space import Space


class Chains:
    """What a kernel's `move` works on: `k` chains in `d` dimensions.

    Attributes:
        target: what is sampled.
        x: the states, shape `(d, k)`. Replace the array; do not write into it.
        logp: the log-density there, shape `(k,)`.
        root: a lower triangular `(d, d)` matrix; `root @ root.T` estimates the covariance.
        scale: the step size in units of `root`, tuned towards the kernel's `acceptance_goal`.
            It broadcasts against `x`: early in warm-up each chain has its own.
        carried: arrays that the kernel keeps from one move to the next, such as the gradient at
            `x`, with the chains along the last axis.
        tuned: whatever else the kernel learned in warm-up.
        counts: the totals of `count` so far.
        age: the moves made so far.
        warming: warm-up is under way. Afterwards `tuned` must not change.
    """

    def __init__(self, space: Space, x: Floats, logp: Floats) -> None:
        self.target, self.x, self.logp = space.target, x, logp
        self.root: Floats = np.eye(len(x))
        self.scale: Any = 1.0
        self.carried: dict[str, Floats] = {}
        self.tuned: dict[str, Any] = {}
        self.age, self.warming = 0, True
        self.counts: dict[str, Any] = {}
        self._space, self._searching = space, False

    def logpdf(self, x: Floats, *, strict: bool = True) -> Floats:
        """The log-density at any points `(d, m)`. Unless `strict`, a NaN is read as `-inf`."""
        return self._space.logpdf(x, strict=None if strict and not self._searching else 0)

    def accept(
        self,
        proposed: Floats,
        stream: Stream,
        log_ratio: Floats | float = 0.0,
        logp: Floats | None = None,
    ) -> Mask:
        """The Metropolis-Hastings step: move the chains that accept, and say which did.

        Args:
            log_ratio: `log q(x | proposed) - log q(proposed | x)`; 0 for a symmetric proposal.
            logp: the log-density at `proposed`, if the kernel has it already.
        """
        logp = self.logpdf(proposed) if logp is None else logp
        accepted = np.log(stream.uniform(len(logp))) - log_ratio < logp - self.logp
        self.x = np.where(accepted, proposed, self.x)
        self.logp = np.where(accepted, logp, self.logp)
        return np.asarray(accepted)

    def count(self, name: str, amount: Any) -> None:
        """Add to a total that the kernel's `review` receives. Warm-up is left out of it."""
        self.counts[name] = self.counts.get(name, 0) + amount

    def _take(self, which: Ints) -> "Chains":
        """New chains that start from some of these."""
        taken = copy.copy(self)
        taken.x, taken.logp, taken.counts = self.x[:, which], self.logp[which], {}
        taken.carried = {name: array[..., which] for name, array in self.carried.items()}
        if np.shape(self.scale)[-1:] == self.logp.shape != (1,):
            taken.scale = self.scale[..., which]
        return taken
