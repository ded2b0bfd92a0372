"""`simulate`: one simulation under many conditions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning, issue_warnings
from ulam._util.files import PathLike
from ulam._util.validation import MOST_SIMULATIONS, flag, whole_number
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.random.outside import OutsideGenerators
from ulam.random.seeding import Seed, Streams
from ulam.results.cell import NOT_RUN, exact_by_component
from ulam.results.estimate import Estimate
from ulam.results.simulation_study import SimulationCell, SimulationStudy
from ulam.results.study import Study
from ulam.simulation.accumulator import OutputAccumulator
from ulam.simulation.inputs import require_names
from ulam.simulation.replay import Simulation
from ulam.simulation.replicate import DEFAULT_REPLICATES
from ulam.simulation.replications import Replicated, Replications, records_errors
from ulam.studies.conditions import conditions_of
from ulam.studies.grid import checked_exact, labelled, lent_seed, seed_for


def simulate(
    fn: Callable[..., Any],
    params: Any = None,
    replicates: float = DEFAULT_REPLICATES,
    *,
    exact: Any = None,
    rngs: Any = "pcg64",
    on_error: str = "raise",
    common_random_numbers: bool = False,
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    keep: bool = False,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Study:
    """Replicate `fn(stream, *args, **condition)` under each condition, and tabulate the outputs.

    Each mean, spread, bias and root-mean-square error comes with its Monte Carlo error. Return a
    boolean to get a coverage or a power.

    Args:
        params: a dict of lists, for all their combinations; a list of dicts; or a DataFrame. In
            the place of a list, a dict gives its values labels.
        replicates: for each condition.
        exact: the true value, a dict of those by output, or a function of the parameters that
            gives either.
        rngs: one generator, a list, or a dict from labels to them.
        on_error: as for `replicate`. A condition whose first 50 replicates all fail stops there.
        common_random_numbers: give all conditions the same streams, which sharpens comparisons
            between them. Otherwise each has a seed of its own, which follows from its labels.
        checkpoint: a later call with more replicates or conditions does only what is new.

    The other arguments are those of `replicate`.
    """
    count = whole_number("replicates", replicates, most=MOST_SIMULATIONS)
    keep, records = flag("keep", keep), records_errors(on_error)
    is_common = flag("common_random_numbers", common_random_numbers)
    conditions, generators = conditions_of(params), labelled("rng", rngs)
    options = Options(
        seed=lent_seed(rngs) if seed is None else seed,
        n_jobs=n_jobs,
        args=args,
        progress=progress,
        checkpoint=checkpoint,
    )
    for names in {tuple(each.values) for each in conditions}:
        require_names(fn, names, "params", leading=1 + len(options.extra_args))
        if callable(exact):
            require_names(exact, names, "params that exact gets")
    truths = [checked_exact(exact(**c.values) if callable(exact) else exact) for c in conditions]

    identity = {"task": "simulate", "keep": keep, "common_random_numbers": is_common}
    with Run(options, lambda: identity, (fn, args)) as run:
        root = run.streams.seed
        root = np.random.SeedSequence(root) if isinstance(root, int) else root
        cells, simulations = {}, {}
        for (condition, truth), (name, rng) in product(
            zip(conditions, truths, strict=True), generators.items()
        ):
            key = f"{condition.identity} {name} {rng!r}"
            own_seed = seed_for(root, name, [] if is_common else condition.seed_labels)
            cells[key] = cell = SimulationCell(
                sampler="", rng=name, n=count, params=condition.labels, seed=own_seed, exact=truth
            )
            simulations[key] = Simulation.of(
                partial(fn, **condition.values),
                options.extra_args,
                Streams(rng, own_seed),
                name if name in _names_in(rngs) else rng,
                records,
                cell.label(with_rng=len(generators) > 1),
            )

        def check(key: str, seen: OutputAccumulator) -> None:
            exact_by_component(cells[key].exact, {each.key: each.shape for each in seen.outputs})

        replications = Replications(
            run,
            simulations,
            OutsideGenerators(fn, args, [each.values for each in conditions]),
            most=count,
            keep=keep,
            is_stored=checkpoint is not None,
            about={key: cell.to_dict() for key, cell in cells.items()},
            check=check,
        )
        results = {
            key: simulations[key].estimate(replications[key], warnings)
            for key, warnings in replications.run_to(count).items()
        }
    done = (_completed(cell, replications[key], results.get(key)) for key, cell in cells.items())
    study = SimulationStudy(tuple(done), run.streams.seed)
    issue_warnings(study.warnings)
    return study


def study_so_far(identity: dict[str, Any], seed: Any, state: Replicated) -> Study:
    """From a checkpoint."""
    cells = []
    for key, data in state.about.items():
        cell, seen = SimulationCell.from_dict(data), state.seen[key]
        message = (
            f"this is the result of {seen.merged:,} replicates so far. Repeat the call to go on"
        )
        warnings = [ResultWarning("unfinished", message)] * (seen.merged < cell.n)
        result = (
            seen.estimate(cell.seed, state.warnings(key) + warnings, {}) if seen.outputs else None
        )
        cells.append(_completed(cell, seen, result))
    return SimulationStudy(tuple(cells), seed)


def _names_in(rngs: Any) -> list[str]:
    """The generators that were given by name."""
    given = rngs if isinstance(rngs, list | tuple) else [rngs]
    return [each for each in given if isinstance(each, str)]


def _completed(
    cell: SimulationCell, seen: OutputAccumulator, result: Estimate | None
) -> SimulationCell:
    if result is not None:
        return replace(cell, result=result, failures=result.failures)
    failures = seen.incidents.failures()
    if not failures:
        return replace(cell, failure=NOT_RUN)
    failure = f"each of its first {len(failures)} replicates failed, as with {failures[0].message}"
    return replace(cell, failure=failure, failures=failures)
