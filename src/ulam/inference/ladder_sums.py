"""Running sums along independent ladders, and the log Z that they give."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.json_codec import storable
from ulam._util.typing import Floats, Ints
from ulam.inference.power_path import PowerPath
from ulam.random.stream import Stream
from ulam.results.estimate import Estimate
from ulam.samplers.mcmc.ladder import LOGLIKE, Ladder, Replicas
from ulam.stats import thermodynamic
from ulam.stats.convergence import Mixing, SplitDiagnostics, centre_and_spread
from ulam.stats.intervals import ErrorShape
from ulam.targets.batch import add_counts

_KEPT_STATES = 128
# Warm-up is about half as long as half a run, so at this R-hat it held 8 autocorrelation times.
# Ladders that forget their state within the second number of sweeps pass in a short run too.
_MOST_RHAT, _QUICK = 1.03, 10
# A drift of this many standard errors comes by chance in one run of some hundreds.
_MOST_DRIFT = 3.3


@storable("LadderSums", replicas="rungs")
@dataclass
class LadderSums:
    """What ladders have seen, with one ladder in each place of the last axis.

    Attributes:
        replicas: the ladders' current states.
        levels: the usual log-likelihood at each beta above 0, and its spread. Sums are
            taken about the former, so that nothing cancels or overflows.
        sums: shape `(3, beta, ladder)`: of the log-likelihood, of its square, and of the importance
            weight from the beta below to this one.
        counts: swaps, and the sums that R-hat needs.
        course: in each half of the last stage, the mean log-likelihood summed over the gaps.
        cold: some states at beta = 1 from that stage, with their log-likelihood as a last row.
        least: a value that log Z is known to reach.
    """

    replicas: Replicas
    levels: tuple[Floats, Floats]
    sums: Floats
    sweeps: Ints
    counts: dict[str, Any]
    calls: int
    drawn: int
    course: Floats | None = None
    cold: Floats | None = None
    least: float = -np.inf

    @classmethod
    def empty(cls, replicas: Replicas, calls: int, drawn: int) -> "LadderSums":
        loglike = replicas[LOGLIKE][1:]
        sums, sweeps = np.zeros((3, *loglike.shape)), np.zeros(loglike.shape[1], dtype=int)
        return cls(replicas, centre_and_spread(loglike), sums, sweeps, {}, calls, drawn)

    def begun(self) -> "LadderSums":
        """Without the ladders that have no sums yet."""
        return replace(
            self,
            sums=self.sums[..., self.sweeps > 0],
            sweeps=self.sweeps[self.sweeps > 0],
            course=None,
        )

    def starts(self, groups: list[Ints]) -> list[Replicas]:
        return [
            {name: array[..., group].copy() for name, array in self.replicas.items()}
            for group in groups
        ]

    def merge(self, index: int, other: "LadderSums", *, groups: list[Ints]) -> "LadderSums":
        group = groups[index]
        for name, array in self.replicas.items():
            array[..., group] = other.replicas[name]
        self.sums[..., group] += other.sums
        self.sweeps[group] += other.sweeps
        for name in ("course", "cold"):
            if (part := getattr(other, name)) is not None:
                if np.shape(getattr(self, name))[:-1] != part.shape[:-1]:
                    setattr(self, name, np.zeros((*part.shape[:-1], len(self.sweeps))))
                getattr(self, name)[..., group] = part
        add_counts(self.counts, other.counts)
        self.calls, self.drawn = self.calls + other.calls, max(self.drawn, other.drawn)
        return self


def advance(
    path: PowerPath,
    ladder: Ladder,
    replicas: Replicas,
    levels: tuple[Floats, Floats],
    sweeps: int,
    stream: Stream,
) -> LadderSums:
    """Advance a group of ladders."""
    path, replicas = copy.copy(path), dict(replicas)
    path.calls = 0
    level, gaps = levels[0], np.diff(ladder.betas)[:, None]
    count = replicas[LOGLIKE].shape[1]
    sums, swaps = np.zeros((3, len(gaps), count)), np.zeros(len(gaps))
    halves = SplitDiagnostics(*levels, count, sweeps)
    cold, totals = [], []
    for start in range(0, sweeps, 32):
        block = np.empty((min(32, sweeps - start), *replicas[LOGLIKE].shape))
        for age, row in enumerate(block, start):
            swaps += ladder.sweep(path, replicas, age, stream)[1].sum(axis=1)
            row[...] = replicas[LOGLIKE]
            if (sweeps - 1 - age) % max(sweeps // _KEPT_STATES, 1) == 0:
                cold.append(np.vstack([replicas["x"][-1], row[-1]]))
        halves.add(block[:, 1:])
        centred = block[:, 1:] - level
        weights = np.exp(np.minimum(gaps * (block[:, :-1] - level), 500))
        sums += [centred.sum(axis=0), (centred**2).sum(axis=0), weights.sum(axis=0)]
        totals.append((gaps * centred).sum(axis=1))
    course = np.array([half.mean(axis=0) for half in np.array_split(np.vstack(totals), 2)])
    counts = halves.counts() | {"swaps": swaps}
    return LadderSums(
        replicas,
        levels,
        sums,
        np.full(count, sweeps),
        counts,
        path.calls,
        stream.drawn,
        course,
        np.array(cold),
    )


def log_evidence(ladder: Ladder, seen: LadderSums, seed: int | np.random.SeedSequence) -> Estimate:
    """log Z, with errors from the spread between ladders and from the gaps between betas."""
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
    bias = thermodynamic.discretisation_error(betas, means, variances)
    rounding = 1e-13 * float(np.abs(gaps * level).sum())
    gap, gap_noise = abs(values[0] - check[0]), thermodynamic.jackknife_error(values - check)
    # Stepping stones have no error from the gaps, so a difference beyond chance is one too.
    bias = max(bias, gap - 3 * gap_noise)
    stderr = float(np.hypot(noise, bias))
    mixing = Mixing.of(seen.counts)
    # A log-likelihood that is flat at some beta is constant there, and not stuck.
    rhats = np.where(variances[:, 0] > 1e-18 * level[:, 0] ** 2, mixing.rhat, 1.0)
    diagnostics = {
        "stepping_stones": float(check[0]),
        "sampling_error": noise,
        "discretisation_error": float(bias),
        "rhat": float(rhats.max()),
        "betas": ladder.betas,
        "swap_rates": seen.counts["swaps"] / seen.sweeps.sum(),
    }
    fault, drift = None, None if seen.course is None else seen.course[1] - seen.course[0]
    if rhats.max() > max(_MOST_RHAT, np.sqrt(1 + _QUICK / mixing.half_length)):
        worst = betas[rhats.argmax()]
        fault = f"the ladders disagree: split R-hat is {rhats.max():.3g} at beta = {worst:.3g}"
    elif drift is not None and abs(drift.mean()) > _MOST_DRIFT * _stderr(drift) + rounding:
        fault = f"the ladders still drift, by about {drift.mean():.2g} in log Z over half the run"
    elif values[0] + 4 * stderr < seen.least:
        fault = f"importance sampling shows that log Z is at least {seen.least:.6g}"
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
        diagnostics=diagnostics,
        _shape=ErrorShape(stderr, dof=len(seen.sweeps) - 1, rounding=rounding),
    )


def _stderr(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
