"""The checks of a sampler. Nearly all go through a run, as a user's call would."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ulam._util.errors import PluginError, UlamError
from ulam._util.typing import Floats
from ulam._util.validation import show_point
from ulam.core.sampler import Sampler
from ulam.execution.options import Options
from ulam.integration import contract
from ulam.integration.problem import NotFiniteError, Problem
from ulam.random.rng import RNG, block_lengths
from ulam.random.stream import Stream
from ulam.registry.streams import resolve_streams
from ulam.results.estimate import Estimate
from ulam.targets import Target, as_target
from ulam.targets.batch import Batch
from ulam.testing.independence import dependence
from ulam.testing.problems import KnownProblem, read_problems, standard_problems
from ulam.testing.snapshots import snapshot
from ulam.testing.subject import (
    Failed,
    Skipped,
    Subject,
    cloned,
    explain,
    global_generators_forbidden,
    require_unchanged,
    same,
)

LONG, SHORT = 1 << 18, 1 << 13
_AWKWARD_BUDGETS = ((6007, None), (20_011, 3))
# These warnings say that the sampler's settings do not suit the problem.
_UNSUITED = frozenset({"support", "heavy_tail", "low_ess", "no_hits"})


@dataclass
class Case:
    """A problem that the sampler serves, and the result of a long run on it."""

    problem: KnownProblem
    result: Estimate
    has_chains: bool = False

    @cached_property
    def target(self) -> Target:
        return as_target(self.problem.target, integral=None)

    @property
    def adapted(self) -> Sampler:
        assert self.result.sampler is not None
        return self.result.sampler

    def batches(self, sampler: Sampler, n: int, stream: Stream) -> Iterator[Batch]:
        return contract.checked(sampler, self.target, n, sampler.draw(self.target, n, stream))


class SamplerSubject(Subject):
    kind = "sampler"
    checks = (
        "shapes_and_budget",
        "awkward_budgets",
        "unbiased",
        "coverage",
        "independent",
        "extension",
        "reproducible",
        "stream_only",
        "picklable",
        "workers",
        "unchanged",
    )

    def __init__(self, spec: Any, *, seed: int = 0, problems: Sequence[Any] | None = None) -> None:
        super().__init__(spec, seed=seed)
        self._given = None if problems is None else read_problems(problems)
        self.cases: list[Case] = []

    def output(self, item: Any, **options: Any) -> Any:
        problems = [case.problem for case in self._few]
        runs = (problem.run(item, SHORT, self.seed(1), **options) for problem in problems)
        return np.concatenate([np.ravel([run.value, run.stderr]) for run in runs])

    def shapes_and_budget(self) -> str:
        """Run every problem, which succeeds only with well-formed batches."""
        refusals = {}
        for index, problem in enumerate(self._given or standard_problems()):
            try:
                result = problem.run(self.item, LONG, self.seed(0, index))
            except Exception as error:
                is_refusal = isinstance(error, UlamError) and self._given is None
                if not is_refusal or isinstance(error, PluginError | NotFiniteError):
                    raise Failed(
                        f"on {problem.name}: {explain(error)}. If it cannot serve such a target, "
                        "its refusal method must say so"
                    ) from error
                refusals[problem.name] = str(error)
                continue
            if self._given is None and (reason := _unsuited(result)):
                refusals[problem.name] = reason
            else:
                self.cases.append(Case(problem, result))
                self._inspect_points(self.cases[-1])
        if not self.cases:
            raise Failed(
                "it serves none of the standard problems; name some that it does, as "
                f"problems=[(f, target, exact)]. The first said: {next(iter(refusals.values()))}"
            )
        served = ", ".join(case.problem.name for case in self.cases)
        return f"serves {served}" + (f"; declines {', '.join(refusals)}" if refusals else "")

    def awkward_budgets(self) -> str:
        tried = []
        for case, (n, replicates) in itertools.product(self._few, _AWKWARD_BUDGETS):
            try:
                used = case.problem.run(self.item, n, self.seed(2), replicates=replicates).n
            except PluginError as error:
                raise Failed(f"with n={n} on {case.problem.name}: {error}") from error
            except UlamError:
                continue  # It may ask for more points, so long as it says so.
            if not n // 4 <= used <= n:
                raise Failed(f"it used {used} evaluations of n={n} on {case.problem.name}")
            tried.append(n)
        if not tried:
            raise Skipped("it refuses small budgets")
        return f"keeps to awkward budgets such as n={tried[0]}"

    def unbiased(self) -> str:
        finest = np.inf
        for index, case in enumerate(self.cases):
            problem, result = case.problem, case.result
            # A suspicion must hold up in a longer run, which keeps false alarms very rare.
            if not problem.covered(result, 0.99).all():
                result = problem.run(self.item, 4 * LONG, self.seed(3, index))
                if not problem.covered(result, 0.9999).all():
                    raise Failed(f"on {problem.name} it gives {problem.discrepancy(result)}")
            scale = np.abs(problem.exact) + (np.abs(problem.exact) == 0)
            finest = min(finest, float(np.min(result.stderr / scale)))
        if not finest < 0.02:
            raise Failed(
                f"with n={LONG:,} its best error bar is {finest:.0%}, which hides any bias"
            )
        return f"right on {len(self.cases)} known answers, to a relative error of {finest:.1g}"

    def coverage(self) -> str:
        # A pass needs few runs, and a failure many. Chains pay for a warm-up in each.
        first_runs = 8 if all(case.has_chains for case in self.cases) else 21
        for round_, (runs, least) in enumerate([(first_runs, 0.87), (70, 0.82)]):
            shares = []
            for index, case in zip(range(runs), itertools.cycle(self.cases)):
                result = case.problem.run(self.item, SHORT, self.seed(4, round_, index))
                if not _unsuited(result):
                    shares.append(case.problem.covered(result, 0.95).mean())
            if len(shares) < runs // 2:
                raise Skipped(f"most runs with n={SHORT} carry a warning about their error bar")
            share = np.mean(shares)
            finding = f"95% intervals held the truth {share:.0%} of the time in {len(shares)} runs"
            if share >= least:
                return finding
        raise Failed(
            f"{finding}; replicates must be unbiased and share no randomness, not even from adapt"
        )

    def independent(self) -> str:
        claiming = [case for case in self.cases if case.adapted.independent]
        if not claiming:
            raise Skipped("it does not claim that its points are independent")
        streams = resolve_streams("pcg64", self.seed(5))
        for case in claiming[:3]:
            problem = Problem(case.problem.f, case.target, Options())
            terms = np.array(
                [
                    _terms(problem, case.batches(case.adapted, 64, streams.replicate(index)))
                    for index in range(400)
                ]
            )
            fault = dependence(terms) or _warning(case.result, {"replicates_disagree"})
            if fault:
                raise Failed(
                    f"it claims independent points, but on {case.problem.name} {fault}; set "
                    "independent = False"
                )
        return "replicates spread as much as independent points predict"

    def extension(self) -> str:
        case = self.cases[0]
        sampler, n = case.adapted, 1024
        more = sampler.extend(case.target, n, n, self._stream())
        if more is None:
            raise Skipped("it has no extend method")
        later = _points(contract.checked(sampler, case.target, n, more))
        earlier = _points(case.batches(sampler, n, self._stream()))
        if np.isin(later[0], earlier[0]).mean() > 0.5 and len(np.unique(earlier[0])) > n // 2:
            raise Failed("extend repeats the points that draw gave; it must go on after `done`")
        result = case.problem.run(self.item, LONG, self.seed(6), rtol=1e-12)
        if not case.problem.covered(result, 1 - 1e-6).all():
            raise Failed(f"a run to a tolerance gives {case.problem.discrepancy(result)}")
        return "a run to a tolerance goes on with new points, and is right"

    def stream_only(self) -> str:
        with global_generators_forbidden():
            first, other = (self.output(self.item, rng=_Keyed(key)) for key in (0, 1))
        if not self.row("reproducible").passed:
            raise Failed("the same numbers from the stream give different results")
        if same(first, other):
            raise Failed("other numbers from the stream give the same result; draw from the stream")
        for case in self._few:
            stream, n = self._stream(_Keyed(0)), 1024
            if case.adapted.independent and not case.target.discrete:
                _points(case.batches(case.adapted, n, stream))
                if stream.drawn < n // 4:
                    raise Failed(
                        f"it made {n} independent points from {stream.drawn} of the stream's "
                        "numbers; draw them all from the stream, and seed no generator of your own"
                    )
        return "its points follow the stream, on any generator, and nothing else"

    def picklable(self) -> str:
        finding = super().picklable()
        for case in self._few:
            # It is the adapted sampler that workers get.
            pair = [self._replicate(case, each) for each in (case.adapted, cloned(case.adapted))]
            firsts = (_points(itertools.islice(batches, 1)) for batches in pair)
            if self.row("reproducible").passed and not same(*firsts):
                raise Failed("a pickled copy of what adapt returns gives other points")
        return finding

    def workers(self) -> str:
        self._require_repeatable()
        for case in self.cases:
            self._compare_with_workers(
                partial(_first_points, case.adapted, case.target, case.result.n, self.seed(7)),
                f" on {case.problem.name}",
            )
        return "worker processes give the same points"

    def unchanged(self) -> str:
        finding = super().unchanged()
        for case in self._few:
            before = snapshot(case.adapted)
            _points(self._replicate(case, case.adapted))
            require_unchanged(before, case.adapted)
        return finding

    @property
    def _few(self) -> list[Case]:
        """The cases for checks that need not see them all."""
        return self.cases[: 1 if self.cases[0].has_chains else 3]

    def _stream(self, rng: Any = "pcg64") -> Stream:
        return resolve_streams(rng, self.seed(7)).replicate(0)

    def _replicate(self, case: Case, sampler: Sampler) -> Iterator[Batch]:
        """A replicate like those of the long run."""
        size = contract.layout(sampler, case.result.n, None)[0]
        return case.batches(sampler, size, self._stream())

    def _inspect_points(self, case: Case) -> None:
        for batch in itertools.islice(self._replicate(case, case.adapted), 1):
            case.has_chains = batch.chains is not None
            x = batch.points[:, batch.log_magnitudes() > -np.inf]
            outside = case.target.logpdf(x) == -np.inf
            if outside.any():
                raise Failed(
                    f"on {case.problem.name} it gave {show_point(x[:, outside.argmax()])}, which "
                    "is outside the target; such a point must have weight 0"
                )


class _Keyed(RNG):
    """Good numbers from a generator that is not NumPy's, and that differ with `key` alone."""

    def __init__(self, key: int) -> None:
        self.key = key

    def blocks(self, seed: np.random.SeedSequence) -> Iterator[Floats]:
        generator = np.random.default_rng([self.key, *seed.generate_state(4).tolist()])
        return map(generator.random, block_lengths())


def _warning(result: Estimate, codes: set[str] | frozenset[str]) -> str | None:
    return next((warning.message for warning in result.warnings if warning.code in codes), None)


def _unsuited(result: Estimate) -> str | None:
    return _warning(result, _UNSUITED)


def _first_points(sampler: Sampler, target: Target, n: int, seed: np.random.SeedSequence) -> Floats:
    size = contract.layout(sampler, n, None)[0]
    batches = sampler.draw(target, size, resolve_streams("pcg64", seed).replicate(0))
    batch = next(contract.checked(sampler, target, size, batches))
    return np.vstack([batch.points, batch.log_magnitudes()])


def _points(batches: Iterator[Batch]) -> Floats:
    # A sampler may fill the same buffer again.
    return np.hstack([batch.points.copy() for batch in batches])


def _terms(problem: Problem, batches: Iterator[Batch]) -> Floats:
    parts = (problem.checked_terms(batch) for batch in batches if batch.points.size)
    return np.hstack([part.rows * np.exp2(np.reshape(part.exponent, (-1, 1))) for part in parts])
