"""Gibbs sampling: renew one coordinate, or one block, given all the others."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ulam._util.caller import option
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.typing import Mask
from ulam._util.validation import show_point, whole_number
from ulam.random.stream import Stream
from ulam.samplers.mcmc.covariance import BEST_RATE_1D
from ulam.samplers.mcmc.driver import ChainSampler
from ulam.samplers.mcmc.space import discrete_axes, walk_refusal
from ulam.samplers.mcmc.state import Chains
from ulam.samplers.mcmc.user_proposals import as_given, read_states
from ulam.samplers.mcmc.warmup import Warmup
from ulam.targets import Target

Block = tuple[list[int], Callable[..., Any]]


class Gibbs(ChainSampler):
    """Gibbs sampling: each step renews the coordinates in turn, given the others.

    Args:
        conditionals: functions `(x, stream)` that draw a coordinate of every chain given the
            others: a list with one for each coordinate, or a dict whose keys are coordinates or
            tuples of them. A coordinate that has none takes a tuned Metropolis step.
        start, chains, warmup, thin: see `ChainSampler`.
    """

    acceptance_goal = BEST_RATE_1D
    patience = 2048

    def __init__(
        self,
        conditionals: Any = None,
        *,
        start: Any = None,
        chains: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
    ) -> None:
        super().__init__(start, chains=chains, warmup=warmup, thin=thin)
        self.conditionals = conditionals
        self._blocks = _read_blocks(conditionals)

    def move(self, chains: Chains, stream: Stream) -> Mask | None:
        for axes, conditional in self._blocks:
            drawn = conditional(as_given(chains), stream)
            x = chains.x.copy()
            x[axes] = read_states(f"the conditional of x{axes}", drawn, len(axes), chains)
            chains.x = x
        if self._blocks:
            chains.logp = chains.logpdf(chains.x)
            _check_inside(chains)
        free = self._free(len(chains.x))
        if not free:
            return None
        discrete = discrete_axes(chains.target)[free]
        if discrete.any():
            # No step is shorter than 1 here, so tuning would shrink the scale for ever.
            chains.scale = np.maximum(chains.scale, 0.3 * discrete[:, None])
        steps = chains.scale * stream.normal((len(free), len(chains.logp)))
        steps[discrete] = np.copysign(np.ceil(np.abs(steps[discrete])), steps[discrete])
        accepted = np.empty(steps.shape, dtype=bool)
        for row, axis in enumerate(free):
            proposed = chains.x.copy()
            proposed[axis] += steps[row]
            accepted[row] = chains.accept(proposed, stream)
        return accepted

    def refusal(self, target: Target) -> str | None:
        named = [axis for axes, _ in self._blocks for axis in axes]
        listed = isinstance(self.conditionals, list | tuple)
        if max(named, default=0) >= target.dim or (listed and len(self.conditionals) != target.dim):
            return (
                f"the conditionals do not match its {target.dim} coordinate(s); give one for each, "
                "with None where a Metropolis step will do"
            )
        reason = walk_refusal(target) if self._free(target.dim) else None
        return super().refusal(target) or reason

    def _free(self, dim: int) -> list[int]:
        return sorted(set(range(dim)).difference(*(axes for axes, _ in self._blocks)))

    def start_warmup(self, warmup: Warmup) -> None:
        if warmup.goal is not None:
            warmup.search(span=8)

    def tuning_goal(self, dim: int) -> float | None:
        return self.acceptance_goal if self._free(dim) else None

    def takes_continuous_steps(self) -> bool:
        return False

    def convergence_advice(self) -> str:
        return (
            f"If coordinates are strongly correlated, use {option('sampler', 'metropolis')}, which "
            f"learns that; if the density has separate modes, use {option('sampler', 'tempering')}"
            f"; otherwise raise {option('n')}"
        )


def _read_blocks(conditionals: Any) -> list[Block]:
    if isinstance(conditionals, list | tuple):
        conditionals = dict(enumerate(conditionals))
    if conditionals is None:
        return []
    if not isinstance(conditionals, Mapping) or not all(
        each is None or callable(each) for each in conditionals.values()
    ):
        raise UlamTypeError(
            f"conditionals must be a list or a dict of functions (x, stream), not {conditionals!r}"
        )
    blocks = []
    for key, conditional in conditionals.items():
        axes = key if isinstance(key, tuple) else (key,)
        if conditional is not None:
            blocks.append(([whole_number("a coordinate", axis, 0) for axis in axes], conditional))
    return blocks


def _check_inside(chains: Chains) -> None:
    outside = np.isneginf(chains.logp)
    if outside.any():
        raise UlamValueError(
            f"the conditionals drew {show_point(chains.x[:, outside.argmax()])}, where the density "
            "is 0; they must be those of the target, within its bounds"
        )
