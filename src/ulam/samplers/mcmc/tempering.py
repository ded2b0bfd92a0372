"""Parallel tempering, for densities with separate modes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ulam._util.typing import Floats
from ulam._util.validation import positive_number, whole_number
from ulam.random.stream import Stream
from ulam.samplers.mcmc.annealing import anneal, with_rungs
from ulam.samplers.mcmc.driver import ChainSampler
from ulam.samplers.mcmc.modes import Modes
from ulam.samplers.mcmc.shape import normal_like
from ulam.samplers.mcmc.state import Chains
from ulam.samplers.mcmc.warmup import Warmup
from ulam.stats.convergence import centre_and_spread

_POPULATION = 2048


class Tempering(ChainSampler):
    """Each chain is the cold end of its own ladder, whose hot end roams a broad normal density.

    Args:
        rungs: the densities on a ladder; by default enough for about half of all swaps to succeed.
        reach: the standard deviation of the broad density, and so how far away a mode can be
            found. By default it spans finite bounds, and otherwise far exceeds what a plain walk
            from the starts has seen.
        start, chains, warmup, thin: see `ChainSampler`.
    """

    patience = 2048
    _width = 1 << 9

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
        ladder, path, rungs = chains.tuned["ladder"], chains.tuned["path"], chains.carried
        accepted, chances = ladder.sweep(path, rungs, chains.age, stream)
        chains.x, chains.logp = rungs["x"][-1], rungs["base"][-1] + rungs["height"][-1]
        chains.count("swaps", chances.sum(axis=1))
        chains.count("sweeps", len(chains.logp))
        return None if chains.age % 2 else accepted[-1]

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        figures, warnings = super().review(counts)
        if self._warmed is None or "swaps" not in counts:
            return figures, warnings
        rates = counts["swaps"] / counts["sweeps"]
        figures |= {"swap_rates": rates, "betas": self._warmed.chains.tuned["ladder"].betas}
        if rates.min() < 0.002:
            warnings = {
                "not_converged": f"only {rates.min():.2%} of the swaps above rung {rates.argmin()} "
                "succeed, so states do not travel the ladder and a mode may be missed or wrongly "
                "weighted. Raise rungs or leave it out, or give bounds close around the mass"
            } | warnings
        return figures, warnings

    def _explore(self, warmup: Warmup) -> None:
        super()._explore(warmup)
        chains, stream = warmup.chains, warmup.stream
        dim, count = chains.x.shape
        seen = []
        for _ in range(64):
            for _ in range(1 + dim // 2):
                self.move(chains, stream)
            seen.append(chains.x)
        modes = Modes.of(np.hstack(seen))
        path = _FromBroad(chains, self.reach)
        # The chains' own states join the draws, so that some height is finite.
        x = np.hstack([path.draw(max(_POPULATION, count), stream), chains.x[:, :1]])
        base, height = path.evaluate(x, 0)
        first = {"x": x[None], "base": base[None], "height": height[None]}
        ladder, rungs = anneal(path, first, 0.5, stream)
        if self.rungs is not None:
            ladder, rungs = with_rungs(ladder, rungs, self.rungs)
        rungs = {name: array[..., :count].copy() for name, array in rungs.items()}
        # Cooling can miss a narrow mode that the starts knew of, so the cold end keeps them.
        rungs["x"][-1] = chains.x
        rungs["base"][-1], rungs["height"][-1] = path.evaluate(chains.x, 0)
        ladder = replace(ladder, modes=modes if len(modes) > 1 else None)
        for steps in (16, 32, 64, 64):
            ladder = ladder.tuned(path, rungs, steps, stream)
        chains.tuned.update(ladder=ladder, path=path)
        chains.carried = rungs

    def _remedy(self) -> str:
        return "Raise n, or help the hot rungs with bounds or a reach that just covers the modes"


class _FromBroad:
    """The path to the target from independent normal densities, cut to the target's bounds."""

    def __init__(self, chains: Chains, reach: float | None) -> None:
        from scipy.special import ndtr

        self._space = chains._space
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
        base = -0.5 * (((x - self._centre) / self._width) ** 2).sum(axis=0)
        return base, self._space.logpdf(x, strict=cold) - base
