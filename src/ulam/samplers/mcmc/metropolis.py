"""Metropolis-Hastings: propose a point, and accept it with the ratio of the densities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ulam._util.caller import option
from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.samplers.mcmc.covariance import BEST_RATE, BEST_SCALE, normal_like
from ulam.samplers.mcmc.driver import ChainSampler
from ulam.samplers.mcmc.independence import IndependenceProposal
from ulam.samplers.mcmc.modes import clusters
from ulam.samplers.mcmc.state import Chains
from ulam.samplers.mcmc.user_proposals import read_proposal, read_step, step_root
from ulam.samplers.mcmc.warmup import Warmup
from ulam.targets import Target

_SLOW_WALK = 40


class Metropolis(ChainSampler):
    """A random walk whose steps take the size and shape of the target in warm-up.

    With several coordinates, where a walk slows down, every other proposal is independent of the
    state: a draw from a Student-t, or a mixture of them, fitted in warm-up. These are dropped if
    few are accepted.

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
        if chains.age % 2 and chains.tuned.get("independence") is not None:
            proposed, log_ratio = chains.tuned["independence"].propose(chains.x, stream)
            chains.count("leaps_accepted", chains.accept(proposed, stream, log_ratio).sum())
            chains.count("leaps", len(log_ratio))
            return None
        steps = self._steps(chains, stream)
        if chains.age % 4 == 2 and chains.tuned.get("multiscale"):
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
            chains.scale = BEST_SCALE / np.sqrt(len(chains.x))

    def refusal(self, target: Target) -> str | None:
        reason = None if self._propose is None else self._propose.refusal(target)
        return super().refusal(target) or reason

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        diagnostics, warnings = super().review(counts)
        if counts.get("leaps"):
            diagnostics["leap_acceptance"] = float(counts["leaps_accepted"] / counts["leaps"])
        return diagnostics, warnings

    def _steps(self, chains: Chains, stream: Stream) -> Floats:
        x, root = chains.x, chains.root
        z = normal_like(x, stream) if self.proposal == "normal" else 2 * stream.points(*x.shape) - 1
        if np.ndim(chains.scale):
            return np.asarray(chains.scale * (root @ z))
        return np.asarray(np.dot(chains.scale * root, z))

    def after_window(self, warmup: Warmup) -> bool:
        """Fit an independence proposal once the walk shows that the chains share one mode."""
        chains = warmup.chains
        tuned, counts = chains.tuned, chains.counts
        if warmup.goal is None or len(chains.x) == 1:
            return False
        if "independence" not in tuned:
            is_early = warmup.mixed < 2
            if not is_early or self._may_try_early(warmup):
                fitted = IndependenceProposal.fit(warmup)
                tuned.update(independence=fitted, walk_tau=warmup.tau, early=is_early)
            return "independence" in tuned
        if not counts.get("leaps"):
            return False
        rate = counts.pop("leaps_accepted") / counts.pop("leaps")
        tuned["independence"], changed = tuned["independence"].improved(warmup, rate)
        if tuned["independence"] is None and tuned["early"]:
            del tuned["independence"]  # It gets another chance once the walk has mixed.
            return False
        if tuned["independence"] is not None and tuned["independence"].single_rate is not None:
            # The mixture covers the bulk, but a tail that it missed is left to the walk.
            tuned["multiscale"], warmup.slow_tau = True, tuned["walk_tau"] / 6
        return bool(changed)

    def _may_try_early(self, warmup: Warmup) -> bool:
        """A walk needs some 12 steps for each coordinate to show one mode, which is too long to
        wait in many dimensions. There it is enough that the chains show no gap."""
        chains = warmup.chains
        is_untried = "early" not in chains.tuned
        return len(chains.x) > _SLOW_WALK and is_untried and len(clusters(chains.x)) == 1

    def tuning_goal(self, dim: int) -> float | None:
        # This interpolates between the best rates in one dimension and in many.
        return BEST_RATE + 0.21 / dim if self.tune and self._propose is None else None

    def takes_continuous_steps(self) -> bool:
        return self._propose is None

    def convergence_advice(self) -> str:
        if self._propose is not None:
            return f"Check that the proposal can reach every state, or raise {option('n')}"
        return super().convergence_advice() if self.tune else "Change step, or drop tune=False"
