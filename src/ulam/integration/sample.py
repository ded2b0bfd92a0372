"""`sample`: the points themselves, from any sampler."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from ulam import registry
from ulam._util.component import digest
from ulam._util.errors import ResultWarning, UlamValueError, issue_warnings, once_each
from ulam._util.files import PathLike
from ulam._util.floats import ignoring_underflow
from ulam._util.typing import Floats
from ulam._util.validation import MOST_KEPT_NUMBERS, require_within_limit, whole_number
from ulam.core.sampler import Pilot, Sampler
from ulam.execution.checksums import agree
from ulam.execution.options import Options
from ulam.execution.probing import PROBE_CUT, probe_size, summary
from ulam.execution.run import Run
from ulam.integration import contract
from ulam.integration.adaptation import adapted
from ulam.integration.segments import Segments
from ulam.random.period import period_warnings
from ulam.random.seeding import Seed
from ulam.registry.method import describe_method
from ulam.results.draws import Draws
from ulam.stats.convergence import diagnose, rhat_limit
from ulam.targets import Target, as_target
from ulam.targets.batch import add_counts
from ulam.targets.names import default_names
from ulam.targets.routing import Cut, cut_by

Result = dict[str, Any]
_BY_POINT = ("points", "log_density")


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
    checkpoint: PathLike | None = None,
) -> Draws:
    """Exactly `n` draws from bounds, a distribution, a list of them, or a `Density`.

    Warm-up is not counted in `n`. Points that are designed as a set, such as Sobol's, come as
    one set unless `replicates` asks for more. With the `checkpoint` of a run of fewer draws,
    that run goes on, with no new warm-up.
    """
    options = Options(
        sampler=sampler,
        rng=rng,
        n=n,
        replicates=replicates,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
    )
    draws = draw(as_target(target), options)
    issue_warnings(draws.warnings)
    return draws


@ignoring_underflow
def draw(target: Target, options: Options) -> Draws:
    """`sample`, with the warnings left on the result and not issued."""
    n, replicates = whole_number("n", options.n), options.replicates
    replicates = None if replicates is None else whole_number("replicates", replicates)
    if n < (replicates or 1):
        raise UlamValueError(f"n={n} is too small to share among replicates={replicates}; raise n")
    require_within_limit("n times the dimension", n * target.dim, MOST_KEPT_NUMBERS)
    asked = registry.resolve("sampler", options.sampler)
    first, later = n, []
    if options.checkpoint is not None:
        from ulam.execution.checkpoint import Checkpoint

        checkpoint = options.checkpoint
        checkpoint = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint(checkpoint)
        first, *later = checkpoint.totals_up_to(n)
        options = replace(options, checkpoint=checkpoint)
    target = target.prepared(first)
    identity = partial(_identity, target, first, asked, replicates)
    with Run(options, identity, (target, asked)) as run:
        streams = run.streams
        pilot = Pilot(target, streams.pilot(), first, replicates)
        sampler, pilot_drawn = adapted(asked, pilot, run)
        sizes = _sizes(sampler, first, replicates)
        whole = Segments(sampler, target, streams, [0] * len(sizes), sizes)
        stages = [whole.reduce(run, partial(_reduce, run, []))]
        for total in later:
            earlier = [result for stage in stages for result in stage]
            more = _continued(whole, earlier, total)
            stages.append(more.reduce(run, partial(_reduce, run, earlier)))

    results = [result for stage in stages for result in stage]
    counts: dict[str, Any] = {}
    # Diagnostics of chains do not add up over stages of unequal length, so the longest speaks.
    for result in max(stages, key=lambda stage: sum(each["points"].size for each in stage)):
        add_counts(counts, result["counts"])
    diagnostics, warnings = contract.review(sampler, counts)
    most_drawn = max(pilot_drawn, *(result["drawn"] for result in results))
    warnings += period_warnings(streams.rng, len(results), most_drawn) + target.warnings()
    draws = joined_draws(
        results,
        streams.seed,
        scalar=target.scalar,
        discrete=target.discrete,
        warmup=sampler.warmup_trace(),
    )
    return replace(
        draws,
        names=target.names or draws.names,
        warnings=once_each([*warnings, *draws.warnings]),
        diagnostics=diagnostics | draws.diagnostics,
        method=describe_method(options.sampler, asked, sampler, options.rng, streams.rng),
        _independent=sampler.independent,
        _logpdf=target.logpdf if target.has_density else None,
    )


def joined_draws(
    results: list[Result], seed: Any, *, scalar: bool, discrete: bool, warmup: Any = None
) -> Draws:
    """The segments' points as one `Draws`, with what their weights and chains show."""
    groups = _by_replicate(results)
    points, grid = _assemble(groups, itemgetter("points"))
    weights, diagnostics, warnings = _weights(groups), {}, []
    has_densities = all(result.get("log_density") is not None for result in results)
    if weights is not None:
        diagnostics["ess"] = float(1 / (weights @ weights))
        warnings += _weight_warnings(diagnostics["ess"], len(weights))
    if grid is not None and warmup is None:
        warnings += _chain_warnings(points, grid)
    if discrete and not (points % 1).any() and np.abs(points).max() < 2**63:
        points = points.astype(np.int64)
    return Draws(
        points=points[0] if scalar else points,
        weights=weights,
        _log_density=_assemble(groups, itemgetter("log_density"))[0][0] if has_densities else None,
        names=default_names(len(points), scalar=scalar),
        seed=seed,
        warnings=tuple(warnings),
        diagnostics=diagnostics,
        _grid=grid,
        _independent=False,
        _warmup=warmup,
    )


