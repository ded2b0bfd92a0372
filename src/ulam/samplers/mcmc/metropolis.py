"""Metropolis-Hastings: propose a point, and accept it with the ratio of the densities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.samplers.mcmc.driver import ChainSampler
from ulam.samplers.mcmc.leaps import Leaps
from ulam.samplers.mcmc.proposals import read_proposal, read_step, step_root
from ulam.samplers.mcmc.shape import normal_like
from ulam.samplers.mcmc.state import Chains
from ulam.samplers.mcmc.warmup import Warmup
from ulam.targets import Target


class Metropolis(ChainSampler):
    """A random walk whose steps take the size and shape of the target in warm-up.

    With several coordinates, where a walk slows down, every other proposal is a leap: a draw from
    a Student-t, or a mixture of them, fitted in warm-up. Leaps are dropped if few are accepted.

    Args:
        start: one point, or a list of points that the chains take in turn.
        step: the standard deviation of a normal step or the half-width of a uniform one, for all
            coordinates or for each; or the covariance matrix of a step. Tuning starts from it.
        proposal: `"normal"` or `"uniform"` steps; a distribution to draw proposals from; or a
            function `(x, stream) -> (y, log q(x | y) - log q(y | x))` on all chains at once.
        tune: `False` keeps `step` as it is given.
        chains, warmup, thin: see `ChainSampler`.
    """

    def __init__(
        self,
        start: Any = None,
        step: Any = None,
        *,
        proposal: Any = "normal",
        tune: bool = True,
        chains: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
    ) -> None:
        super().__init__(start, chains=chains, warmup=warmup, thin=thin)
        self.step, self.proposal, self.tune = read_step(step), proposal, tune
        self._propose = read_proposal(proposal)
        if self._propose is not None and step is not None:
            raise UlamValueError("step has no effect on a proposal of your own; leave it out")

    def move(self, chains: Chains, stream: Stream) -> Any:
        if self._propose is not None:
            proposed, log_ratio = self._propose(chains, stream)
            return chains.accept(proposed, stream, log_ratio)
        if chains.age % 2 and chains.tuned.get("leap") is not None:
            proposed, log_ratio = chains.tuned["leap"].propose(chains.x, stream)
            chains.count("leaps_accepted", chains.accept(proposed, stream, log_ratio).sum())
            chains.count("leaps", len(log_ratio))
            return None
        steps = self._steps(chains, stream)
        if chains.age % 4 == 2 and chains.tuned.get("uneven"):
            # No one size of step suits such a target, so some reach into its narrow places.
            chains.accept(chains.x + steps * 30 ** -stream.uniform(len(chains.logp)), stream)
            return None
        return chains.accept(chains.x + steps, stream)

    def prepare(self, chains: Chains) -> None:
        if self._propose is not None:
            self._propose.check(chains, has_start=self.start is not None)
        elif self.step is not None:
            chains.root = step_root(self.step, len(chains.x))
        elif self.tune:
            chains.scale = 2.4 / np.sqrt(len(chains.x))

    def refusal(self, target: Target) -> str | None:
        reason = None if self._propose is None else self._propose.refusal(target)
        return super().refusal(target) or reason

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        figures, warnings = super().review(counts)
        if counts.get("leaps"):
            figures["leap_acceptance"] = float(counts["leaps_accepted"] / counts["leaps"])
        return figures, warnings

    def _steps(self, chains: Chains, stream: Stream) -> Floats:
        x, root = chains.x, chains.root
        z = normal_like(x, stream) if self.proposal == "normal" else 2 * stream.points(*x.shape) - 1
        if np.ndim(chains.scale):
            return np.asarray(chains.scale * (root @ z))
        return np.asarray(np.dot(chains.scale * root, z))

    def _improve(self, warmup: Warmup) -> bool:
        """Try leaps once the walk has shown that the chains share one mode, and refit them."""
        chains = warmup.chains
        tuned, counts = chains.tuned, chains._counts
        if warmup.goal is None or len(chains.x) == 1:
            return False
        if "leap" not in tuned:
            if warmup.mixed >= 2:
                tuned.update(leap=Leaps.fit(warmup), walk_tau=warmup.tau)
            return "leap" in tuned
        if not counts.get("leaps"):
            return False
        rate = counts.pop("leaps_accepted") / counts.pop("leaps")
        tuned["leap"], changed = tuned["leap"].improved(warmup, rate)
        if tuned["leap"] is not None and tuned["leap"].single is not None:
            # Leaps mix the bulk at once, but a tail that the fit missed is left to the walk.
            tuned["uneven"], warmup.hidden_tau = True, tuned["walk_tau"] / 6
        return bool(changed)

    def _goal(self, dim: int) -> float | None:
        # The best rates for a normal target: 0.44 in one dimension, falling to 0.234.
        return 0.234 + 0.21 / dim if self.tune and self._walks() else None

    def _walks(self) -> bool:
        return self._propose is None

    def _remedy(self) -> str:
        if not self._walks():
            return "Check that the proposal can reach every state, or raise n"
        return super()._remedy() if self.tune else "Change step, or drop tune=False"
