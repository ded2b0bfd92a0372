"""`replicate`: the mean of any simulation."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ulam.core import registry
from ulam.core.checks import whole_number
from ulam.core.errors import Notice, UlamTypeError, issue
from ulam.core.seeding import Seed
from ulam.engine import drawing
from ulam.engine.estimate import Estimate
from ulam.engine.ledger import Ledger, sketch
from ulam.engine.outcomes import plain
from ulam.engine.quick_streams import QuickStreams
from ulam.engine.run import Run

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
    checkpoint: str | os.PathLike[str] | None = None,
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
    count = whole_number("replicates", replicates)
    with Run(
        rng=rng,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
        identity=lambda: {"task": "replicate", "replicates": count, "keep": keep},
    ) as run:
        streams = run.streams
        trial = _Trial(fn, args if isinstance(args, tuple) else (args,), QuickStreams(streams))
        ledger = run.fold(
            trial,
            count,
            Ledger(count, [] if keep else None),
            Ledger.merge,
            so_far=Ledger.headline,
            recheck=trial.recheck,
        )
        notices = drawing.period_notices(streams.rng, count, ledger.drawn)
        if count == 1:
            notices.append(Notice("too_few_replicates", "one gives no error bar. Run more"))
        generator = registry.origin("rng", rng if isinstance(rng, str) else streams.rng)
        result = ledger.estimate(
            seed=streams.seed,
            warnings=notices,
            method={"rng": generator | {"settings": repr(streams.rng)}},
        )
    issue(result.warnings)
    return result


@dataclass(frozen=True)
class _Trial:
    fn: Callable[..., Any]
    args: tuple[Any, ...]
    streams: QuickStreams

    def __call__(self, index: int) -> tuple[Any, int]:
        stream = self.streams.replicate(index)
        return plain(self.fn(stream, *self.args), index), stream.drawn

    def recheck(self, ledger: Ledger) -> tuple[dict[str, Any], dict[str, Any]]:
        """Some stored outcomes, and what the function gives for the same streams now."""
        was, now, began = {}, {}, time.perf_counter()
        for index, seen in ledger.probes[: max(ledger.total // 16, 2)]:
            name = f"the function's value in replicate {index}"
            was[name], now[name] = seen, sketch(self(index)[0])
            if time.perf_counter() - began > _PROBING_SECONDS:
                break
        return was, now
