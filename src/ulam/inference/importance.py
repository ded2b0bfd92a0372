"""Importance sampling for an evidence, through transforms that are checked on the posterior."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.typing import Floats
from ulam.core.sampler import Pilot, Sampler
from ulam.core.transform import Transform
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.inference.annealed import UNDERFLOW, RealPath, Weighted, along_axes, annealed
from ulam.inference.posterior_mixture import Overlapping, PeaksAtModes
from ulam.inference.power_path import Posterior, PowerPath
from ulam.integration.estimation import estimate
from ulam.integration.problem import Problem
from ulam.integration.stopping import Budget
from ulam.random.stream import Stream
from ulam.results.estimate import Estimate
from ulam.samplers.adaptive.composition import Composition
from ulam.samplers.auto import Auto
from ulam.samplers.cube import powers_of_two
from ulam.samplers.mapped import Mapped
from ulam.samplers.sobol import Sobol
from ulam.stats.tails import pareto_shape, tail_length
from ulam.stats.weights import effective_size, resample, temper
from ulam.targets import Batch, Box
from ulam.transforms import BUILT_IN

# Shares of the budget: for annealing, for one pilot run, and the most for all adaptation.
_ANNEALING, _PILOT, _MOST_SPENT = 1 / 10, 1 / 32, 0.7
_SMALLEST_PILOT, _LARGEST_PILOT, _FEWEST_EFFECTIVE = 1 << 8, 1 << 15, 30
# A tail index is taken to be at most this. From 1 there would be no mean, and Z exists.
_HEAVIEST = 0.8
# A point that weighs this many times the mean shows where a mixture needs more mass.
_THIN = 8
# A weight up to this many times a run's largest is only the top of something that the run met.
_MET = 4
# A mixture is fitted to this power of the posterior, so that it covers the tails too.
_POWER = 0.7
_FEWEST_FITS, _MOST_FITS, _MOST_FITTED = 5, 12, 6000
_FEWEST_REPLICATES = 16
# Ladders seldom reach this error. Weights that are less sure give way to them, or get a warning.
_LADDERS_ERROR = 0.01
# The 48 sweeps of 16 ladders.
_LEAST_PER_TEMPERATURE = 768
# Polar coordinates, which the mixtures use, are fitted in up to this many dimensions.
_MOST_DIMENSIONS = 48


class Unsound(Exception):
    """No transform gives weights whose error bar could be trusted.

    Attributes:
        least: a value that log Z is known to reach, even so.
    """

    def __init__(self, least: float = -math.inf) -> None:
        self.least = least


def by_importance(
    path: PowerPath, options: Options, budget: Budget, first: int, run: Run
) -> tuple[Estimate, Posterior]:
    """Args: first: the evaluations that are expected in all; with a tolerance, below the cap."""
    if not path.target.has_unit_map or path.dim > _MOST_DIMENSIONS:
        raise Unsound
    target = path.target.prepared(first)
    target = target.with_unit_mass() if isinstance(target, Box) else target
    sampler = FromPosterior(path, first)
    result = estimate(Problem(path.function, target, options), sampler, budget, run)
    diagnostics = {
        "stepping_stones": sampler.stepping_stones,
        "sampling_error": result.stderr,
        "discretisation_error": 0.0,
        "betas": sampler.betas,
    }
    warnings = tuple(_UNEVEN.get(each.code, each) for each in result.warnings)
    result = replace(result, diagnostics=result.diagnostics | diagnostics, warnings=warnings)
    return result, sampler.posterior


_UNEVEN = {
    code: ResultWarning(
        code,
        f"{finding}, so part of the posterior is poorly covered and log Z may be too low. Raise n, "
        "or change variables so that the posterior is nearer to a normal density",
    )
    for code, finding in (
        ("heavy_tail", "the importance weights have a heavy tail"),
        ("low_ess", "a few importance weights are far above the rest"),
    )
}


class _InManyReplicates(Mapped):
    """An evidence has digits to spare, which are traded for a steadier error bar."""

    def layout(self, n: int, replicates: int | None) -> list[int]:
        return powers_of_two(n, replicates, _FEWEST_REPLICATES)


@dataclass(frozen=True)
class WeightedRun:
    """A pilot run: its weighted points, and the same as the user's variables."""

    sample: Weighted
    points: Floats
    loglike: Floats
    size: int
    log_evidence: float

    @property
    def weights(self) -> Floats:
        """Their mean over the whole run is 1."""
        return np.exp(self.sample.logs) * self.size

    @property
    def least_log_evidence(self) -> float:
        """Capped weights have a mean below Z and a sound error bar; this is four of them lower."""
        capped = np.minimum(self.weights, math.sqrt(self.size))
        share = (capped.sum() - 4 * np.linalg.norm(capped)) / self.size
        return self.log_evidence + math.log(share) if share > 0 else -math.inf

    def tail_error(self, n: int) -> float:
        """The share of Z that lies beyond the largest of `n` weights, if their tail is heavy."""
        top = np.sort(self.weights)[-tail_length(self.size, 1) :]
        index = min(pareto_shape(top), _HEAVIEST)
        if not index > 0:
            return 0.0
        # The second largest is a far steadier guide to the size of the tail than the largest.
        largest = (top[-2] - top[0]) * (2 * n / self.size) ** index
        return float(largest / n * index / (1 - index))


