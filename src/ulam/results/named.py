"""The components of an estimate by name, and reading an estimate from its `to_dict`."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.json_codec import decode, from_lists
from ulam.results.estimate import Estimate, Failure, NamedEstimates
from ulam.results.stored_sampler import decode_sampler
from ulam.stats.intervals import ErrorShape


def components_of(estimate: Estimate) -> list[tuple[str | None, Estimate]]:
    """Each number in the value, under a name such as `a`, `a[0]` or `0,1`; `None` if it is all."""
    found = []
    for key, entry in estimate._by_name().items():
        for at, index in enumerate(np.ndindex(np.shape(entry.value))):
            place = ",".join(str(axis[i]) for axis, i in zip(_axes(entry), index, strict=True))
            name = place if key is None else f"{key}[{place}]" if place else str(key)
            found.append((name or None, _component(entry, at) if index else entry))
    return found


def flattened(estimate: Estimate) -> Estimate:
    """A dict's entries as one vector, which is complex throughout if any of them is."""
    if not isinstance(estimate, NamedEstimates):
        return estimate
    entries = list(estimate.values())
    value = np.concatenate([np.ravel(each.value) for each in entries])
    shapes = [each._shape for each in entries]
    if np.iscomplexobj(value):
        exact = ErrorShape(np.zeros(1))
        shapes = [
            shape
            for _, each in components_of(estimate)
            for shape in ([each._shape] if np.iscomplexobj(each.value) else [each._shape, exact])
        ]
    kept = [each.per_replicate for each in entries if each.per_replicate is not None]
    return Estimate(
        value=value,
        stderr=np.concatenate([np.ravel(each.stderr) for each in entries]),
        cov=None,
        n=estimate.n,
        replicates=estimate.replicates,
        per_replicate=np.hstack([each.reshape(len(each), -1) for each in kept]) if kept else None,
        seed=estimate.seed,
        warnings=estimate.warnings,
        diagnostics={
            name: np.concatenate([np.ravel(each.diagnostics[name]) for each in entries])
            for name in ("spread_between", "spread_within")
            if name in entries[0].diagnostics
        },
        _shape=ErrorShape.joined(shapes),
    )


def _axes(entry: Estimate) -> list[Any]:
    """The labels along each axis of the value: those of a Series or a DataFrame, or positions."""
    if (labels := entry.diagnostics.get("labels")) is None or not np.ndim(entry.value):
        return [range(length) for length in np.shape(entry.value)]
    return [labels] if np.ndim(entry.value) == 1 else list(labels)


def _component(entry: Estimate, at: int) -> Estimate:
    shape, parts = np.shape(entry.value), 1 + np.iscomplexobj(entry.value)
    rows = slice(at * parts, (at + 1) * parts)
    index: Any = np.unravel_index(at, shape)
    return replace(
        entry,
        value=entry.value[index].item(),
        stderr=entry.stderr[index].item(),
        cov=None if entry.cov is None else entry.cov[rows, rows],
        per_replicate=None if entry.per_replicate is None else entry.per_replicate[:, *index],
        diagnostics={
            name: each[index]
            if isinstance(each, np.ndarray) and each.shape[: len(shape)] == shape
            else each
            for name, each in entry.diagnostics.items()
        },
        _shape=entry._shape.of_rows(rows),
    )


def estimate_from_dict(data: Mapping[str, Any]) -> Estimate:
    """The estimate, named or not, that gave this `to_dict`."""
    cov = None if data["cov"] is None else from_lists(data["cov"])
    failures = failures_from(data)
    if "entries" in data:
        entries = {
            decode(key): replace(estimate_from_dict(entry), failures=failures)
            for key, entry in data["entries"]
        }
        rows = sum(
            np.size(each.value) * (1 + np.iscomplexobj(each.value)) for each in entries.values()
        )
        if cov is not None and np.shape(cov) != (rows, rows):
            raise ValueError(f"cov has shape {np.shape(cov)}, where {(rows, rows)} is due")
        return replace(NamedEstimates.of(entries, cov), sampler=decode_sampler(data.get("sampler")))
    known = {field.name for field in fields(ErrorShape)}
    basis = {
        name: value if isinstance(value, bool) else from_lists(value)
        for name, value in data["interval_basis"].items()
        if name in known
    }
    estimate = Estimate(
        value=from_lists(data["value"]),
        stderr=from_lists(data["stderr"]),
        cov=cov,
        n=int(data["n"]),
        replicates=int(data["replicates"]),
        per_replicate=None if (each := data["per_replicate"]) is None else from_lists(each),
        seed=decode(data["seed"]),
        warnings=tuple(ResultWarning(item["code"], item["message"]) for item in data["warnings"]),
        diagnostics=decode(data["diagnostics"]),
        method=decode(data["method"]),
        failures=failures,
        sampler=decode_sampler(data.get("sampler")),
        _shape=ErrorShape(**basis),
    )
    _require_sound(estimate)
    return estimate


def failures_from(data: Mapping[str, Any]) -> tuple[Failure, ...]:
    stored = data.get("failures", ())
    return tuple(Failure(int(each["replicate"]), str(each["message"])) for each in stored)


def _require_sound(estimate: Estimate) -> None:
    """Raise `ValueError` for fields that no run can have given."""
    shape, basis = np.shape(estimate.value), estimate._shape
    rows = np.size(estimate.value) * (1 + np.iscomplexobj(estimate.value))
    due = {"stderr": shape, "cov": (rows, rows), "per_replicate": (estimate.replicates, *shape)}
    for name, own in due.items():
        if (found := getattr(estimate, name)) is not None and np.shape(found) != own:
            raise ValueError(f"{name} has shape {np.shape(found)}, where {own} is due")
    if any(np.shape(each) not in ((), (rows,)) for each in vars(basis).values()):
        raise ValueError(f"interval_basis does not fit a value of shape {shape}")
    sizes = {
        "stderr": estimate.stderr,
        "n": estimate.n,
        "replicates": estimate.replicates,
        "a variance in cov": 0 if estimate.cov is None else np.diag(estimate.cov),
    }
    for name in ("stderr", "dof", "rounding", "unseen_below", "unseen_above", "floor"):
        sizes[f"{name} in interval_basis"] = getattr(basis, name)
    for name, size in sizes.items():
        if np.iscomplexobj(size) or np.any(np.less(size, 0)):
            raise ValueError(f"{name} is negative or complex")
