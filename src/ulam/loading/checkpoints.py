"""The result that a checkpoint holds so far, without the function that it came from."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ulam._util import files
from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.floats import ignoring_underflow
from ulam._util.json_codec import decode
from ulam.execution.checkpoint import require_intact
from ulam.integration.sample import joined_draws
from ulam.loading.first_release import evidence_so_far, integral_so_far
from ulam.results.cell import NOT_RUN, Cell
from ulam.results.distribution import OutputDistribution
from ulam.results.draws import Draws
from ulam.results.estimate import NamedEstimates
from ulam.results.study import Study
from ulam.simulation.replications import Replicated
from ulam.studies.compare import completed_cell
from ulam.studies.grid import seed_for
from ulam.studies.simulate import study_so_far


@ignoring_underflow
def result_so_far(
    path: files.PathLike,
    data: dict[str, Any],
    readers: Mapping[str, Callable[[Mapping[str, Any]], Any]],
) -> Any:
    require_intact(path, data)
    with files.expecting_damage(path):
        is_readable = data["identity"].get("task") in _FROM_STATE
        stages = [s for s in data["folds"] if s["merged"] and (is_readable or s.get("result"))]
        if stages:
            last, identity, seed = stages[-1], decode(data["identity"]), decode(data["seed"])
            if last.get("result") is not None:
                result = readers[last["result"]["format"]](last["result"])
            else:
                state = decode(last["state"])
                if identity.get("task") == "sample":  # Each stage holds only its own draws.
                    state = [
                        part for stage in stages[:-1] for part in decode(stage["state"])
                    ] + state
                result = _FROM_STATE[identity.get("task")](identity, seed, state)
            return result if _is_finished(data["folds"][-1]) else _unfinished(result, last)
    raise UlamValueError(
        f"{path} is a checkpoint whose run has not finished any replicate or segment yet, so there "
        "is no estimate; repeat the call that wrote it, with the same checkpoint, to go on"
    )


def _is_finished(stage: Mapping[str, Any]) -> bool:
    is_old = "definition" not in stage  # Ulam 0.1.0 did not mark the end.
    return bool(stage["merged"] == stage["count"] and stage.get("finished", is_old))


def _unfinished(result: Any, stage: Mapping[str, Any]) -> Any:
    if isinstance(result, Study):  # Its cells say so.
        return result
    message = (
        f"this is the result so far, {stage['merged'] / stage['count']:.0%} of the way through a "
        "stage of the run. Repeat the run, with the same checkpoint, to finish it"
    )

    def warned(each: Any) -> Any:
        return replace(each, warnings=(*each.warnings, ResultWarning("unfinished", message)))

    if isinstance(result, OutputDistribution):
        return replace(result, mean=_unfinished(result.mean, stage))
    if isinstance(result, NamedEstimates):
        return NamedEstimates.of({key: warned(each) for key, each in result.items()}, result.cov)
    return warned(result)


def _replicates(identity: dict[str, Any], seed: Any, stored: Any) -> Any:
    state = Replicated.of(stored)
    return state.seen[""].estimate(seed, state.warnings(""), {})


def _draws(identity: dict[str, Any], seed: Any, results: list[dict[str, Any]]) -> Draws:
    scalar = identity["target"][1].size == 1
    return joined_draws(results, seed, scalar=scalar, discrete=False)


def _study(identity: dict[str, Any], seed: Any, records: list[dict[str, Any]]) -> Study:
    root = np.random.SeedSequence(seed) if isinstance(seed, int) else seed
    labels = ([label for label, _ in identity[name]] for name in ("samplers", "rngs"))
    cells = [
        Cell(
            sampler=sampler,
            rng=rng,
            n=n,
            params=params,
            seed=seed_for(root, sampler, rng, n, params),
            failure=NOT_RUN,
        )
        for params, sampler, rng, n in product(identity["params"], *labels, identity["n"])
    ]
    largest_first = sorted(range(len(cells)), key=lambda index: -cells[index].n)
    for index, record in zip(largest_first, records, strict=False):
        cells[index] = completed_cell(replace(cells[index], failure=None), record)
    return Study(tuple(cells), seed)


_FROM_STATE: dict[str | None, Callable[[dict[str, Any], Any, Any], Any]] = {
    None: integral_so_far,
    "evidence": evidence_so_far,
    "replicate": _replicates,
    "simulate": study_so_far,
    "sample": _draws,
    "compare": _study,
}
