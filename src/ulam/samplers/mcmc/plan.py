"""How a budget is shared out among chains and replicates."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.caller import by_caller, option
from ulam._util.errors import UlamValueError
from ulam._util.typing import Ints
from ulam.core.sampler import Pilot
from ulam.samplers.mcmc.warmup import Warmup

_FEWEST_CHAINS = 8
# Fewer chains than this seldom visit a slow tail, and then do not show that they missed it.
_CHAINS_WHEN_THINNED = 32
_WIDEST = 2048
# A chain this many autocorrelation times long has a split R-hat below 1.01.
_TIMES_PER_CHAIN = 128
# Warm-up has a chain for each so many draws, and fewer where the dimension makes it long.
_DRAWS_PER_WARMED_CHAIN = 16


@dataclass(frozen=True)
class Plan:
    """`chains` in all, in equal groups, one for each replicate; `shortest` is in draws."""

    chains: int
    replicates: int
    thin: int
    shortest: int

    @staticmethod
    def check(pilot: Pilot, chains: int | None) -> None:
        """Refuse settings that cannot be met, before any time goes into warm-up."""
        replicates = pilot.replicates or 1
        if chains is not None and chains % replicates:
            raise UlamValueError(
                f"chains={chains} cannot be shared equally among "
                f"{option('replicates', replicates)}; give a multiple, or leave one of them out"
            )
        averaging = pilot.integrand is not None
        if averaging and chains == 1:
            raise UlamValueError(
                "the error bar comes from the spread between chains, and chains=1 has none; "
                "leave chains out"
                + by_caller(
                    python=", or use ulam.sample, whose summary handles a single chain", command=""
                )
            )
        least = 4 * (chains or max(replicates, _FEWEST_CHAINS)) if averaging else chains or 1
        if pilot.n - pilot.spent < least:
            raise UlamValueError(
                f"{option('n', pilot.n)} is too small for these chains; "
                f"it takes {least + pilot.spent}"
            )

    @classmethod
    def of(
        cls, pilot: Pilot, warmup: Warmup, chains: int | None, thin: int | None, width: int
    ) -> "Plan":
        """As many chains as leave each a sound length, since wide arrays are what is fast."""
        n, replicates = pilot.n - pilot.spent, pilot.replicates
        dim, population = warmup.chains.x.shape
        tau = warmup.tau if np.isfinite(warmup.tau) else 1.0
        steps = _TIMES_PER_CHAIN * max(tau, warmup.slow_tau)
        if thin is None:
            short_by = 0.75 * steps * (chains or _CHAINS_WHEN_THINNED) / n
            tuned = warmup.settled and warmup.goal is not None
            thin = max(round(min(short_by, 2 * tau)), 1) if tuned else 1
        widest = min(max(width // dim, 32), _WIDEST)
        if chains is None:
            most = widest * (replicates or 4) if pilot.tolerance is None else min(widest, 256)
            wanted = int(np.clip(n * thin / steps, _FEWEST_CHAINS, most))
            if not warmup.settled:
                # Every mode that the population found is kept, and no chain is copied.
                wanted = int(np.clip(n // 64, _FEWEST_CHAINS, population))
            elif np.isfinite(warmup.limit):
                wanted = min(wanted, population)
            replicates = replicates or 1 << (max(2 * wanted // widest, 1).bit_length() - 1)
            replicates = pilot.replicates or min(replicates, 4)
            chains = _dividing(n, min(wanted, max(n // 4, 1)), replicates)
        replicates = replicates or math.gcd(chains, min(max(chains // widest, 1), 4))
        shortest = 1 if pilot.tolerance is None else min(math.ceil(steps / thin), n // chains)
        return cls(chains, replicates, thin, shortest)

    def layout(self, n: int, replicates: int | None) -> list[int]:
        count, members = replicates or self.replicates, self.chains // self.replicates
        length = n // (count * members)
        if length < self.shortest:
            raise UlamValueError(
                f"{option('n', n)} is too small for {count * members} chains of {self.shortest} "
                f"draws; raise {option('n')}"
            )
        return [length * members] * count

    def members(self, replicate: int) -> Ints:
        """The chains of one replicate."""
        size = self.chains // self.replicates
        return np.arange(size) + size * (replicate % self.replicates)


def population_for(pilot: Pilot, start: Any) -> int:
    """The chains of warm-up. Many learn a shape in few steps, but a short run cannot repay them."""
    dim = pilot.target.dim
    usual = min(max(8 * dim, 64), 512)
    # Chains from scattered starts also have to show whether there are several modes.
    fewest = max(16 if start is not None and np.size(start) <= dim else 32, min(3 * dim, 128))
    repaid = pilot.n // max(_DRAWS_PER_WARMED_CHAIN, dim // 2)
    return max(min(usual, repaid), fewest)


def _dividing(n: int, wanted: int, replicates: int) -> int:
    """A multiple of `replicates` near `wanted`; if possible, one that divides `n`."""
    least = -(-min(wanted, _FEWEST_CHAINS) // replicates)
    each = max(wanted // replicates, least)
    near = [*range(each, max(each // 2, least - 1), -1), *range(each + 1, min(each + 3, 11))]
    return replicates * next((size for size in near if n % (size * replicates) == 0), each)
