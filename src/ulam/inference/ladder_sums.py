"""Running sums along independent ladders, and the log Z that they give."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.json_codec import storable
from ulam._util.typing import Floats, Ints
from ulam.inference.power_path import PowerPath
from ulam.random.stream import Stream
from ulam.results.estimate import Estimate
from ulam.samplers.mcmc.ladder import Ladder, Rungs
from ulam.stats import thermodynamic
from ulam.stats.convergence import Mixing, SplitDiagnostics, centre_and_spread, rhat_limit
from ulam.stats.intervals import ErrorShape
from ulam.targets.batch import add_counts


@storable("LadderSums")
@dataclass
class LadderSums:
    """What ladders have seen, with one ladder in each place of the last axis.

    Attributes:
        rungs: where the ladders stand.
        levels: the usual log-likelihood on each rung above the prior, and its spread. Sums are
            taken about the former, so that nothing cancels or overflows.
        sums: shape `(3, rung, ladder)`: of the log-likelihood, of its square, and of the weight
            that carries the rung below to this one.
        counts: swaps, and the sums that R-hat needs.
    """

    rungs: Rungs
    levels: tuple[Floats, Floats]
    sums: Floats
    sweeps: Ints
    counts: dict[str, Any]
    calls: int
    drawn: int

    @classmethod
    def empty(cls, rungs: Rungs, calls: int, drawn: int) -> "LadderSums":
        heights = rungs["height"][1:]
        sums, sweeps = np.zeros((3, *heights.shape)), np.zeros(heights.shape[1], dtype=int)
        return cls(rungs, centre_and_spread(heights), sums, sweeps, {}, calls, drawn)

    def starts(self, groups: list[Ints]) -> list[Rungs]:
        return [
            {name: array[..., group].copy() for name, array in self.rungs.items()}
            for group in groups
        ]

    def merge(self, index: int, part: "LadderSums", *, groups: list[Ints]) -> "LadderSums":
        group = groups[index]
        for name, array in self.rungs.items():
            array[..., group] = part.rungs[name]
        self.sums[..., group] += part.sums
        self.sweeps[group] += part.sweeps
        add_counts(self.counts, part.counts)
        self.calls, self.drawn = self.calls + part.calls, max(self.drawn, part.drawn)
        return self


def climb(
    path: PowerPath,
    ladder: Ladder,
    rungs: Rungs,
    levels: tuple[Floats, Floats],
    sweeps: int,
    stream: Stream,
) -> LadderSums:
    """Advance a group of ladders."""
    path, rungs = copy.copy(path), dict(rungs)
    path.calls = 0
    level, gaps = levels[0], np.diff(ladder.betas)[:, None]
    count = rungs["height"].shape[1]
    sums, swaps = np.zeros((3, len(gaps), count)), np.zeros(len(gaps))
    halves = SplitDiagnostics(*levels, count, sweeps)
    for start in range(0, sweeps, 32):
        block = np.empty((min(32, sweeps - start), *rungs["height"].shape))
        for age, row in enumerate(block, start):
            swaps += ladder.sweep(path, rungs, age, stream)[1].sum(axis=1)
            row[...] = rungs["height"]
        halves.add(block[:, 1:])
        centred = block[:, 1:] - level
        weights = np.exp(np.minimum(gaps * (block[:, :-1] - level), 500))
        sums += [centred.sum(axis=0), (centred**2).sum(axis=0), weights.sum(axis=0)]
    counts = halves.counts() | {"swaps": swaps}
    return LadderSums(rungs, levels, sums, np.full(count, sweeps), counts, path.calls, stream.drawn)


def conclude(ladder: Ladder, seen: LadderSums, seed: int | np.random.SeedSequence) -> Estimate:
    """log Z, with errors from the spread between ladders and from the gaps between rungs."""
    betas, level = ladder.betas[1:], seen.levels[0]
    gaps = np.diff(ladder.betas)[:, None]

    def curves(averages: Floats) -> tuple[Floats, Floats, Floats]:
        stones = gaps * level + np.log(np.maximum(averages[2], 1e-300))
        return stones, averages[0] + level, averages[1] - averages[0] ** 2

    def integrated(stones: Floats, means: Floats, variances: Floats) -> Floats:
        # Under the prior the mean log-likelihood may be -inf, so the first gap is a stone.
        return np.asarray(stones[0] + thermodynamic.integral(betas, means, variances))

    each = seen.sums / seen.sweeps
    stones, means, variances = curves(thermodynamic.leave_one_out(each))
    values, check = integrated(stones, means, variances), stones.sum(axis=0)
    noise = thermodynamic.jackknife_error(values)
    coarseness = thermodynamic.discretisation_error(betas, means, variances)
    rounding = 1e-13 * float(np.abs(gaps * level).sum())
    gap, gap_noise = abs(values[0] - check[0]), thermodynamic.jackknife_error(values - check)
    # Stepping stones have no error from the gaps, so a difference beyond chance is one too.
    coarseness = max(coarseness, gap - 3 * gap_noise)
    stderr = float(np.hypot(noise, coarseness))
    mixing = Mixing.of(seen.counts)
    # A log-likelihood that is flat on a rung is constant there, and not stuck.
    rhats = np.where(variances[:, 0] > 1e-18 * level[:, 0] ** 2, mixing.rhat, 1.0)
    figures = {
        "stepping_stones": float(check[0]),
        "sampling_error": noise,
        "discretisation_error": float(coarseness),
        "rhat": float(rhats.max()),
        "betas": ladder.betas,
        "swap_rates": seen.counts["swaps"] / seen.sweeps.sum(),
    }
    fault = None
    if rhats.max() > max(rhat_limit(mixing.half_length / 3), 1.1):
        worst = betas[rhats.argmax()]
        fault = f"the ladders disagree: split R-hat is {rhats.max():.3g} at beta = {worst:.3g}"
    elif gap > 5 * gap_noise + noise + rounding + 1e-3:
        fault = f"integration gives {values[0]:.6g} but stepping stones give {check[0]:.6g}"
    remedy = "Raise n; if the likelihood has a narrow spike on a broad hill, narrow the prior"
    return Estimate(
        value=float(values[0]),
        stderr=stderr,
        cov=np.array([[stderr**2]]),
        n=seen.calls,
        replicates=len(seen.sweeps),
        per_replicate=integrated(*curves(each)),
        seed=seed,
        warnings=() if fault is None else (ResultWarning("not_converged", f"{fault}. {remedy}"),),
        diagnostics=figures,
        _shape=ErrorShape(stderr, dof=len(seen.sweeps) - 1, rounding=rounding),
    )
