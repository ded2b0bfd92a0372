"""Parallel tempering, for densities with separate modes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ulam._util.caller import option
from ulam._util.typing import Floats
from ulam._util.validation import positive_number, whole_number
from ulam.random.stream import Stream
from ulam.samplers.mcmc.annealing import anneal, resized
from ulam.samplers.mcmc.covariance import normal_like
from ulam.samplers.mcmc.driver import ChainSampler
from ulam.samplers.mcmc.ladder import LOGLIKE, LOGREF
from ulam.samplers.mcmc.modes import find_modes
from ulam.samplers.mcmc.space import Space
from ulam.samplers.mcmc.state import Chains
from ulam.samplers.mcmc.warmup import Warmup
from ulam.stats.convergence import centre_and_spread

_POPULATION = 2048


class Tempering(ChainSampler):
    """Each chain is the cold end of its own ladder, whose hot end samples a broad normal density.

    Args:
        rungs: the number of temperatures; by default enough for about half of all swaps to succeed.
        reach: the standard deviation of the broad density, and so how far away a mode can be
            found. By default it spans finite bounds, and otherwise far exceeds what a plain walk
            from the starts has seen.
        start, chains, warmup, thin: see `ChainSampler`.
    """

    patience = 2048
    vector_size = 1 << 9

    def __init__(
        self,
        start: Any = None,
        *,
        rungs: int | None = None,
        reach: float | None = None,
        chains: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
    ) -> None:
        super().__init__(start, chains=chains, warmup=warmup, thin=thin)
        self.rungs = None if rungs is None else whole_number("rungs", rungs, least=2)
        self.reach = None if reach is None else positive_number("reach", reach)

    def move(self, chains: Chains, stream: Stream) -> Any:
        if "ladder" not in chains.tuned:
            # Before there is a ladder, a plain walk finds the scale of the nearest modes.
            steps = chains.scale * (chains.root @ normal_like(chains.x, stream))
            return chains.accept(chains.x + steps, stream)
        ladder, path, replicas = chains.tuned["ladder"], chains.tuned["path"], chains.carried
        accepted, chances = ladder.sweep(path, replicas, chains.age, stream)
        chains.x, chains.logp = replicas["x"][-1], replicas[LOGREF][-1] + replicas[LOGLIKE][-1]
        chains.count("swaps", chances.sum(axis=1))
        chains.count("sweeps", len(chains.logp))
        return None if chains.age % 2 else accepted[-1]

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        diagnostics, warnings = super().review(counts)
        frozen = self.frozen_chains()
        if frozen is None or "swaps" not in counts:
            return diagnostics, warnings
        rates = counts["swaps"] / counts["sweeps"]
        diagnostics |= {"swap_rates": rates, "betas": frozen.tuned["ladder"].betas}
        if rates.min() < 0.002:
            warnings = {
                "not_converged": f"only {rates.min():.2%} of the swaps above "
                f"betas[{rates.argmin()}] succeed, so states do not travel the ladder and a mode "
                "may be missed or wrongly weighted. Raise rungs or leave it out, or give bounds "
                "close around the mass"
            } | warnings
        return diagnostics, warnings

    def start_warmup(self, warmup: Warmup) -> None:
        super().start_warmup(warmup)
        chains, stream = warmup.chains, warmup.stream
        dim, count = chains.x.shape
        seen = []
        for _ in range(64):
            for _ in range(1 + dim // 2):
                self.move(chains, stream)
            seen.append(chains.x)
        modes = find_modes(np.hstack(seen))
        path = _NormalPath(chains, self.reach)
        # The chains' own states join the draws, so that some log-likelihood is finite.
        x = np.hstack([path.draw(max(_POPULATION, count), stream), chains.x[:, :1]])
        logref, loglike = path.evaluate(x, 0)
        first = {"x": x[None], LOGREF: logref[None], LOGLIKE: loglike[None]}
        ladder, replicas = anneal(path, first, 0.5, stream)
        if self.rungs is not None:
            ladder, replicas = resized(ladder, replicas, self.rungs)
        replicas = {name: array[..., :count].copy() for name, array in replicas.items()}
        # Cooling can miss a narrow mode that the starts knew of, so the cold end keeps them.
        replicas["x"][-1] = chains.x
        replicas[LOGREF][-1], replicas[LOGLIKE][-1] = path.evaluate(chains.x, 0)
        ladder = replace(ladder, modes=modes if len(modes) > 1 else None)
        for steps in (16, 32, 64, 64):
            ladder = ladder.tuned(path, replicas, steps, stream)
        chains.tuned.update(ladder=ladder, path=path)
        chains.carried = replicas

    def convergence_advice(self) -> str:
        return (
            f"Raise {option('n')}, or help the hot chains with bounds or a reach that just "
            "covers the modes"
        )


class _NormalPath:
    """The path to the target from independent normal densities, cut to the target's bounds."""

    def __init__(self, chains: Chains, reach: float | None) -> None:
        from scipy.special import ndtr

        self._space = Space(chains.target, smooth=True)
        low, high = self._space.low[:, None], self._space.high[:, None]
        self._centre, spread = centre_and_spread(chains.x)
        seen = np.ptp(chains.x, axis=1, keepdims=True)
        far = np.maximum(np.maximum(30 * spread, seen), np.maximum(2 * np.abs(self._centre), 10))
        self._width = reach or np.where(np.isfinite(high - low), high - low, far)
        self._below, self._above = (ndtr((end - self._centre) / self._width) for end in (low, high))

    def draw(self, m: int, stream: Stream) -> Floats:
        from scipy.special import ndtri

        u = self._below + (self._above - self._below) * stream.points(len(self._centre), m)
        return np.asarray(self._centre + self._width * ndtri(np.minimum(u, 1 - 1e-16)))

    def evaluate(self, x: Floats, cold: int) -> tuple[Floats, Floats]:
        logref = -0.5 * (((x - self._centre) / self._width) ** 2).sum(axis=0)
        return logref, self._space.logpdf(x, strict=cold) - logref
