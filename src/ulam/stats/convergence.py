"""Diagnostics of Markov chains, from stored draws or from running sums.

Stored draws have shape `(chain, draw)`. The methods are those of Vehtari, Gelman, Simpson,
Carpenter and Bürkner (2021), "Rank-normalization, folding, and localization".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.typing import Floats
from ulam.stats.chain_sums import ChainSums

FEWEST_DRAWS = 4
# Running sums see coordinates clipped at this many spreads, as ranks would: a heavy tail then
# neither hides a disagreement nor fakes one.
_CLIP = 4.0


def diagnose(draws: Floats) -> dict[str, float]:
    """`rhat`, `ess_bulk`, `ess_tail`, `tau` and `mcse` of one variable."""
    if draws.shape[1] < FEWEST_DRAWS:
        return dict.fromkeys(("mcse", "ess_bulk", "ess_tail", "tau", "rhat"), np.nan)
    halves = _split(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    ess, bulk = _ess(halves), _ess(scores)
    below = (halves <= edge for edge in np.quantile(draws, [0.05, 0.95]))
    # The top value of a discrete variable can hold a whole tail, which then says nothing.
    tails = [_ess(side * 1.0) for side in below if not side.all()]
    return {
        "mcse": float(draws.std(ddof=1) / np.sqrt(ess)) if ess else np.inf,
        "ess_bulk": bulk,
        "ess_tail": min(tails, default=bulk),
        "tau": halves.size / ess if ess else np.inf,
        "rhat": max(_rhat(scores), _rhat(folded) if np.ptp(folded) else 0.0),
    }


def rhat_limit(half_length: float) -> float:
    """The largest R-hat that passes. In very short chains even independent draws exceed 1.05."""
    return max(1.05, float(np.sqrt(1 + 5 / half_length)))


def autocorrelation(draws: Floats) -> Floats:
    """The correlation at each lag, over all chains. Chains that disagree keep it from falling."""
    from scipy import fft

    chains, length = draws.shape
    means = draws.mean(axis=1, keepdims=True)
    size = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(draws - means, size)) ** 2).mean(axis=0)
    covariance = fft.irfft(power, size)[:length] / length
    total = covariance[0] + (means.var(ddof=1) if chains > 1 else 0.0)
    if total == 0:
        return np.ones(length)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / total
    correlation[0] = 1
    return np.asarray(correlation)


def _ess(draws: Floats) -> float:
    """By Geyer's initial monotone sequence. Chains that never move have no effective draws."""
    if not np.ptp(draws, axis=1).any():
        return 0.0
    rho = autocorrelation(draws)
    count = max((len(rho) - 1) // 2, 1)
    pairs = rho[: 2 * count].reshape(count, 2).sum(axis=1)
    kept = int((pairs <= 0).argmax()) if (pairs <= 0).any() else count - 1
    tau = 2 * np.minimum.accumulate(pairs[:kept]).sum() - 1 + max(rho[2 * kept], 0)
    return float(draws.size / max(tau, 1 / np.log10(draws.size)))


def _rhat(halves: Floats) -> float:
    if not np.ptp(halves, axis=1).any():
        return np.inf
    within = halves.var(axis=1, ddof=1).mean()
    return float(np.sqrt(1 - 1 / halves.shape[1] + halves.mean(axis=1).var(ddof=1) / within))


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]]).astype(float)


def _normal_scores(draws: Floats) -> Floats:
    from scipy.special import ndtri

    _, position, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[position].reshape(draws.shape))


def centre_and_spread(x: Floats) -> tuple[Floats, Floats]:
    """For each row, as a column: the median, and a standard deviation that outliers leave alone."""
    low, centre, high = np.quantile(x, [0.16, 0.5, 0.84], axis=1, keepdims=True)
    spread = np.where(high > low, (high - low) / 2, np.ptp(x, axis=1, keepdims=True))
    return centre, np.where(spread > 0, spread, 1.0)


class SplitDiagnostics:
    """What split R-hat needs of running chains, for diagnostics that keep no draws.

    Each variable is followed twice: as it is, and as its distance from the centre, which shows
    chains that agree in the mean and differ in width.
    """

    def __init__(self, centre: Floats, spread: Floats, chains: int, steps: int) -> None:
        self._centre, self._inverse_spread, self._half = centre, 1 / spread, steps // 2
        self._signed = self._folded = ChainSums.empty(len(centre), chains, 2 * self._half)
        self._squares = np.zeros(len(centre))

    @property
    def running(self) -> tuple[ChainSums, ChainSums, Floats]:
        """The sums so far, which another object with the same settings can go on from."""
        return self._signed, self._folded, self._squares

    @running.setter
    def running(self, sums: tuple[ChainSums, ChainSums, Floats]) -> None:
        self._signed, self._folded, self._squares = sums

    def add(self, block: Floats) -> None:
        """Take the next steps, shape `(steps, variables, chains)`. An odd last one is left out."""
        seen, units = self._signed.seen, np.zeros(len(self._squares))
        z = block[: 2 * self._half - seen] - self._centre
        z *= self._inverse_spread
        np.clip(z, -_CLIP, _CLIP, out=z)
        split = max(self._half - seen, 0)
        for half in filter(len, (z[:split], z[split:])):
            self._squares += np.einsum("svc,svc->v", half, half)
        self._signed = self._signed.add_steps(z.swapaxes(0, 1), units)
        self._folded = self._folded.add_steps(np.abs(z, out=z).swapaxes(0, 1), units)

    def counts(self) -> dict[str, Any]:
        """Sums that can be added to those of other chains with the same centre and spread."""
        if self._half < 2:
            return {}
        sums, halves = self._sums(), 2 * self._signed.chains
        return {
            "halves": halves,
            "half_draws": halves * self._half,
            "half_sums": sums.sum(axis=(0, 3)),
            "half_between": (sums**2).sum(axis=(0, 3)) / self._half,
            "half_squares": self._squares,
        }

    def drift(self) -> float:
        """The largest common shift from first to second halves, in standard errors."""
        shift = np.diff(self._sums(), axis=0)[0]
        error = shift.std(axis=-1) / np.sqrt(shift.shape[-1])
        return float((np.abs(shift.mean(axis=-1)) / (error + 1e-9 * self._half)).max())

    def _sums(self) -> Floats:
        """Shape `(half, signed or folded, variable, chain)`."""
        both = np.array([self._signed.sums, self._folded.sums])
        return np.ascontiguousarray(np.moveaxis(both, 2, 0))


@dataclass(frozen=True)
class Mixing:
    """Split R-hat and the autocorrelation time of each variable; infinite if it never moved."""

    rhat: Floats
    tau: Floats
    half_length: float

    @classmethod
    def of(cls, counts: Mapping[str, Any]) -> "Mixing":
        """From `SplitDiagnostics.counts`, by the variance between and within the halves."""
        halves, draws = counts["halves"], counts["half_draws"]
        length = draws / halves
        between = np.maximum(counts["half_between"] - counts["half_sums"] ** 2 / draws, 0)
        between = between / (halves - 1)
        within = (counts["half_squares"] - counts["half_between"]) / (draws - halves)
        moved = within > 1e-11 * counts["half_squares"] / draws
        within = np.where(moved, within, 1.0)
        total = within * (1 - 1 / length) + between / length
        # A variable with two values keeps one distance from the centre while it moves.
        still = np.array([[np.inf], [0.0]])
        rhat = np.where(moved, np.sqrt(total / within), still).max(axis=0)
        return cls(rhat, np.where(moved, between / total, still).max(axis=0), length)
