"""`replicate`: the mean of any simulation."""

from collections.abc import Callable
from typing import Any

from ulam._util.errors import ResultWarning, UlamTypeError, issue_warnings
from ulam._util.files import PathLike
from ulam._util.json_codec import encode
from ulam._util.validation import MOST_SIMULATIONS, whole_number
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.random.block_seeding import BlockStreams
from ulam.random.outside import OutsideGenerators
from ulam.random.period import period_warnings
from ulam.random.seeding import Seed
from ulam.registry.method import describe_component, describe_kernels
from ulam.results.estimate import Estimate
from ulam.simulation.accumulator import OutputAccumulator
from ulam.simulation.replay import NotAsRecorded, Simulation


def replicate(
    fn: Callable[..., Any],
    replicates: float = 1000,
    *,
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
        keep: retain every replicate's value, as `per_replicate`. Otherwise memory does not grow
            with the number of replicates.

    The other arguments are those of `integrate`.
    """
    if not callable(fn):
        raise UlamTypeError(f"replicate needs a function of a stream, not {fn!r}")
    if not isinstance(keep, bool):
        raise UlamTypeError(f"keep must be True or False, not {keep!r}")
    count = whole_number("replicates", replicates, most=MOST_SIMULATIONS)
    options = Options(
        rng=rng,
        seed=seed,
        n_jobs=n_jobs,
        args=args,
        progress=progress,
        checkpoint=checkpoint,
    )
    with Run(options, lambda: {"task": "replicate", "keep": keep}, (fn, args)) as run:
        streams = run.streams
        name = repr(rng if isinstance(rng, str) else streams.rng)
        simulation = Simulation(fn, options.extra_args, BlockStreams(streams), name)
        generators = OutsideGenerators(fn, args)
        seen = _reduce(run, simulation, count, keep, checkpoint is not None)
        try:
            warnings = simulation.warnings(seen, generators, run.used_processes)
        except NotAsRecorded:
            run.discard_last_stage()
            seen = _reduce(run, simulation, count, keep, checkpoint is not None)
            warnings = simulation.warnings(seen, generators, by_workers=False)
        warnings += period_warnings(streams.rng, count, seen.drawn)
        if count == 1:
            warnings.append(ResultWarning("too_few_replicates", "one gives no error bar. Run more"))
        generator = describe_component(
            "rng", rng if isinstance(rng, str) else streams.rng, streams.rng
        )
        method = {"rng": generator, "kernels": describe_kernels()}
        result = seen.estimate(streams.seed, warnings, method)
    issue_warnings(result.warnings)
    return result


def _reduce(
    run: Run, simulation: Simulation, count: int, keep: bool, is_stored: bool
) -> OutputAccumulator:
    return run.reduce(
        simulation,
        count,
        OutputAccumulator(count, [] if keep else None),
        _merge_storable if is_stored else OutputAccumulator.merge,
        so_far=OutputAccumulator.headline,
        probe=simulation.probe(count),
        recheck=simulation.recheck,
    )


def _merge_storable(seen: OutputAccumulator, index: int, result: Any) -> OutputAccumulator:
    if index == 0 and isinstance(result[0], dict):
        try:
            encode(list(result[0]))
        except UlamTypeError:
            raise UlamTypeError(
                f"a checkpoint cannot hold the keys {list(result[0])!r:.80}; use strings, numbers "
                "or tuples of those, such as an Enum's .name"
            ) from None
    return seen.merge(index, result)
