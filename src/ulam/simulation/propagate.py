"""`propagate`: the distribution of a model's output, from those of its inputs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any, cast

import numpy as np

from ulam import registry
from ulam._util.errors import UlamValueError, issue_warnings
from ulam._util.files import PathLike
from ulam._util.floats import ignoring_underflow
from ulam._util.json_codec import storable
from ulam._util.typing import Floats
from ulam._util.validation import flag, whole_number
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.integration import piles, standard_error
from ulam.integration.builder import build_estimate
from ulam.integration.output import NamedOutput, Output
from ulam.integration.problem import Problem
from ulam.random import outside
from ulam.random.seeding import Seed
from ulam.registry.method import describe_method
from ulam.results.distribution import OutputDistribution
from ulam.results.estimate import Estimate
from ulam.results.statistics import joint_covariance
from ulam.simulation import rotation
from ulam.simulation.accumulator import no_hits
from ulam.simulation.inputs import ByName, Inputs, require_names
from ulam.simulation.model import Model, Nets, layout, reduce_segments
from ulam.simulation.sensitivity import sobol_indices
from ulam.stats.binned import Binned, Statistic
from ulam.stats.histogram import Histogram
from ulam.stats.moments import rescale
from ulam.stats.tail_diagnostics import TailDiagnostics
from ulam.stats.tails import tail_length
from ulam.stats.values import ValueAccumulator

# Each component has a histogram for each replicate, of about 2 MB in all.
MOST_COMPONENTS = 256
# The pilot is this share of a replicate, within bounds: enough to compare nets, and little to keep.
_PILOT_SHARE, _SHORTEST_PILOT, _LONGEST_PILOT = 16, 1 << 7, 1 << 12
# A second pilot, on turned scores, may add one part in so many to the cost.
_TRIAL_SHARE = 8
# Values are sorted in chunks of about this many.
_CHUNK = 1 << 17


def propagate(
    fn: Callable[..., Any],
    inputs: Mapping[str, Any],
    *,
    correlation: Any = None,
    sensitivity: bool = False,
    n: float = 1 << 20,
    rng: Any = "pcg64",
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    vectorized: bool | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> OutputDistribution:
    """The distribution of `fn(**inputs)`: its mean, spread, quantiles and tails, with errors.

    Args:
        fn: takes an array of draws for each input that varies, and returns one value for each
            draw, an array of those, or a dict of either.
        inputs: by name, a univariate SciPy distribution, a column of data, which is resampled, or
            a constant.
        correlation: Spearman rank correlations, as `{("a", "b"): 0.6}` or as a matrix with names
            on both axes. A Gaussian copula meets them.
        sensitivity: also find each input's Sobol' indices, with half of `n`.
        n: the budget of evaluations. Memory does not grow with it.

    The other arguments are those of `integrate`.
    """
    budget = whole_number("n", n, least=64)
    target = Inputs(inputs, correlation, budget)
    require_names(fn, [*target.keywords, *target.constants], "inputs")
    if flag("sensitivity", sensitivity):
        _require_indices_possible(target, budget)
    options = Options(
        rng=rng,
        seed=seed,
        n_jobs=n_jobs,
        vectorized=vectorized,
        progress=progress,
        checkpoint=checkpoint,
    )
    result = _propagate(fn, target, budget, sensitivity, options)
    issue_warnings(result.warnings)
    return result


@ignoring_underflow
def _propagate(
    fn: Callable[..., Any], inputs: Inputs, n: int, sensitivity: bool, options: Options
) -> OutputDistribution:
    problem = Problem(
        ByName(fn, inputs.keywords, inputs.constants), inputs, options, "the function"
    )
    if problem.function.is_complex or problem.rows > MOST_COMPONENTS:
        raise UlamValueError(
            f"the function must return at most {MOST_COMPONENTS} real numbers for each draw, not "
            + ("complex ones" if problem.function.is_complex else f"{problem.rows:,}")
        )

    def identity() -> dict[str, Any]:
        return {"task": "propagate", "n": n, "sensitivity": sensitivity, **problem.fingerprint()}

    model = Model(problem, inputs)
    with Run(options, identity, (problem.function.function, inputs)) as run:
        if any(warning.code == outside.CODE for warning in problem.warnings()):
            run.stay_in_this_process()  # Workers would each repeat a copy of its generator.
        sobol = registry.resolve("sampler", "sobol")
        method = describe_method("sobol", sobol, sobol, options.rng, run.streams.rng)
        result = partial(_result, model, run.streams.seed, method)
        seen, pilot = _distribution(run, model, n // 2 if sensitivity else n, result)
        if not sensitivity:
            return result(seen)
        return cast(
            OutputDistribution,
            sobol_indices(run, model, n - seen.evaluations, *pilot, partial(result, seen)),
        )


def _require_indices_possible(inputs: Inputs, n: int) -> None:
    if inputs.mixing is not None:
        raise UlamValueError(
            "Sobol' indices split the variance among independent inputs, and mean nothing for "
            "correlated ones. Leave out sensitivity or correlation, or write the model in terms of "
            "independent inputs, such as a shared factor and a remainder for each"
        )
    if n < (least := 128 * (inputs.dim + 2)):
        raise UlamValueError(f"the indices of {inputs.dim} inputs need n of at least {least:,}")


@storable("OutputSummary")
@dataclass
class _Seen:
    """The moments of all the values, each replicate's histogram, and the pilot points not used."""

    values: ValueAccumulator
    histograms: list[Histogram]
    discarded: int

    @classmethod
    def of(cls, pilot: Sequence[Floats], n: int, discarded: int = 0) -> "_Seen":
        """From each replicate's first values, for a run of `n` in all."""
        values = np.hstack([*pilot])
        empty, keep = Histogram.like(values), tail_length(n, len(values))
        moments = ValueAccumulator.empty(len(values), keep).add(values)
        return cls(moments, [empty.add(each) for each in pilot], discarded)

    @property
    def evaluations(self) -> int:
        return self.values.moments.count + self.discarded

    def merge(self, parts: list[tuple[ValueAccumulator, Histogram]]) -> "_Seen":
        for replicate, (values, histogram) in enumerate(parts):
            self.values = self.values.merge(values)
            self.histograms[replicate] = self.histograms[replicate].merge(histogram)
        return self

    def headline(self) -> str:
        mean, sd = self.mean_and_sd()
        return f"mean {mean[0]:.6g}, sd {sd[0]:.4g}"

    def mean_and_sd(self) -> tuple[Floats, Floats]:
        # Evenly spread points have next to no error in their mean, so Bessel's factor is not due.
        moments = self.values.moments
        spread = np.sqrt(moments.m2 / moments.count)
        return rescale(moments.mean, moments.exponent), rescale(spread, moments.exponent)