def _identity(target: Target, n: int, sampler: Sampler, replicates: int | None) -> Result:
    probes = target.probe_points(8)
    return {
        "task": "sample",
        "target": [repr(target), target.low, target.high, probes, target.logpdf(probes)],
        "n": n,
        "replicates": replicates,
        "sampler": digest(sampler),
    }


def _sizes(sampler: Sampler, n: int, replicates: int | None) -> list[int]:
    """The sampler's own layout, with whatever it rounded off shared out again."""
    if not sampler.independent and sampler.warmup_trace() is None:
        sizes = [0] * (replicates or 1)
    else:
        sizes = contract.layout(sampler, n, replicates)
    each, left = divmod(n - sum(sizes), len(sizes))
    return [size + each + (index < left) for index, size in enumerate(sizes)]


def _continued(first: Segments, earlier: list[Result], total: int) -> Segments:
    """The stage that brings the draws up to `total`."""
    count, chains = len(first.sizes), earlier[0]["chains"]
    done = [0] * count
    for result in earlier:
        done[result["replicate"]] += _whole_steps(result, chains)["points"].shape[1]
    each, left = divmod(total - sum(done), count)
    if not each or (chains and not first.has_chains):
        raise UlamValueError(
            f"n={total} adds too few draws to share among {count} replicates; raise n further"
            if not each
            else "this sampler cannot continue its chains; give a new checkpoint= for a larger n"
        )
    sizes = [each + (index < left) for index in range(count)]
    return replace(first, done=done, sizes=sizes, first_round=len(earlier) // count)


def _whole_steps(result: Result, chains: int | None) -> Result:
    """Without a last step that only some chains took, which further steps could not follow."""
    size = result["points"].shape[1]
    if not chains or not size % chains:
        return result
    kept = slice(size - size % chains)
    return result | {key: result[key][:, kept] for key in _BY_POINT if result.get(key) is not None}


def _reduce(
    run: Run, earlier: list[Result], segments: Segments, has_old_layout: bool
) -> list[Result]:
    work = _Drawing(segments, {r["replicate"]: r["state"] for r in earlier if "state" in r})
    empty: list[Result] = []
    return run.reduce(
        work,
        len(segments),
        empty,
        _keep,
        points=sum(segments.sizes),
        probe=work.probe,
        recheck=lambda stored, _: (_values(stored[0]), _values(work(0))),
        same=lambda was, now: agree([*map(_values, was)], [*map(_values, now)]),
        succession=segments.succession(_last_state),
        look_ahead=None if segments.has_chains else work.look_ahead,
        has_old_layout=has_old_layout,
    )


@dataclass(frozen=True)
class _Drawing:
    """Args: beginnings: by replicate, the state that an earlier stage has left."""

    segments: Segments
    beginnings: dict[int, Any] = field(default_factory=dict)

    def __call__(self, index: int, state: dict[str, Any] | None = None) -> Result:
        state = state or self.beginnings.get(index)
        return self._drawn(index, dict(state or {}), self.segments.cut)

    def describe(self, index: int) -> str:
        return self.segments.describe(index)

    def look_ahead(self, start: int) -> Iterator[object]:
        for index in range(start, len(self.segments)):
            yield from self.segments.cut_batches(index)

    def probe(self) -> list[Floats]:
        size = probe_size(sum(self.segments.sizes), self.segments.target.dim)
        short = _Drawing(replace(self.segments, sizes=[size], starts=[0]))
        result = short._drawn(0, {}, PROBE_CUT)
        return [summary(result[key]) for key in ("points", "logs") if result[key] is not None]

    def _drawn(self, index: int, state: dict[str, Any], cut: Cut) -> Result:
        segments, (replicate, part) = self.segments, self.segments.locate(index)
        points, logs = np.empty((segments.target.dim, len(part))), None
        counts: dict[str, Any] = {}
        done, chains, densities = 0, None, []
        with cut_by(cut):
            batches, stream = segments.batches(index, state)
            for batch in batches:
                columns = slice(done, done + batch.points.shape[1])
                points[:, columns] = batch.points
                if batch.weights is not None or batch.log_weights is not None:
                    logs = np.zeros(len(part)) if logs is None else logs
                    logs[columns] = batch.log_magnitudes()
                add_counts(counts, batch.counts)
                densities.append(batch.log_density)
                done, chains = columns.stop, chains or batch.chains
        contract.blame_points(segments.sampler, points)
        return {
            "replicate": replicate,
            "points": points,
            "logs": logs,
            "log_density": _side_by_side(densities),
            "chains": chains,
            "counts": counts,
            "drawn": stream.drawn,
        } | ({"state": state} if segments.is_sequential else {})


def _values(result: Result) -> list[Any]:
    return [result["points"], result["logs"]]


def _keep(results: list[Result], index: int, result: Result) -> list[Result]:
    if "state" in result:
        for earlier in results[::-1]:
            if earlier["replicate"] == result["replicate"]:
                earlier.pop("state", None)
                break
    return [*results, result]


def _last_state(results: list[Result], replicate: int) -> Any:
    return next(each["state"] for each in results[::-1] if each["replicate"] == replicate)


def _by_replicate(results: list[Result]) -> list[list[Result]]:
    """Each replicate's segments."""
    groups: dict[int, list[Result]] = {}
    for index, result in enumerate(results):
        groups.setdefault(result.get("replicate", index), []).append(result)
    for group in groups.values():
        group[:-1] = [_whole_steps(each, group[0]["chains"]) for each in group[:-1]]
    return list(groups.values())


def _side_by_side(arrays: list[Any]) -> Floats | None:
    is_whole = arrays and all(each is not None for each in arrays)
    return np.atleast_2d(np.hstack(arrays)) if is_whole else None


def _assemble(
    groups: list[list[Result]], array_of: Callable[[Result], Floats]
) -> tuple[Floats, tuple[int, int] | None]:
    """The segments' arrays side by side; from chains, one whole chain after another."""
    arrays = [[array_of(result) for result in group] for group in groups]
    counts, flat = [group[0]["chains"] for group in groups], [*chain.from_iterable(arrays)]
    if not all(counts):
        return (flat[0] if len(flat) == 1 else np.hstack(flat)), None
    sizes = [sum(array.shape[1] for array in own) for own in arrays]
    length = min(size // count for size, count in zip(sizes, counts, strict=True))
    joined = np.empty((len(flat[0]), sum(sizes)))
    start, loose = 0, sum(counts) * length
    for own, count in zip(arrays, counts, strict=True):
        done = 0
        for array in own:
            steps = min(array.shape[1] // count, length - done)
            for row, source in zip(joined, array, strict=True):
                chains = row[start : start + count * length].reshape(count, length)
                chains[:, done : done + steps] = source[: steps * count].reshape(-1, count).T
            left = array[:, steps * count :]
            joined[:, loose : loose + left.shape[1]] = left
            done, loose = done + steps, loose + left.shape[1]
        start += count * length
    return joined, (sum(counts), length)


def _log_weights(result: Result) -> Floats:
    size = result["points"].shape[1]
    return np.zeros((1, size)) if result["logs"] is None else np.atleast_2d(result["logs"][:size])


def _weights(groups: list[list[Result]]) -> Floats | None:
    if all(result["logs"] is None for group in groups for result in group):
        return None
    logs = _assemble(groups, _log_weights)[0][0]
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


def _weight_warnings(ess: float, n: int) -> list[ResultWarning]:
    if ess >= min(max(100, n**0.5), n / 4):
        return []
    message = (
        f"the weights are so uneven that {n:,} draws have an effective sample size of {ess:.3g}. "
        'Use a proposal that is closer to the target and has heavier tails, or sampler="metropolis"'
    )
    return [ResultWarning("low_ess", message)]


def _chain_warnings(points: Floats, grid: tuple[int, int]) -> list[ResultWarning]:
    """For chains that a plugin runs without the driver, which would have diagnosed them."""
    rhats = np.array([diagnose(row[: grid[0] * grid[1]].reshape(grid))["rhat"] for row in points])
    if not rhats.max() > rhat_limit(grid[1] / 2):
        return []
    message = (
        f"the chains disagree or never move: split R-hat is {rhats.max():.3g} for "
        f'x[{rhats.argmax()}]. Raise n, or use sampler="metropolis", which tunes itself'
    )
    return [ResultWarning("not_converged", message)]
