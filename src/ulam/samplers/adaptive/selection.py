"""Choosing among transforms, with no knowledge of any particular one."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ulam._util.errors import PluginError
from ulam.core.sampler import Pilot, Sampler
from ulam.core.transform import Transform
from ulam.samplers.adaptive.budget import SMALLEST_RUN, Budget
from ulam.samplers.adaptive.composition import Composition
from ulam.samplers.adaptive.pilot_run import PilotRun
from ulam.samplers.adaptive.pilots import BudgetSpent, IntegrandFailed, Pilots
from ulam.samplers.adaptive.pool import FEWEST_HITS, Pool, best_to_fit
from ulam.samplers.lattice import Lattice
from ulam.stats.tail_diagnostics import FEWEST_EFFECTIVE

_MOST_FITS = 16
# The stage of the transforms that flatten the integrand.
_FLATTENING = 1
# A fit to a pilot run's points has noise of its own, which is more than this share of the variance.
_LEFT_OVER = 1e-3
# Scores are logarithms of errors. A gain below the first of these is within their noise. A run that
# is behind the best by the second is no finalist, and by the third is not built on.
_GAIN, _BEHIND, _HOPELESS = 0.2, 1.5, 3.0
# How many runs are built on at each stage, besides the plain one, and how many are finalists.
_BEAM, _FINALISTS = 2, 3
# Each transform roughens what later ones see, so in choosing what to build on it counts this much.
_ROUGHNESS = 1.0
# The error of a net on a jump falls at about this power. Fits of one transform are compared at it,
# since the measured rate is too noisy.
_SLOW_RATE = 0.7
# In two dimensions a map with many pieces adds about this much to the rate, which its one run
# cannot show. Like any gain on a jump, it falls as one over the dimension.
_PIECEWISE_GAIN = 0.15
# Up to this order, an endpoint singularity may be left as it is.
_MILD_ORDER = 0.2
# A sample of this efficiency shows the integrand well.
_EVEN = 0.25
# A fit that multiplies the efficiency by the first of these has the right form, however far behind
# it is. A refit that does so by the second is still converging.
_FAR_MORE_EVEN, _MORE_EVEN = 6, 1.3
# With fewer effective points than this for each coordinate, a fit cannot see correlations.
_EFFECTIVE_A_COORDINATE = 6


class _Enough(Exception):
    """The error is as small as it needs to be."""


class Selection:
    """A beam search over compositions of transforms.

    Stage by stage, each transform is fitted inside the most promising compositions so far, run, and
    fitted again while that pays. The finalists then get longer runs.

    Args:
        points: what feeds the transforms. One that makes the integrand periodic gets a lattice.
        admits: whether a composition may be chosen. Others still serve as pilot runs.
    """

    def __init__(
        self,
        pilot: Pilot,
        transforms: Sequence[Transform],
        points: Sampler,
        admits: Callable[[Composition], bool] = lambda _: True,
    ) -> None:
        self._pilot, self._transforms, self._points = pilot, transforms, points
        self._admits, self._budget = admits, Budget(pilot)
        self.pilots = Pilots(pilot, self._budget.usual)
        self._ranking, self._size = self.pilots.ranking, self._budget.first
        self._candidates: list[PilotRun] = []
        # The runs whose points lie in the target's own spaces, and the hits of the unfitted ones.
        self._outermost: list[PilotRun] = []
        self._outer_of: dict[Composition, PilotRun] = {}
        self._hits, self._runs, self._is_probed = 0, 0, False
        self._pools: dict[tuple[PilotRun, ...], Pool] = {}

    def best(self) -> PilotRun | None:
        """The run to follow, or `None` if the budget allows none."""
        if self._size < SMALLEST_RUN or self.pilots.spare < 4 * self._size:
            return None
        with np.errstate(all="ignore"):
            with suppress(_Enough):
                with suppress(BudgetSpent):
                    self._search()
                    while size := self._budget.next_size(self._size, self._ranking.planned):
                        self._size = size
                        self._search()
                self._final_round()
            return self._leader()

    def _search(self) -> None:
        plain = self._explore()
        fitted = [each for each in self._transforms if not each.explores]
        # If the mass is in plain sight, flattening it may leave stage 0 nothing to do.
        is_bounded = not (self._pilot.target.normalized or self.pilots.boundary.highest_order)
        is_shown = is_bounded and plain.efficiency > _EVEN
        early = {
            id(each): self._fit(each, plain, self._outermost)
            for each in fitted
            if is_shown and each.stage == _FLATTENING
        }
        kept, score = [plain], self._ranking.score
        for stage in sorted({each.stage for each in fitted}):
            if stage < _FLATTENING and self._is_flat():
                continue
            outers = sorted(
                kept,
                key=lambda run: (
                    score(run) + _ROUGHNESS * stage**2 / 2 * len(run.composition.transforms)
                ),
            )
            for transform in (each for each in fitted if each.stage == stage):
                for outer in dict.fromkeys([*outers[:_BEAM], plain]):
                    # These can gain without limit, however far behind the plain run is.
                    is_open = outer is plain and (stage <= _FLATTENING or transform.periodic)
                    if outer is plain and id(transform) in early:
                        kept += early[id(transform)]
                    elif is_open or score(outer) < score(self._leader()) + _HOPELESS:
                        runs = self._outermost if outer is plain else [outer]
                        kept += self._fit(transform, outer, runs)

    def _explore(self) -> PilotRun:
        """A run with no transform, and others that look further while it shows too little."""
        plain = self._plain_run(self._size)
        if plain.failed or max(plain.error.tolist()) < math.log(1e-16):
            raise _Enough  # The integrand is constant, or the run proper will say where it fails.
        for transform in self._transforms:
            if transform.explores and (self._hits < FEWEST_HITS or plain.ess < FEWEST_EFFECTIVE):
                self._fit(transform, plain, self._outermost)
        size = 4 * self._size
        while (
            self._hits < FEWEST_HITS
            and plain.margins is None
            and size <= min(self._budget.longest, self.pilots.spare / 3)
        ):
            plain, size = self._plain_run(size), 4 * size
        return plain

    def _plain_run(self, size: int) -> PilotRun:
        run = self._run(Composition((), self.pilots.boundary.margins), size)
        self._outermost.append(run)
        self._candidates.append(run)
        self._take_in(run)
        return run

    def _fit(self, transform: Transform, outer: PilotRun, runs: list[PilotRun]) -> list[PilotRun]:
        """Fit, run and fit again. Gives the best run if there is one, and adds to `runs`.

        Args:
            runs: those whose points lie inside the transforms of `outer`.
        """
        if transform.stage <= _FLATTENING and self._is_flat():
            return []
        own: list[PilotRun] = []
        best: list[PilotRun] = []
        sample, stalled, size = best_to_fit(runs), 0, self._size
        with suppress(BudgetSpent, IntegrandFailed, np.linalg.LinAlgError):
            while len(own) < _MOST_FITS and (transform.explores or sample[0].shows_something):
                pool = self._pooled(outer, sample)
                if (fitted := transform.fit(pool)) is None:
                    break
                if not isinstance(fitted, Transform):
                    raise PluginError(
                        f"{type(transform).__name__}.fit returned {fitted!r}; it "
                        "must return a Transform or None"
                    )
                transform, run = fitted, self._run_inside(outer, fitted, own, size)
                own.append(run)
                if transform.explores:
                    self._take_in(run)
                    sample = best_to_fit([*runs, *own])
                    continue
                gain = self._gain(best[0], run) if best else math.inf
                if gain > 0:
                    self._candidates = [each for each in self._candidates if each not in best]
                    self._candidates += [run] * self._admits(run.composition)
                    best = [run]
                self._take_in(run)
                is_rising = pool.efficiency == 0 or all(_outdoes(run, each) for each in own[:-1])
                stalled = 0 if gain > _GAIN or is_rising else stalled + 1
                if stalled and self._is_starved(run):
                    size, stalled = 4 * size, 0
                if stalled >= self._patience(run, pool):
                    break
                sample = (
                    [run]
                    if run.ess < FEWEST_EFFECTIVE and run.shows_something
                    else best_to_fit(own)
                )
        runs += own if transform.explores or not own else best_to_fit(own)
        return best

    def _is_flat(self) -> bool:
        """Whether the leader has left so little variance that no other fit could see it."""
        plain, leader = self._outermost[0], self._leader()
        is_whole = self._ranking.score(leader) < self._ranking.own_score(leader) + _GAIN
        return is_whole and 1 - leader.efficiency < _LEFT_OVER * (1 - plain.efficiency)

    def _pooled(self, outer: PilotRun, sample: list[PilotRun]) -> Pool:
        """Most transforms decline, and the next one then gets the same pool."""
        if (key := (outer, *sample)) not in self._pools:
            self._pools[key] = Pool(self.pilots, outer, sample, self._hits >= FEWEST_HITS)
        return self._pools[key]

    def _run_inside(
        self, outer: PilotRun, inner: Transform, earlier: list[PilotRun], size: int
    ) -> PilotRun:
        transforms, margins = (*outer.composition.transforms, inner), self.pilots.boundary.margins
        run = self._run(Composition(transforms, margins), max(size, inner.fewest_points))
        self._outer_of[run.composition] = outer
        if inner.fewest_points > 1:
            share = min(2 / self._pilot.target.dim, 1)
            # A quarter of its run says nothing, and the integrand is as smooth as it was.
            run.rate = (
                0.5
                + np.maximum(outer.rate - 0.5, (_SLOW_RATE - 0.5) * share)
                + _PIECEWISE_GAIN * share
            )
        elif earlier and earlier[-1].ess >= FEWEST_EFFECTIVE:
            run.rate = (run.rate + earlier[-1].rate) / 2
        return run

    def _gain(self, before: PilotRun, after: PilotRun) -> float:
        """Of one fit over another. The spread of the terms is a steadier sign than the error."""
        scores = [self._ranking.score(run, _SLOW_RATE) for run in (before, after)]
        spreads = [
            math.log(max(1 / max(run.efficiency, 1e-9) - 1, 1e-30)) / 2 for run in (before, after)
        ]
        return (
            math.inf
            if scores[0] == math.inf
            else scores[0] - scores[1] + (spreads[0] - spreads[1]) / 3
        )

    def _is_starved(self, run: PilotRun) -> bool:
        """Whether a leading fit has stalled for want of points, which can be had."""
        score = self._ranking.score
        return (
            run.size == self._size <= min(self.pilots.spare / 12, self._budget.longest / 4)
            and run.ess < min(_EFFECTIVE_A_COORDINATE * self._pilot.target.dim, _EVEN * run.size)
            and score(run) < score(self._leader()) + _GAIN
        )

    def _patience(self, run: PilotRun, pool: Pool) -> int:
        """How many fits in a row may gain nothing."""
        own, leading = self._ranking.own_score(run), self._ranking.score(self._leader())
        may_be_wrong = run.efficiency < _FAR_MORE_EVEN * pool.outer_efficiency
        if may_be_wrong and own > leading and pool.efficiency > max(2 * run.efficiency, _EVEN):
            return 0  # Its own run has less to tell than the sample that it was fitted to.
        if own > leading + _BEHIND:
            # A fit that is far less even than its sample has the wrong form.
            is_wrong = may_be_wrong and not pool.tempered and run.efficiency < pool.efficiency / 8
            return 0 if is_wrong else 1
        has_missed = self._ranking.score(run) > own + 1
        return 4 if pool.tempered else 2 if has_missed or run.efficiency < 0.5 else 1

    def _final_round(self) -> None:
        """Longer runs of the finalists, as far as the budget goes."""
        ranking, budget = self._ranking, self._budget
        best = ranking.best(self._candidates, _FINALISTS)
        least = ranking.score(best[0])
        self.pilots.allowance = budget.allowance(least, ranking.planned, is_final=True)
        finalists = [
            run
            for run in best
            if ranking.score(run) < least + _BEHIND and run.ess >= FEWEST_EFFECTIVE
        ]
        if not finalists or (len(finalists) == 1 and best[0].efficiency > _EVEN):
            return
        size = budget.final_size(ranking.planned, self.pilots.spare / len(finalists))
        longer = []
        for run in finalists:
            with suppress(BudgetSpent, IntegrandFailed):
                is_long = run.size >= size or run.fewest_points > 1
                longer.append(run if is_long else self._longer(run, size))
        self._candidates = longer or self._candidates
        leader = self._leader()
        if ranking.score(leader) > least + _BEHIND and leader.composition in self._outer_of:
            # The longer run has met something that the fit missed, and so can mend it.
            self.pilots.allowance = budget.allowance(ranking.score(leader), ranking.planned)
            inner, outer = leader.composition.transforms[-1], self._outer_of[leader.composition]
            self._fit(inner, outer, [leader])

    def _longer(self, run: PilotRun, size: int) -> PilotRun:
        longer = self._run(run.composition, size)
        longer.rate = (2 * longer.rate + run.rate) / 3
        return longer

    def _run(self, composition: Composition, m: int) -> PilotRun:
        periodic = any(each.periodic for each in composition.transforms[-1:])
        sampler = Lattice(tent=False) if periodic else self._points
        run = self.pilots.run(composition, sampler, m, periodic)
        self._runs += 1
        self._pools.clear()
        if composition.transforms:
            return run
        self._probe_once(run)
        if (order := self.pilots.boundary.highest_order) > _MILD_ORDER:
            # A short run hardly feels a singularity, and would promise a rate that cannot be kept.
            run.rate = np.minimum(run.rate, max(1 - order, 0.5))
        return run

    def _probe_once(self, run: PilotRun) -> None:
        if not self._is_probed and run.hits >= FEWEST_HITS:
            self._is_probed = True
            self.pilots.probe_boundary(run)

    def _take_in(self, run: PilotRun) -> None:
        """Count a run's hits, plan the budget anew, and stop if that is enough."""
        ranking, transforms = self._ranking, run.composition.transforms
        if all(each.explores for each in transforms):
            self._hits += run.hits
            self._probe_once(run)
        leader = self._leader()
        # At a singularity plain points would be flagged, and so could not stop.
        if leader.composition.transforms or self.pilots.boundary.highest_order <= _MILD_ORDER:
            is_whole = ranking.score(leader) < ranking.own_score(leader) + 1
            needed = self._budget.points_needed(leader) if is_whole else math.inf
            ranking.planned = min(max(needed, self._size), self._pilot.n)
        score = ranking.score(leader)
        self.pilots.allowance = self._budget.allowance(score, ranking.planned)
        if self._budget.is_enough(score, ranking.planned, self._runs):
            size = self._budget.confirming_size(ranking.planned, self.pilots.spare)
            if size < 4 * leader.size:
                raise _Enough
            # The best of many short runs was often lucky, and its forecast reaches far.
            with suppress(IntegrandFailed):
                longer = self._longer(leader, size)
                self._candidates[self._candidates.index(leader)] = longer
                self._take_in(longer)

    def _leader(self) -> PilotRun:
        return self._ranking.best(self._candidates)[0]


def _outdoes(run: PilotRun, earlier: PilotRun) -> bool:
    """Whether a refit has found far more mass, or has spread it more evenly."""
    return run.log_mass > earlier.log_mass + 1 or run.efficiency > _MORE_EVEN * earlier.efficiency
