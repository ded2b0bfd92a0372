"""`replicate`: the mean of any simulation."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ulam._util.errors import ResultWarning, UlamTypeError, issue_warnings
from ulam._util.files import PathLike
from ulam._util.validation import MOST_SIMULATIONS, whole_number
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.random.block_seeding import BlockStreams
from ulam.random.period import period_warnings
from ulam.random.seeding import Seed
from ulam.registry.method import describe_component
from ulam.results.estimate import Estimate
from ulam.simulation.accumulator import OutputAccumulator, sketch
from ulam.simulation.outputs import plain

_PROBING_SECONDS = 0.05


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
    with Run(options, lambda: {"task": "replicate", "replicates": count, "keep": keep}) as run:
        streams = run.streams
        simulation = _Simulation(fn, options.extra_args, BlockStreams(streams))
        seen = run.reduce(
            simulation,
            count,
            OutputAccumulator(count, [] if keep else None),
            OutputAccumulator.merge,
            so_far=OutputAccumulator.headline,
            recheck=simulation.recheck,
        )
        warnings = period_warnings(streams.rng, count, seen.drawn)
        if count == 1:
            warnings.append(ResultWarning("too_few_replicates", "one gives no error bar. Run more"))
        generator = describe_component(
            "rng", rng if isinstance(rng, str) else streams.rng, streams.rng
        )
        result = seen.estimate(streams.seed, warnings, {"rng": generator})
    issue_warnings(result.warnings)
    return result


@dataclass(frozen=True)
class _Simulation:
    fn: Callable[..., Any]
    args: tuple[Any, ...]
    streams: BlockStreams

    def __call__(self, index: int) -> tuple[Any, int]:
        stream = self.streams.replicate(index)
        return plain(self.fn(stream, *self.args), index), stream.drawn

    def recheck(self, seen: OutputAccumulator) -> tuple[dict[str, Any], dict[str, Any]]:
        """Some stored results, and what the function gives for the same streams now."""
        was, now, began = {}, {}, time.perf_counter()
        for index, stored in seen.probes[: max(seen.total // 16, 2)]:
            name = f"the function's value in replicate {index}"
            was[name], now[name] = stored, sketch(self(index)[0])
            if time.perf_counter() - began > _PROBING_SECONDS:
                break
        return was, now
