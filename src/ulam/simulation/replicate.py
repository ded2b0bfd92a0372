"""`replicate`: the mean of any simulation."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ulam._util.errors import UlamTypeError, issue_warnings
from ulam._util.files import PathLike
from ulam._util.validation import MOST_SIMULATIONS, flag, whole_number
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.integration.stopping import Budget, Tolerance, run_stages
from ulam.random.outside import OutsideGenerators
from ulam.random.seeding import Seed
from ulam.results.estimate import Estimate, NamedEstimates
from ulam.results.named import flattened
from ulam.simulation.accumulator import OutputAccumulator
from ulam.simulation.replay import Simulation
from ulam.simulation.replications import Replications, records_errors

DEFAULT_REPLICATES, _DEFAULT_CAP = 1000, 10**7
# Fewer replicates give an error bar too rough to stop on, and one is not extrapolated further.
_FIRST_STAGE, _MOST_GROWTH = 128, 16
# The warnings that more replicates may remove, and that the interval does not allow for.
_CURABLE = frozenset({"heavy_tail", "low_ess", "too_few_replicates"})


def replicate(
    fn: Callable[..., Any],
    replicates: float | None = None,
    *,
    rtol: Any = None,
    atol: Any = None,
    on_error: str = "raise",
    rng: Any = "pcg64",
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    keep: bool = False,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Estimate:
    """The mean of `fn(stream, *args)` over independent streams, with an error bar and warnings.

    Replicate `i` can be replayed alone as `fn(ulam.stream(rng, result.seed, replicate=i))`.

    Args:
        fn: takes all its random numbers from the `Stream`, and returns a number, an array or a
            dict of those. For a dict, `result[name]` is that entry's own `Estimate`, and `value`
            and `stderr` are dicts.
        replicates: 1,000 by default. With `rtol` or `atol` it is the cap, ten million by default.
        on_error: `"record"` leaves out a replicate that raises or is not finite, and lists it in
            the result's `failures`.
        keep: retain every replicate's value, for `per_replicate` and `distribution`. Otherwise
            memory does not grow with the number of replicates.
        checkpoint: a later call with more replicates or a finer tolerance goes on from it.

    The other arguments are those of `integrate`.
    """
    if not callable(fn):
        raise UlamTypeError(f"replicate needs a function of a stream, not {fn!r}")
    keep, records = flag("keep", keep), records_errors(on_error)
    has_tolerance = rtol is not None or atol is not None
    if replicates is None:
        replicates = _DEFAULT_CAP if has_tolerance else DEFAULT_REPLICATES
    most = whole_number("replicates", replicates, most=MOST_SIMULATIONS)
    options = Options(
        rng=rng,
        seed=seed,
        n_jobs=n_jobs,
        args=args,
        progress=progress,
        checkpoint=checkpoint,
    )

    def tolerance_for(seen: OutputAccumulator) -> Tolerance | None:
        return Tolerance.of(rtol, atol, False, seen.outputs)

    with Run(options, lambda: {"task": "replicate", "keep": keep}, (fn, args)) as run:
        simulation = Simulation.of(fn, options.extra_args, run.streams, rng, records)
        replications = Replications(
            run,
            {"": simulation},
            OutsideGenerators(fn, args),
            most=most,
            keep=keep,
            is_stored=checkpoint is not None,
            check=lambda _, seen: tolerance_for(seen),
        )
        # A stage that was cut short is finished first, so that the run decides as it would have.
        first = max(_FIRST_STAGE, replications[""].total) if has_tolerance else most
        stages = _ReplicateStages(replications, simulation, min(first, most), most)
        stages.run_next()
        budget = Budget(most, None, tolerance_for(replications[""]), "replicates")
        result = stages.with_warnings_of(run_stages(stages, budget))
    issue_warnings(result.warnings)
    return result


class _ReplicateStages:
    """Stages that each add replicates. The tolerance sees a dict as one vector."""

    def __init__(
        self, replications: Replications, simulation: Simulation, count: int, most: int
    ) -> None:
        self.replications, self.simulation = replications, simulation
        self.count, self.most, self.done = count, most, 0

    def run_next(self) -> Estimate:
        if self.done < self.count:
            warnings, self.done = self.replications.run_to(self.count)[""], self.count
            self.result = self.simulation.estimate(self.replications[""], warnings)
        return flattened(self.result)

    def further_work(self, result: Estimate, tolerance: Tolerance) -> float:
        shortfall = tolerance.shortfall(result)
        if math.isinf(shortfall) or any(each.code in _CURABLE for each in result.warnings):
            return 3
        return 0 if shortfall <= 1 else min(max(1.05 * shortfall**2, 1.1), _MOST_GROWTH) - 1

    def plan(self, further: float) -> bool:
        self.count = min(math.ceil(self.done * (1 + further)), self.most)
        return self.count > self.done

    def with_warnings_of(self, flat: Estimate) -> Estimate:
        result, more = self.result, flat.warnings[len(self.result.warnings) :]
        if isinstance(result, NamedEstimates):
            entries = {k: replace(e, warnings=(*e.warnings, *more)) for k, e in result.items()}
            return NamedEstimates.of(entries, result.cov)
        return replace(result, warnings=flat.warnings)
