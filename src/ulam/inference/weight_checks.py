"""How much of a posterior an importance sampler misses, and where."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ulam._util.typing import Floats
from ulam.core.transform import Transform
from ulam.inference.annealed import UNDERFLOW, RealPath, Weighted, along_axes
from ulam.inference.posterior_mixture import Overlapping, Resampled
from ulam.random.stream import Stream
from ulam.samplers.adaptive.composition import Composition
from ulam.samplers.sobol import Sobol
from ulam.stats.tails import pareto_shape, tail_length
from ulam.stats.weights import effective_size, resample, temper
from ulam.targets import Batch
from ulam.targets.box import unit_cube

# Ladders seldom reach this error. Weights that are less sure give way to them, or get a warning.
SERIOUS = 0.01
_FEWEST_EFFECTIVE = 30
# A tail index is taken to be at most this. From 1 there would be no mean, and Z exists.
_HEAVIEST = 0.8
# A weight up to `_MET` times that of this rank in a run is only the top of something that the run
# met. The very largest is no guide, since it may be a lone hit on what the run otherwise misses.
_MET, _RANK = 4, 8
# The search for large weights has this many rounds at most, each of at least this many points. The
# first half of them finds the place, and the second measures its mass.
_ROUNDS, _SMALLEST_ROUND = 4, 256
# A round is fitted to this share of the one before; the cross-entropy method takes 1% to 10%.
_ELITE = 1 / 16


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


@dataclass(frozen=True)
class Check:
    """What is known of one sampler. Errors are relative to Z, for a run of the whole budget.

    Attributes:
        missed: the error from mass that such a run meets seldom or never.
        usual: the error from the rest, if the points were independent.
        efficiency: the share of the points that are effective, but for lone large weights.
        heavy: draws from where the weights are largest, and so the sampler needs more mass.
    """

    run: WeightedRun
    missed: float
    usual: float
    efficiency: float
    heavy: Resampled


class Checker:
    """Weighs draws from the posterior as a sampler would, which shows what its own points cannot.

    Args:
        annealed: the annealed population.
        n, size: the evaluations in the whole run, and in one pilot run.
    """

    def __init__(
        self, real: RealPath, annealed: Weighted, n: int, size: int, stream: Stream
    ) -> None:
        self._real, self._annealed, self._n = real, annealed, n
        self._size, self._stream = size, stream
        self._rounds = min(_ROUNDS, size // _SMALLEST_ROUND)
        self._round = size // self._rounds
        self._lines: list[Weighted] = []
        # Where earlier samplers were thin. A later one may be too, and its own checks not see it.
        # Their shares are masses, since the early estimates of Z may be far out.
        self._remembered: list[Weighted] = []

    @property
    def cost(self) -> int:
        """The most evaluations in a check: a pilot run, the lines, and the search."""
        return 3 * self._size

    def through(self, *transforms: Transform) -> Composition:
        return Composition(transforms, self._real.plain.margins)

    def check(self, composition: Composition) -> Check | None:
        """`None` if the pilot run finds no mass at all."""
        run = self._pilot_run(composition, self._size)
        if not len(run.loglike):
            return None
        top = max(np.sort(run.weights)[-_RANK:][0], 1)
        steady = effective_size(np.minimum(run.weights, _MET * top))
        usual = math.sqrt(run.size / steady / self._n)
        known = [(run.sample, run.weights)]
        known += [(each, self._weights(composition, each, run)) for each in self._samples(run)]
        errors = [self._error(*each, _MET * top) for each in known]
        ess = effective_size(run.weights)
        errors.append(0.0 if ess >= _FEWEST_EFFECTIVE else 1 / ess)
        # The search is for what is slight. A sampler that is known to fail is spared its cost.
        if max(errors) < SERIOUS:
            known.append(self._heaviest(composition, run, known))
            errors.append(self._error(*known[-1], _MET * top))
            for sample, weights in (known[0], known[-1]):
                self._remembered.append(sample.where(weights >= top).scaled(run.log_evidence))
        # Bounded weights that pile up near their top, as with a discrete prior, can mimic a tail.
        if any(errors):
            errors.append(run.tail_error(self._n))
        heavy = self._heavy_draws(*_pooled(known))
        return Check(run, max(errors), usual, steady / run.size, heavy)

    def _samples(self, run: WeightedRun) -> list[Weighted]:
        """Samples of the posterior, or of its parts, that are not bound to the run's own points."""
        starts = run.sample.x[:, resample(run.weights, 512, self._stream.uniform())]
        starts = starts[:, np.argsort(self._stream.uniform(512))]
        self._lines.append(along_axes(self._real, starts, self._size, self._stream))
        earlier = [each.scaled(-run.log_evidence) for each in self._remembered if len(each.logs)]
        return [self._annealed, Weighted.pooled(self._lines), *earlier]

    def _error(self, sample: Weighted, weights: Floats, met: float) -> float:
        """Mass with weights above `met` adds to the variance if the run will meet it now and then,
        and else is lost."""
        shares = np.exp(sample.logs[weights > met])
        return math.sqrt(shares @ np.minimum(weights[weights > met] / self._n, shares.sum()))

    def _heaviest(
        self, composition: Composition, run: WeightedRun, known: list[tuple[Weighted, Floats]]
    ) -> tuple[Weighted, Floats]:
        """A sample of the posterior where the weights are largest, and its weights.

        The end of a ridge, or a corner against a bound, may be too small for any population to
        hold a point of it. But the weights rise on the way there, so the cross-entropy method
        (Rubinstein, 1999) can follow them: each round draws from a mixture that is fitted to the
        points that add most to the variance.
        """
        found = []
        sample, weights = _pooled(known)
        for _ in range(self._rounds):
            draws = self._heavy_draws(sample, weights)
            if not draws.can_be_fitted:
                break
            mixture = Overlapping.few(draws, self._stream)
            new = self._pilot_run(self.through(mixture), self._round)
            weights = self._weights(composition, new.sample, run)
            # These points and the pilot run's count as one mixture, which bounds their shares.
            logs = new.sample.logs + new.log_evidence - run.log_evidence
            sample = replace(new.sample, logs=-np.logaddexp(-logs, np.log(run.size / weights)))
            found.append((sample, weights))
        return _pooled(found[len(found) // 2 :] or known)

    def _heavy_draws(self, sample: Weighted, weights: Floats) -> Resampled:
        """By what each point adds to the variance, tempered until there are enough for a fit."""
        elite = max(self._round * _ELITE, _FEWEST_EFFECTIVE)
        chances = temper(sample.logs + np.log(np.minimum(weights, self._n)), elite)
        kept = resample(chances, int(4 * elite), self._stream.uniform())
        return Resampled(sample.x[:, kept], min(effective_size(chances), elite))

    def _pilot_run(self, composition: Composition, size: int) -> WeightedRun:
        real = self._real
        cube = unit_cube(real.target.dim)
        unit = np.hstack([each.points.copy() for each in Sobol().draw(cube, size, self._stream)])
        last, space = composition.forward(Batch(unit))
        batch = composition.to_target(real.target, last, space)
        placed, weights = real.spaces.convert(last, space, "real"), batch.log_magnitudes()
        loglike = real.path.loglike(batch.points, weights > weights.max() + UNDERFLOW)
        logs = weights + loglike
        heights = logs - placed.log_magnitudes()
        kept = np.isfinite(heights)
        total = float(np.logaddexp.reduce(logs[kept]))
        sample = Weighted(placed.points[:, kept], heights[kept], logs[kept] - total)
        return WeightedRun(
            sample, batch.points[:, kept], loglike[kept], size, total - math.log(size)
        )

    def _weights(self, composition: Composition, known: Weighted, run: WeightedRun) -> Floats:
        """What the points would weigh in `run`, a pilot run through `composition`."""
        first = next(iter(composition.transforms), None)
        if isinstance(first, Overlapping):  # Its density alone costs a third of its inverse.
            logs = known.heights - first.log_density(known.x)
        else:
            placed = self._real.spaces.convert(Batch(known.x), "real", composition.gives)
            logs = known.heights - composition.inverse(placed).log_magnitudes()
        return np.asarray(np.exp(np.fmin(logs - run.log_evidence, 100)))


def _pooled(known: list[tuple[Weighted, Floats]]) -> tuple[Weighted, Floats]:
    samples, weights = zip(*known, strict=True)
    return Weighted.pooled(list(samples)), np.concatenate(weights)
