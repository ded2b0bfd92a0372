"""`sample`: the points themselves, from any sampler."""

import os
from functools import partial
from typing import Any

import numpy as np

from ulam.core import registry
from ulam.core.arrays import Floats
from ulam.core.checks import whole_number
from ulam.core.component import digest
from ulam.core.errors import Notice, UlamValueError, issue
from ulam.core.sampler import Pilot, Sampler
from ulam.core.seeding import Seed, Streams
from ulam.core.targets import Target, as_target
from ulam.engine import drawing
from ulam.engine.draws import Draws
from ulam.engine.run import Run
from ulam.engine.verdict import once_each
from ulam.stats.chains import diagnose, rhat_limit

Part = dict[str, Any]


def sample(
    target: Any,
    n: int,
    *,
    sampler: Any = "auto",
    rng: Any = "pcg64",
    replicates: int | None = None,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Draws:
    """Exactly `n` draws from bounds, a distribution, a list of them, or a `Density`.

    Warm-up is not counted in `n`. Points that are designed as a set, such as Sobol's, come as
    one set unless `replicates` asks for more.
    """
    draws = draw(
        as_target(target),
        n,
        sampler=sampler,
        rng=rng,
        replicates=replicates,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
    )
    issue(draws.warnings)
    return draws


def draw(target: Target, n: int, *, sampler: Any, replicates: int | None, **options: Any) -> Draws:
    """`sample` without the Python warnings; `options` are those of `Run`."""
    n = whole_number("n", n)
    replicates = None if replicates is None else whole_number("replicates", replicates)
    if n < (replicates or 1):
        raise UlamValueError(f"n={n} is too small to share among replicates={replicates}; raise n")
    asked = registry.resolve("sampler", sampler)
    target = target._prepared(n)
    with Run(identity=partial(_identity, target, n, asked, replicates), **options) as run:
        streams, pilot_stream = run.streams, run.streams.pilot()
        adapted = drawing.adapt(asked, Pilot(target, pilot_stream, n, replicates))
        sizes = _sizes(adapted, n, replicates)
        work = partial(_replicate, adapted, target, streams, sizes)
        parts: list[Part] = run.fold(work, len(sizes), [], _keep, points=n)

    counts: dict[str, Any] = {}
    for part in parts:
        drawing.add_counts(counts, part["counts"])
    figures, notices = drawing.review(adapted, counts)
    most_drawn = max(pilot_stream.drawn, *(part["drawn"] for part in parts))
    notices += drawing.period_notices(streams.rng, len(parts), most_drawn) + target._notices()
    points, grid = _assemble(parts, "points")
    weights = _weights(parts)
    if weights is not None:
        figures["ess"] = float(1 / (weights @ weights))
        notices += _weight_notices(figures["ess"], n)
    warmup = adapted._warmup_trace()
    if grid is not None and warmup is None:
        notices += _chain_notices(points, grid)
    if target.discrete and not (points % 1).any() and np.abs(points).max() < 2**63:
        points = points.astype(np.int64)
    return Draws(
        points=points[0] if target.scalar else points,
        weights=weights,
        names=("x",) if target.scalar else tuple(f"x[{axis}]" for axis in range(target.dim)),
        seed=streams.seed,
        warnings=once_each(notices),
        diagnostics=figures,
        method=drawing.method(sampler, asked, adapted, options["rng"], streams.rng),
        _grid=grid,
        _independent=adapted.independent,
        _warmup=warmup,
    )


def _identity(target: Target, n: int, sampler: Sampler, replicates: int | None) -> Part:
    probes = target._probe_points(8)
    return {
        "task": "sample",
        "target": [repr(target), target.low, target.high, probes, target.logpdf(probes)],
        "n": n,
        "replicates": replicates,
        "sampler": digest(sampler),
    }


def _sizes(sampler: Sampler, n: int, replicates: int | None) -> list[int]:
    """The sampler's own layout, with whatever it rounded off shared out again."""
    if not sampler.independent and sampler._warmup_trace() is None:
        sizes = [0] * (replicates or 1)
    else:
        sizes = drawing.layout(sampler, n, replicates)
    each, left = divmod(n - sum(sizes), len(sizes))
    return [size + each + (index < left) for index, size in enumerate(sizes)]


def _replicate(
    sampler: Sampler, target: Target, streams: Streams, sizes: list[int], index: int
) -> Part:
    stream, n = streams.replicate(index), sizes[index]
    points, logs = np.empty((target.dim, n)), None
    counts: dict[str, Any] = {}
    done, chains = 0, None
    for batch in drawing.checked(sampler, target, n, sampler.draw(target, n, stream)):
        span = slice(done, done + batch.points.shape[1])
        points[:, span] = batch.points
        if batch.weights is not None or batch.log_weights is not None:
            logs = np.zeros(n) if logs is None else logs
            logs[span] = batch.log_magnitudes()
        drawing.add_counts(counts, batch.counts)
        done, chains = span.stop, chains or batch.chains
    drawing.blame_points(sampler, points)
    return {
        "points": points,
        "logs": logs,
        "chains": chains,
        "counts": counts,
        "drawn": stream.drawn,
    }


def _keep(parts: list[Part], index: int, part: Part) -> list[Part]:
    return [*parts, part]


def _assemble(parts: list[Part], key: str) -> tuple[Floats, tuple[int, int] | None]:
    """The replicates' arrays side by side; from chains, one whole chain after another."""
    arrays = [part[key] for part in parts]
    if not all(part["chains"] for part in parts):
        return (arrays[0] if len(arrays) == 1 else np.hstack(arrays)), None
    counts = [part["chains"] for part in parts]
    length = min(array.shape[1] // count for array, count in zip(arrays, counts, strict=True))
    rows = len(arrays[0])
    joined = np.empty((rows, sum(array.shape[1] for array in arrays)))
    start, loose = 0, sum(counts) * length
    for array, count in zip(arrays, counts, strict=True):
        size = count * length
        for row, source in zip(joined, array, strict=True):
            row[start : start + size].reshape(count, length)[...] = (
                source[:size].reshape(-1, count).T
            )
        left = array.shape[1] - size
        joined[:, loose : loose + left] = array[:, size:]
        start, loose = start + size, loose + left
    return joined, (sum(counts), length)


def _weights(parts: list[Part]) -> Floats | None:
    if all(part["logs"] is None for part in parts):
        return None
    filled = [
        part | {"logs": np.zeros(part["points"].shape[1]) if part["logs"] is None else part["logs"]}
        for part in parts
    ]
    logs = _assemble([part | {"logs": part["logs"][None]} for part in filled], "logs")[0][0]
    top = logs.max()
    if top == -np.inf:
        raise UlamValueError(
            f"all {len(logs)} points have weight 0, so none lies where the target has mass; check "
            'the bounds, or use a sampler that finds the mass, such as "metropolis"'
        )
    if top - logs.min() < 1e-12:
        return None
    weights = np.exp(logs - top)
    return np.asarray(weights / weights.sum())


def _weight_notices(ess: float, n: int) -> list[Notice]:
    if ess >= min(max(100, n**0.5), n / 4):
        return []
    message = (
        f"the weights are so uneven that {n:,} draws count as {ess:.3g}. Use a proposal that is "
        'closer to the target and has heavier tails, or sampler="metropolis"'
    )
    return [Notice("low_ess", message)]


def _chain_notices(points: Floats, grid: tuple[int, int]) -> list[Notice]:
    """For chains that a plugin runs without the driver, which would have diagnosed them."""
    rhats = np.array([diagnose(row[: grid[0] * grid[1]].reshape(grid))["rhat"] for row in points])
    if not rhats.max() > rhat_limit(grid[1] / 2):
        return []
    message = (
        f"the chains disagree or never move: split R-hat is {rhats.max():.3g} for "
        f'x[{rhats.argmax()}]. Raise n, or use sampler="metropolis", which tunes itself'
    )
    return [Notice("not_converged", message)]
