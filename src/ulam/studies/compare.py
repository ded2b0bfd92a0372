"""`compare`: one problem by many methods."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ulam._util.errors import UlamError, issue_warnings
from ulam._util.validation import whole_number
from ulam.execution.checkpoint import InnerCheckpoints
from ulam.execution.checksums import agree
from ulam.execution.options import Controls, Options
from ulam.execution.parallel.tasks import outcome_of
from ulam.execution.probing import probe_size
from ulam.execution.run import Run
from ulam.integration.integrate import evaluate
from ulam.integration.problem import Problem
from ulam.integration.stopping import DEFAULT_N
from ulam.random.seeding import Seed
from ulam.results.cell import Cell, exact_by_component
from ulam.results.estimate import Estimate
from ulam.results.named import estimate_from_dict
from ulam.results.study import Study
from ulam.studies.grid import Case, cases_of, labelled, lent_seed, listed, seed_for
from ulam.targets import as_target

# A cell that is over this soon runs again if its time went partly into imports.
_RETIME_BELOW_SECONDS = 10.0


def compare(
    f: Callable[..., Any] | str,
    bounds: Any = None,
    *,
    samplers: Any = "auto",
    rngs: Any = "pcg64",
    n: Any = DEFAULT_N,
    params: Mapping[str, Any] | None = None,
    exact: Any = None,
    where: Callable[..., Any] | None = None,
    controls: Controls = None,
    replicates: int | None = None,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    vectorized: bool | None = None,
    log: bool = False,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Study:
    """Run one problem with every combination of sampler, generator, budget and parameters.

    Each combination is a cell with a seed of its own, and runs on one core so that times compare.
    A cell that fails is reported and the others are kept; if all fail, the error is raised.

    Args:
        bounds: bounds give the integral; a distribution or a `Density` gives the expectation.
        samplers, rngs: one, a list, or a dict from labels to them.
        n: one budget or a list.
        params: lists of values by name: keyword arguments of `f`, or the settings of an
            integrand that is given by its name or class.
        exact: the true value, or a function that gives it from `args` and `params`. A registered
            integrand on its own target brings its own.
        args: further arguments for `f`. A list of tuples is one more axis of the grid.

    The other arguments are those of `integrate`.
    """
    if isinstance(n, np.ndarray) and n.dtype.kind == "f" and n.size > 1:
        n = n.round()  # As from np.logspace.
    budgets = list(dict.fromkeys(whole_number("n", each, least=2) for each in listed("n", n)))
    replicates = None if replicates is None else whole_number("replicates", replicates)
    cases = cases_of(f, bounds is None and where is None, params, args, exact)
    methods, generators = labelled("sampler", samplers), labelled("rng", rngs)
    options = Options(
        where=where,
        controls=controls,
        replicates=replicates,
        vectorized=vectorized,
        log=log,
        seed=lent_seed(rngs) if seed is None else seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
    )
    grid = list(product(cases, methods, generators, budgets))

    def identity() -> dict[str, Any]:
        return {
            "task": "compare",
            "samplers": [[label, repr(each)] for label, each in methods.items()],
            "rngs": [[label, repr(each)] for label, each in generators.items()],
            "n": budgets,
            "replicates": replicates,
            "params": [case.labels for case in cases],
            "problem": [_fingerprint(case, bounds, options) for case in cases],
        }

    subject = (
        [(case.f, case.args) for case in cases],
        bounds,
        methods,
        generators,
        options.user_code,
    )
    with Run(options, identity, subject) as run:
        for case in cases:
            _check_shape_of_exact(case, bounds, options)
        root = run.streams.seed
        root = np.random.SeedSequence(root) if isinstance(root, int) else root
        cells = [
            Cell(
                sampler=sampler,
                rng=rng,
                n=budget,
                params=case.labels,
                seed=seed_for(root, sampler, rng, budget, case.labels),
                exact=case.exact,
            )
            for case, sampler, rng, budget in grid
        ]
        # The largest go first, so that no worker is left alone with one at the end.
        order = sorted(range(len(cells)), key=lambda index: -cells[index].n)
        jobs = [(grid[index][0], cells[index]) for index in order]
        inner_checkpoints = run.inner_checkpoints()
        work = _CellRunner(
            jobs, methods, generators, bounds, replace(options, progress=None), inner_checkpoints
        )
        records: list[dict[str, Any]] = run.reduce(
            work,
            len(jobs),
            [],
            _append,
            so_far=work.latest,
            probe=work.probe,
            recheck=work.recheck,
            same=_same_results,
        )
        if all("failure" in record for record in records):
            work.estimate(len(jobs) - 1)  # Raises the error itself, with its traceback.
    if inner_checkpoints is not None:
        inner_checkpoints.clear(len(jobs))
    for index, record in zip(order, records, strict=True):
        cells[index] = completed_cell(cells[index], record)
    study = Study(tuple(cells), run.streams.seed)
    issue_warnings(study.warnings)
    return study


@dataclass(frozen=True)
class _CellRunner:
    jobs: list[tuple[Case, Cell]]
    samplers: dict[str, Any]
    rngs: dict[str, Any]
    bounds: Any
    options: Options
    inner_checkpoints: InnerCheckpoints | None

    def __call__(self, index: int) -> dict[str, Any]:
        try:
            result, seconds = self._timed(index)
        except Exception as error:
            kind = "" if isinstance(error, UlamError) else f"{type(error).__name__}: "
            notes = "".join(f" ({note.rstrip('.')})" for note in getattr(error, "__notes__", ()))
            return {"failure": f"{kind}{error}{notes}"}
        independent = result.sampler is not None and bool(result.sampler.independent)
        return {"result": result.to_dict(), "time": seconds, "independent": independent}

    def _timed(self, index: int, again: bool = True) -> tuple[Estimate, float]:
        inner = self.inner_checkpoints and self.inner_checkpoints.open(index)
        modules, began = len(sys.modules), time.perf_counter()
        result = self.estimate(index, inner)
        seconds = time.perf_counter() - began + (inner.earlier_seconds if inner else 0)
        did_import = len(sys.modules) != modules and seconds < _RETIME_BELOW_SECONDS
        if not (again and did_import) or (inner and inner.earlier_seconds):
            return result, seconds
        if inner:
            inner.forget()
        return self._timed(index, again=False)

    def estimate(self, index: int, checkpoint: Any = None) -> Estimate:
        case, cell = self.jobs[index]
        options = replace(
            self.options,
            sampler=self.samplers[cell.sampler],
            rng=self.rngs[cell.rng],
            n=cell.n,
            seed=cell.seed,
            n_jobs=1,
            checkpoint=checkpoint,
            args=case.args,
        )
        return evaluate(case.f, self.bounds, options, by_name=True)

    def probe(self) -> list[Any]:
        """A very short plain run of each case."""
        cases = {id(case): case for case, _ in self.jobs}.values()
        n = max(probe_size(sum(cell.n for _, cell in self.jobs) // len(cases), 1), 2)
        plain = replace(
            self.options, sampler="uniform", n=n, replicates=1, seed=0, n_jobs=1, checkpoint=None
        )

        def value(case: Case) -> Any:
            return evaluate(case.f, self.bounds, replace(plain, args=case.args)).value

        return [outcome_of(partial(value, case)) for case in cases]

    def recheck(self, records: list[dict[str, Any]], merged: int) -> tuple[Any, Any]:
        """For a checkpoint: its smallest cell that has a result, and that cell afresh."""
        index = max((i for i in range(merged) if "result" in records[i]), default=0)
        return _numbers(records[index]), _numbers(replace(self, inner_checkpoints=None)(index))

    def latest(self, records: list[dict[str, Any]]) -> str:
        cell = completed_cell(self.jobs[len(records) - 1][1], records[-1])
        return f"{'failed' if cell.result is None else cell.result._headline()} by {cell}"


def _numbers(record: dict[str, Any]) -> Any:
    """What a cell gives in every run, which leaves out its time."""
    return [record["result"][name] for name in ("value", "n")] if "result" in record else None


def _same_results(first: list[dict[str, Any]], second: list[dict[str, Any]]) -> bool:
    return agree([*map(_numbers, first)], [*map(_numbers, second)])


def _append(records: list[dict[str, Any]], index: int, record: Any) -> list[dict[str, Any]]:
    records.append(record)
    return records


def completed_cell(cell: Cell, record: dict[str, Any]) -> Cell:
    if "result" in record:
        record = record | {"result": estimate_from_dict(record["result"])}
    return replace(cell, **record)


def _problem(case: Case, bounds: Any, options: Options) -> Problem | None:
    """`None` if the case is faulty, which its cells will report."""
    try:
        target = as_target(case.f.target if bounds is None else bounds, integral=None)
        return Problem(case.f, target, replace(options, args=case.args))
    except Exception:
        return None


def _fingerprint(case: Case, bounds: Any, options: Options) -> Any:
    problem = _problem(case, bounds, options)
    try:
        return problem and problem.fingerprint()
    except Exception:
        return None


def _check_shape_of_exact(case: Case, bounds: Any, options: Options) -> None:
    problem = None if case.exact is None else _problem(case, bounds, options)
    if problem is not None:
        entries = getattr(problem.output, "entries", [problem.output])
        exact_by_component(case.exact, {each.key: each.shape for each in entries})
