"""The course of an integral's run: adapt, run stages of replicates, conclude."""

from dataclasses import dataclass, replace

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.batch import Batch
from ulam.core.errors import UlamValueError
from ulam.core.sampler import Pilot, Sampler
from ulam.engine import drawing
from ulam.engine.conclusion import Conclusion
from ulam.engine.estimate import Estimate
from ulam.engine.problem import Problem
from ulam.engine.run import Run
from ulam.engine.stopping import FIRST_STAGE, Schedule, Tolerance
from ulam.engine.totals import Totals
from ulam.engine.worker import Stage
from ulam.stats.tails import tail_length


@dataclass(frozen=True)
class Budget:
    n: int
    replicates: int | None
    tolerance: Tolerance | None


def estimate(problem: Problem, sampler: Sampler, budget: Budget, run: Run) -> Estimate:
    pilot = _pilot(problem, sampler, budget, run)
    sampler = drawing.adapt(sampler, pilot)
    spent = pilot.spent
    room, tolerance = budget.n - spent, budget.tolerance
    sizes = _first_layout(sampler, budget, pilot)
    count = len(sizes)
    totals = Totals.empty(count, problem.rows, problem.target.dim)
    done, number = [0] * count, 0
    schedule = None if tolerance is None else Schedule(tolerance, sampler.independent)

    def conclude(totals: Totals) -> Estimate:
        return Conclusion(problem, sampler, totals).estimate(
            run.streams, count * (number + 1) + 1, spent
        )

    while True:
        keep = tail_length(sum(done) + sum(sizes), problem.rows)
        totals = run.fold(
            Stage(problem, sampler, run.streams, number, done, sizes, keep),
            count,
            totals,
            Totals.merge,
            so_far=lambda totals: conclude(totals)._headline() if totals.tally else "",
            points=sum(sizes),
        )
        result = conclude(totals)
        if schedule is None or (growth := schedule.growth(result)) == 1:
            return result
        done = [had + got for had, got in zip(done, sizes, strict=True)]
        more = schedule.more_points(done, growth, room - sum(done))
        if more is None:
            if result.reliable and schedule.tolerance.shortfall(result) <= 1:
                return result
            notice = schedule.tolerance.notice(result, budget.n)
            return replace(result, warnings=(*result.warnings, notice))
        sizes, number = more, number + 1


def _pilot(problem: Problem, sampler: Sampler, budget: Budget, run: Run) -> Pilot:
    # Controls are left out: they are not what the points are for.
    wanted = np.r_[: problem.outputs, problem.rows - problem.ratio : problem.rows]

    def integrand(batch: Batch) -> tuple[Floats, Floats]:
        batch = drawing.well_formed(sampler, problem.target, batch)
        terms = problem.checked_terms(batch)
        return terms.rows[wanted], np.broadcast_to(terms.exponent, problem.rows)[wanted]

    tolerance = None if budget.tolerance is None else budget.tolerance.for_rows
    stream = run.streams.pilot()
    return Pilot(problem.target, stream, budget.n, budget.replicates, integrand, tolerance)


def _first_layout(sampler: Sampler, budget: Budget, pilot: Pilot) -> list[int]:
    room = budget.n - pilot.spent
    if budget.tolerance is not None:
        # Every stage has a cost of its own, so a short run aims to be done in one. A long
        # one does not overshoot.
        aim = min(2 * pilot.forecast, max(pilot.forecast, 16 * FIRST_STAGE), room / 4)
        first = 1 << int(max(FIRST_STAGE, aim, 64 * (budget.replicates or 0))).bit_length() - 1
        while first < room:
            try:
                return drawing.layout(sampler, first, budget.replicates)
            except UlamValueError:
                first *= 2
    return drawing.layout(sampler, room, budget.replicates)