class FromPosterior(Auto):
    """Adapts like `auto`, from draws of the posterior. If the transforms that it chooses miss part
    of those draws, a mixture is fitted to them instead.

    Attributes:
        betas, stepping_stones: the temperatures of the annealing, and log Z from that alone.
        latest: the last pilot run.
        posterior: draws from the pilot run of the sampler that was chosen.
    """

    def __init__(self, path: PowerPath, first: int) -> None:
        self._path, self._first = path, first
        size = int(np.clip(first * _PILOT, _SMALLEST_PILOT, _LARGEST_PILOT))
        self._size = 1 << size.bit_length() - 1
        self._lines: list[Weighted] = []

    @np.errstate(all="ignore")
    def adapt(self, pilot: Pilot) -> Sampler:
        path, stream = self._path, pilot.stream
        self._real = RealPath(path, pilot.target)
        draws, self._annealed, self.betas, self.stepping_stones = annealed(
            self._real, _ANNEALING * self._first, stream
        )
        if path.calls + 2 * self._size > pilot.n / 2:
            raise Unsound
        pilot.spent = path.calls
        # Ladders anneal again, through about three times the temperatures, and then sweep them.
        for_ladders = 3 * (path.calls + _LEAST_PER_TEMPERATURE * len(self.betas))
        transforms = [PeaksAtModes.of(draws), *(kind() for kind in BUILT_IN.values())]
        chosen = Auto(transforms).adapt(pilot)
        path.calls = pilot.spent
        sampler = chosen if isinstance(chosen, Mapped) else self._through()
        if not self._passes(sampler, stream):
            pilot.forecast = 0.0
            sampler = self._mixture(sampler, _MOST_SPENT * pilot.n, stream)
        if sampler.unvisited > _LADDERS_ERROR and pilot.n - path.calls > for_ladders:
            raise Unsound(self.latest.least_log_evidence)
        pilot.spent, run = path.calls, self.latest
        kept = resample(run.weights, int(effective_size(run.weights)), stream.uniform())
        kept = kept[np.argsort(stream.uniform(len(kept)))]
        self.posterior = Posterior(run.points[:, kept], run.loglike[kept], None)
        return _InManyReplicates(
            sampler.points,
            sampler.composition,
            sampler.unreachable,
            sampler.unvisited,
            sampler.jump,
        )

    def _mixture(self, sampler: Mapped, allowance: float, stream: Stream) -> Mapped:
        """Fitted to all that is known, and then again as its own weighted points come in."""
        count = min(_MOST_FITTED, self._size // 2)
        draws, effective = _widened(self._annealed, count, stream)
        is_sound = False
        for fits in range(1, _MOST_FITS + 1):
            if self._path.calls + 2 * self._size > allowance or (is_sound and fits > _FEWEST_FITS):
                break
            new, worth = _widened(self.latest.sample, count // 2, stream)
            kept = np.argsort(stream.uniform(draws.shape[1]))[: count // 2]
            draws = np.hstack([new, draws[:, kept], self._thin])
            effective = min(worth + effective / 2, count)
            sampler = self._through(Overlapping.of(draws, effective, stream))
            is_sound = self._passes(sampler, stream)
        return sampler

    def _through(self, *transforms: Transform) -> Mapped:
        return Mapped(Sobol(), Composition(transforms, self._real.plain.margins))

    def _passes(self, sampler: Mapped, stream: Stream) -> bool:
        """After a pilot run: put what it misses in the error bar, and say if that is little."""
        self.latest = run = self._pilot_run(sampler.composition, stream)
        if not len(run.loglike):
            raise Unsound
        starts = run.sample.x[:, resample(run.weights, 512, stream.uniform())]
        starts = starts[:, np.argsort(stream.uniform(512))]
        self._lines.append(along_axes(self._real, starts, self._size, stream))
        error, thin = max(sampler.unvisited, run.tail_error(self._first)), []
        for known in (self._annealed, Weighted.pooled(self._lines)):
            shares, weights = np.exp(known.logs), self._weights(sampler.composition, known)
            # Such mass adds to the variance if the run will meet it now and then, and else is lost.
            is_missed = weights > _MET * run.weights.max()
            charges = np.minimum(weights[is_missed] / self._first, shares[is_missed].sum())
            error = max(error, math.sqrt(shares[is_missed] @ charges))
            thin.append(_thinly_covered(known.x, shares, weights, self._size, stream))
        own = run.sample.x, run.weights / run.size, run.weights
        self._thin = np.hstack([*thin, _thinly_covered(*own, self._size, stream)])
        ess = effective_size(run.weights)
        sampler.unvisited = error = error if ess >= _FEWEST_EFFECTIVE else max(error, 1 / ess)
        # It must stay below the error that as many independent points would have.
        return error < min(math.sqrt(run.size / ess / self._first), _LADDERS_ERROR)

    def _pilot_run(self, composition: Composition, stream: Stream) -> WeightedRun:
        real, size = self._real, self._size
        cube = Box([(0.0, 1.0)] * real.target.dim)
        unit = np.hstack([each.points.copy() for each in Sobol().draw(cube, size, stream)])
        last, space = composition.forward(Batch(unit))
        batch = composition.to_target(real.target, last, space)
        placed, weights = real.spaces.convert(last, space, "real"), batch.log_magnitudes()
        loglike = self._path.loglike(batch.points, weights > weights.max() + UNDERFLOW)
        logs = weights + loglike
        heights = logs - placed.log_magnitudes()
        kept = np.isfinite(heights)
        total = float(np.logaddexp.reduce(logs[kept]))
        sample = Weighted(placed.points[:, kept], heights[kept], logs[kept] - total)
        return WeightedRun(
            sample, batch.points[:, kept], loglike[kept], size, total - math.log(size)
        )

    def _weights(self, composition: Composition, known: Weighted) -> Floats:
        """What the points would weigh in a run like the latest pilot run."""
        placed = self._real.spaces.convert(Batch(known.x), "real", composition.gives)
        logs = known.heights - composition.inverse(placed).log_magnitudes()
        return np.asarray(np.exp(np.fmin(logs - self.latest.log_evidence, 100)))


def _widened(sample: Weighted, count: int, stream: Stream) -> tuple[Floats, float]:
    """Draws from a power of the posterior, and their effective number."""
    if not len(sample.logs):
        return sample.x, 0.0
    weights = temper(sample.logs - (1 - _POWER) * sample.heights, count / 20)[0]
    # Truncation keeps a lucky point from ruling the fit (Ionides, 2008).
    weights = np.minimum(weights, 1 / math.sqrt(len(weights)))
    kept = resample(weights, count, stream.uniform())
    return sample.x[:, kept], min(effective_size(weights), count)


def _thinly_covered(
    x: Floats, shares: Floats, weights: Floats, size: int, stream: Stream
) -> Floats:
    """Some of the points, by what they add to the variance of a pilot run of this size."""
    chances = np.where(weights > _THIN, shares * np.minimum(weights, math.sqrt(size)), 0)
    count = int(min(_MOST_FITTED, size // 2) / 10 * min(chances.sum(), 1))
    return x[:, resample(chances, count, stream.uniform())]