def _distribution(
    run: Run, model: Model, n: int, result: Callable[[_Seen], Any]
) -> tuple[_Seen, tuple[Floats, Floats]]:
    """The summary, and the points and values of the first pilot.

    Each net's first points place the histogram's edges, and choose between plain and turned scores.
    """
    dim, rows = model.inputs.dim, model.problem.rows

    def pilot_size(size: int) -> int:
        longest = max(_LONGEST_PILOT >> (max(rows, dim) // 16).bit_length(), _SHORTEST_PILOT)
        return min(max(size // _PILOT_SHARE, _SHORTEST_PILOT), longest, size)

    def trial_size(size: int) -> int:
        return pilot_size(size) if dim > 1 and pilot_size(size) * _TRIAL_SHARE <= size else 0

    count, size = layout(n, lambda size: size + trial_size(size))
    first = pilot_size(size)
    nets = Nets(run.streams, 0, count, dim)
    u = np.array([np.hstack(list(nets.points(each, 0, first))) for each in range(count)])
    values = plain = _pilot(
        run, model, nets, first, lambda pilot: result(_Seen.of(pilot, count * size))
    )
    if trial_size(size):
        turned = replace(model, mirrors=rotation.mirrors_for(np.hstack([*u]), np.hstack([*plain])))
        others = replace(nets, family=1)
        trial = _pilot(run, turned, others, first, None)
        if rotation.roughness(trial, plain) < rotation.roughness(plain, trial):
            model, nets, values = turned, others, trial
    seen = _Seen.of([*values], count * size, count * trial_size(size))
    if first < size:
        empty = ValueAccumulator.empty(rows, seen.values.keep)
        summarise = partial(_summary, model, seen.histograms[0].edges, empty)
        seen = reduce_segments(
            run,
            nets,
            range(first, size),
            summarise,
            seen,
            _Seen.merge,
            model,
            so_far=_Seen.headline,
            result=result,
        )
    return seen, (u, plain)


def _pilot(
    run: Run, model: Model, nets: Nets, size: int, result: Callable[[list[Floats]], Any] | None
) -> Floats:
    """The values at each net's first points, which are one segment."""
    work, none = partial(_values, model), list[Floats]()
    return np.array(reduce_segments(run, nets, range(size), work, none, add, model, result=result))


def _values(model: Model, blocks: Iterator[Floats]) -> Floats:
    return np.hstack([model(u) for u in blocks])


def _summary(
    model: Model, edges: Floats, values: ValueAccumulator, blocks: Iterator[Floats]
) -> tuple[ValueAccumulator, Histogram]:
    histogram = Histogram.empty(edges)
    for chunk in _chunks(map(model, blocks)):
        values, histogram = values.add(chunk), histogram.add(chunk)
    return values, histogram


def _chunks(batches: Iterator[Floats]) -> Iterator[Floats]:
    held: list[Floats] = []
    for batch in batches:
        held.append(batch)
        if len(held) * batch.size >= _CHUNK:
            yield np.hstack(held)
            held = []
    if held:
        yield np.hstack(held)


def _result(
    model: Model,
    seed: int | np.random.SeedSequence,
    method: dict[str, Any],
    seen: _Seen,
    indices: list[list[Statistic]] | None = None,
    more_evaluations: int = 0,
) -> OutputDistribution:
    problem, output = model.problem, model.problem.output
    bins, (means, sds) = Binned.rows_of(seen.histograms), seen.mean_and_sd()
    found = [each.mean() for each in bins]
    errors = np.array([each.stderr for each in found])
    shared = [*problem.warnings(), *piles.warnings(problem.piles, errors, np.abs(means))]

    def mean_of(entry: Output, rows: slice) -> Estimate:
        own = seen.values.of_rows(rows)
        stderr, dof, skew = np.array([each[1:4] for each in found[rows]]).T
        coarse = problem.function.precision * np.hypot(means, sds)[rows]
        shape = standard_error.of_simulation(entry, own)
        shape = replace(shape, stderr=np.hypot(stderr, coarse), dof=dof, skew=skew)
        estimate = build_estimate(
            entry,
            means[rows],
            shape,
            own,
            TailDiagnostics.of(own),
            cov=joint_covariance(found[rows], np.asarray(shape.stderr)),
            per_replicate=means[rows, None] + [each.deviations for each in found[rows]],
            replicates=len(seen.histograms),
            seed=seed,
            diagnostics={},
            warnings=[
                *shared,
                *no_hits(entry, own.moments, means[rows], "draws", "Raise n", alone=len(bins) == 1),
            ],
        )
        return replace(estimate, n=seen.evaluations + more_evaluations, method=method)

    entries, start = {}, 0
    for entry in output.entries if isinstance(output, NamedOutput) else (output,):
        entries[entry.key] = mean_of(entry, slice(start, start := start + entry.rows))
    return OutputDistribution._of(
        entries, bins, sds, model.inputs.keywords, list(model.inputs.constants), indices
    )
