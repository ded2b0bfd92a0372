"""The course of an integral's run: adapt, then run stages of replicates."""

import math
from dataclasses import replace

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam.core.sampler import Pilot, Sampler
from ulam.execution.checksums import agree
from ulam.execution.run import Run
from ulam.integration import contract
from ulam.integration.accumulator import ReplicateAccumulator
from ulam.integration.adaptation import adapted
from ulam.integration.entries import named_estimates
from ulam.integration.output import NamedOutput
from ulam.integration.problem import Problem
from ulam.integration.result import integral_estimate
from ulam.integration.segments import Segments
from ulam.integration.stage import Stage
from ulam.integration.stopping import Budget, Tolerance, run_stages
from ulam.random import outside
from ulam.results.estimate import Estimate
from ulam.stats.tails import tail_length
from ulam.targets.batch import Batch

# The budget of a tolerance's first stage. Fewer points give error bars too rough to plan on.
_FIRST_STAGE = 1 << 13
# An error bar is not extrapolated further than this.
_MOST_GROWTH = 32
# Two sound error bars from a few replicates seldom differ by more than this factor.
_WELL_INSIDE = 0.6
# The powers of n at which a net's error usually falls at best, and at which it plausibly can.
_GOOD_RATE, _BEST_RATE = 1.25, 1.5


def estimate(problem: Problem, sampler: Sampler, budget: Budget, run: Run) -> Estimate:
    if any(warning.code == outside.CODE for warning in problem.warnings()):
        run.stay_in_this_process()  # Workers would each repeat a copy of its generator.
    pilot = _pilot(problem, sampler, budget, run)
    sampler, _ = adapted(sampler, pilot, run)
    sizes = _first_layout(sampler, budget, pilot)
    return run_stages(_IntegralStages(problem, sampler, run, pilot, sizes), budget)


class _IntegralStages:
    """Stages that each give every replicate more points."""

    def __init__(
        self, problem: Problem, sampler: Sampler, run: Run, pilot: Pilot, sizes: list[int]
    ) -> None:
        self.problem, self.sampler, self.run, self.pilot = problem, sampler, run, pilot
        self.sizes, self.done, self.rounds = sizes, [0] * len(sizes), 0
        self.seen = ReplicateAccumulator.empty(len(sizes), problem)
        # What the last stage's shortfall becomes if the error falls as fast as it plausibly can.
        # The pilot runs' forecast stands in for the stage before the first.
        self.expected = (pilot.forecast / sum(sizes) / 2) ** _BEST_RATE if pilot.forecast else None

    def run_next(self) -> Estimate:
        done, sizes = self.done, self.sizes
        whole = Segments(
            self.sampler, self.problem.target, self.run.streams, done, sizes, self.rounds
        )
        self.seen = whole.reduce(self.run, self._reduce).settled()
        self.done = [had + got for had, got in zip(done, sizes, strict=True)]
        return self._estimate(self.seen)

    def _reduce(self, segments: Segments, has_old_layout: bool) -> ReplicateAccumulator:
        keep = tail_length(sum(self.done) + sum(self.sizes), self.problem.rows)
        stage = Stage(self.problem, segments, keep)
        self.rounds = segments.first_round + len(segments.starts)
        return self.run.reduce(
            stage,
            len(segments),
            self.seen,
            ReplicateAccumulator.merge,
            so_far=lambda seen: self._estimate(seen)._headline(),
            result=self._result,
            points=sum(self.sizes),
            probe=stage.probe,
            recheck=stage.recheck,
            same=lambda stored, fresh: agree(stored.comparable(), fresh.comparable()),
            succession=segments.succession(lambda seen, replicate: seen.states[replicate]),
            look_ahead=None if segments.has_chains else stage.look_ahead,
            has_old_layout=has_old_layout,
        )

    def further_work(self, result: Estimate, tolerance: Tolerance) -> float:
        shortfall, independent = tolerance.shortfall(result), self.sampler.independent
        if not result.reliable:
            self.expected = math.inf
            return 3
        # An error bar from a few replicates can be small by luck, so it must be borne out by the
        # stage before, or else lie well inside the tolerance.
        is_borne_out = independent if self.expected is None else self.expected <= 1
        if shortfall <= (1 if is_borne_out else _WELL_INSIDE):
            return 0
        if independent:
            self.expected = 0.0
            return min(max(1.1 * shortfall**2, 1.25), _MOST_GROWTH) - 1
        doublings = math.log2(min(max(shortfall, 1), 1e9)) / _GOOD_RATE
        growth = min(2 ** max(int(doublings), 1), _MOST_GROWTH)
        self.expected = shortfall / growth**_BEST_RATE
        return float(growth - 1)

    def plan(self, further: float) -> bool:
        done, room = self.done, self.pilot.n - self.pilot.spent - sum(self.done)
        if self.sampler.independent:
            self.sizes = [min(math.ceil(done[0] * further), room // len(done))] * len(done)
        else:
            # Whole doublings keep nets balanced and chains in step.
            growth = int(further) + 1
            while sum(done) * (growth - 1) > room:
                growth //= 2
            self.sizes = [size * (growth - 1) for size in done]
        return self.sizes[0] > 0

    def _result(self, seen: ReplicateAccumulator) -> Estimate:
        flat, output = replace(self._estimate(seen), sampler=None), self.problem.output
        return named_estimates(flat, output) if isinstance(output, NamedOutput) else flat

    def _estimate(self, seen: ReplicateAccumulator) -> Estimate:
        seen, stream_count = seen.settled(), len(self.sizes) * self.rounds + 1
        return integral_estimate(
            self.problem, self.sampler, seen, self.run.streams, stream_count, self.pilot.spent
        )


def _pilot(problem: Problem, sampler: Sampler, budget: Budget, run: Run) -> Pilot:
    # Controls are left out: they are not what the points are for.
    wanted = [*range(problem.outputs), *range(problem.rows - problem.ratio, problem.rows)]

    def integrand(batch: Batch) -> tuple[Floats, Floats]:
        batch = contract.well_formed(sampler, problem.target, batch)
        terms = problem.checked_terms(batch)
        return terms.rows[wanted], np.broadcast_to(terms.exponent, problem.rows)[wanted]

    tolerance = None if budget.tolerance is None else budget.tolerance.for_rows
    stream = run.streams.pilot()
    return Pilot(
        problem.target,
        stream,
        budget.n,
        budget.replicates,
        integrand,
        tolerance,
        log_integrand=problem.log_values,
    )


def _first_layout(sampler: Sampler, budget: Budget, pilot: Pilot) -> list[int]:
    room = budget.n - pilot.spent
    if budget.tolerance is not None:
        # Every stage has a cost of its own, so a short run aims to be done in one. A long
        # one does not overshoot.
        aim = min(2 * pilot.forecast, max(pilot.forecast, 16 * _FIRST_STAGE), room / 4)
        first = 1 << int(max(_FIRST_STAGE, aim, 64 * (budget.replicates or 0))).bit_length() - 1
        while first < room:
            try:
                return contract.layout(sampler, first, budget.replicates)
            except UlamValueError:
                first *= 2
    return contract.layout(sampler, room, budget.replicates)
