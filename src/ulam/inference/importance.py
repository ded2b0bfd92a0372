"""Importance sampling for an evidence, through transforms that are checked on the posterior."""

import math
from dataclasses import replace

import numpy as np

from ulam._util.errors import ResultWarning
from ulam.core.sampler import Pilot, Sampler
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.inference.annealed import RealPath, Weighted, annealed
from ulam.inference.posterior_mixture import (
    Overlapping,
    PeaksAtModes,
    Resampled,
)
from ulam.inference.power_path import Posterior, PowerPath
from ulam.inference.weight_checks import SERIOUS, Check, Checker
from ulam.integration.estimation import estimate
from ulam.integration.problem import Problem
from ulam.integration.stopping import Budget
from ulam.random.stream import Stream
from ulam.results.estimate import Estimate
from ulam.samplers.auto import Auto
from ulam.samplers.cube import powers_of_two
from ulam.samplers.mapped import Mapped
from ulam.samplers.sobol import Sobol
from ulam.stats.weights import effective_size, resample, temper
from ulam.targets import Box
from ulam.transforms import BUILT_IN

# Shares of the budget: for annealing, for one pilot run, and the most for all adaptation.
_ANNEALING, _PILOT, _MOST_SPENT = 1 / 10, 1 / 32, 0.7
_SMALLEST_PILOT, _LARGEST_PILOT = 1 << 8, 1 << 15
# Sobol points through a mixture have about this share of the error of independent ones, as measured
# in 4 to 10 dimensions. A sampler that misses more than that is worth replacing.
_EVEN = 1 / 4
# A mixture is fitted to this power of the posterior, so that it covers the tails too.
_POWER = 0.7
# The fewest fits of the whole mixture, the most fits in all, and the most points in one.
_WHOLE_FITS, _MOST_FITS, _MOST_FITTED = 3, 12, 6000
# Whole fits go on below this efficiency. Those that have settled reach 0.3 on a ridge in 10-D.
_SETTLED = 0.2
# The share of the points that further components get, within the 0.1 to 0.5 of Hesterberg (1995).
_DEFENSIVE = 0.15
_FEWEST_REPLICATES = 16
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


class FromPosterior(Auto):
    """Adapts like `auto`, from draws of the posterior. If the transforms that it chooses miss part
    of the posterior, a mixture is fitted instead.

    Attributes:
        betas, stepping_stones: the temperatures of the annealing, and log Z from that alone.
        posterior: draws from the pilot run of the sampler that was chosen.
    """

    def __init__(self, path: PowerPath, first: int) -> None:
        self._path, self._first = path, first
        size = int(np.clip(first * _PILOT, _SMALLEST_PILOT, _LARGEST_PILOT))
        self._size = 1 << size.bit_length() - 1

    @np.errstate(all="ignore")
    def adapt(self, pilot: Pilot) -> Sampler:
        path, stream = self._path, pilot.stream
        real = RealPath(path, pilot.target)
        draws, self._annealed, self.betas, self.stepping_stones = annealed(
            real, _ANNEALING * self._first, stream
        )
        self._checker = Checker(real, self._annealed, self._first, self._size, stream)
        if path.calls + self._checker.cost > pilot.n / 2:
            raise Unsound
        pilot.spent = path.calls
        # Ladders anneal again, through about three times the temperatures, and then sweep them.
        for_ladders = 3 * (path.calls + _LEAST_PER_TEMPERATURE * len(self.betas))
        transforms = [PeaksAtModes.of(draws), *(kind() for kind in BUILT_IN.values())]
        chosen = Auto(transforms).adapt(pilot)
        path.calls = pilot.spent
        sampler = chosen if isinstance(chosen, Mapped) else Mapped(Sobol(), real.plain)
        check = self._checked(sampler)
        if not _is_sound(check):
            other = self._mixture(sampler, check, _MOST_SPENT * pilot.n, stream)
            if _forecast(other[1]) < _forecast(check):
                pilot.forecast, (sampler, check) = 0.0, other
        run = check.run
        if check.missed > SERIOUS and pilot.n - path.calls > for_ladders:
            raise Unsound(run.least_log_evidence)
        pilot.spent = path.calls
        kept = resample(run.weights, int(effective_size(run.weights)), stream.uniform())
        kept = kept[np.argsort(stream.uniform(len(kept)))]
        self.posterior = Posterior(run.points[:, kept], run.loglike[kept], None)
        return _InManyReplicates(
            sampler.points, sampler.composition, sampler.unreachable, check.missed, sampler.jump
        )

    def _mixture(
        self, sampler: Mapped, check: Check, allowance: float, stream: Stream
    ) -> tuple[Mapped, Check]:
        """Fitted a few times as its own weighted points come in, and then extended where it is
        thin. A new fit would mend those places too, but lose others."""
        count, checker = min(_MOST_FITTED, self._size // 2), self._checker
        draws = _widened(self._annealed, count, stream)
        for fits in range(_MOST_FITS):
            is_done = fits > _WHOLE_FITS and _is_sound(check)
            if is_done or self._path.calls + checker.cost > allowance:
                break
            is_settled = check.efficiency >= _SETTLED
            if fits < _WHOLE_FITS or not is_settled:
                new = _widened(check.run.sample, count // 2, stream)
                kept = np.argsort(stream.uniform(draws.x.shape[1]))[: count // 2]
                heavy = check.heavy.x[:, :: max(8 * check.heavy.x.shape[1] // count, 1)]
                draws = Resampled(
                    np.hstack([new.x, draws.x[:, kept], heavy]),
                    min(new.effective + draws.effective / 2, count),
                )
                mixture = Overlapping.of(draws, stream, is_settled=is_settled)
            elif check.heavy.can_be_fitted:
                more = Overlapping.few(check.heavy, stream)
                mixture = mixture.joined(more, _DEFENSIVE)
            sampler = Mapped(Sobol(), checker.through(mixture))
            check = self._checked(sampler)
        return sampler, check

    def _checked(self, sampler: Mapped) -> Check:
        check = self._checker.check(sampler.composition)
        if check is None:
            raise Unsound
        return replace(check, missed=max(check.missed, sampler.unvisited))


def _is_sound(check: Check) -> bool:
    return check.missed < min(_EVEN * check.usual, SERIOUS)


def _forecast(check: Check) -> float:
    return math.hypot(check.missed, _EVEN * check.usual)


def _widened(sample: Weighted, count: int, stream: Stream) -> Resampled:
    """Draws from a power of the posterior, and their effective number."""
    if not len(sample.logs):
        return Resampled(sample.x, 0.0)
    weights = temper(sample.logs - (1 - _POWER) * sample.heights, count / 20)
    # Truncation keeps a lucky point from ruling the fit (Ionides, 2008).
    weights = np.minimum(weights, 1 / math.sqrt(len(weights)))
    kept = resample(weights, count, stream.uniform())
    return Resampled(sample.x[:, kept], min(effective_size(weights), count))
