"""The estimate of a function that returns a dict."""

from collections.abc import ItemsView, Iterator, KeysView, Mapping, ValuesView
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning, UlamError, UlamTypeError
from ulam._util.json_codec import decode, encode, from_lists
from ulam._util.typing import Floats
from ulam.results.estimate import Estimate
from ulam.stats.intervals import ErrorShape


class UnknownNameError(UlamError, KeyError):
    """A name that the function did not return."""

    __str__ = Exception.__str__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NamedEstimates(Estimate):
    """`result[name]` is that entry's own `Estimate`.

    `value`, `stderr`, `per_replicate`, `diagnostics` and the ends of `interval()` are dicts by
    name. `cov` covers the flattened entries in their order.
    """

    _entries: dict[Any, Estimate]

    @classmethod
    def of(cls, entries: dict[Any, Estimate], cov: Floats | None) -> "NamedEstimates":
        def each(name: str) -> Any:
            return {key: getattr(entry, name) for key, entry in entries.items()}

        first = next(iter(entries.values()))
        named: dict[ResultWarning, list[str]] = {}
        for key, entry in entries.items():
            for warning in entry.warnings:
                named.setdefault(warning, []).append(repr(key))
        return cls(
            value=each("value"),
            stderr=each("stderr"),
            cov=cov,
            n=first.n,
            replicates=first.replicates,
            per_replicate=None if first.per_replicate is None else each("per_replicate"),
            seed=first.seed,
            warnings=tuple(
                ResultWarning(warning.code, f"for {', '.join(keys)}: {warning.message}")
                for warning, keys in named.items()
            ),
            diagnostics=each("diagnostics"),
            method=first.method,
            _shape=first._shape,
            _entries=entries,
        )

    def interval(self, level: float = 0.95, method: str = "student") -> tuple[Any, Any]:
        ends = {key: entry.interval(level, method) for key, entry in self.items()}
        return {k: end[0] for k, end in ends.items()}, {k: end[1] for k, end in ends.items()}

    def keys(self) -> KeysView[Any]:
        return self._entries.keys()

    def values(self) -> ValuesView[Estimate]:
        return self._entries.values()

    def items(self) -> ItemsView[Any, Estimate]:
        return self._entries.items()

    def __getitem__(self, name: Any) -> Estimate:
        if name not in self._entries:
            raise UnknownNameError(f"there is no estimate named {name!r}; there are {[*self]}")
        return self._entries[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __float__(self) -> float:
        raise UlamTypeError(
            f"this result holds {[*self]}; pick one, as result[{next(iter(self))!r}]"
        )

    def __format__(self, spec: str) -> str:
        return "\n".join(f"{k}: {entry:{spec}}" for k, entry in self.items()) if spec else str(self)

    def _details(self) -> dict[str, Any]:
        return {"entries": [[encode(k, readable=True), each.to_dict()] for k, each in self.items()]}

    def _headline(self) -> str:
        return "\n".join(f"{key}: {entry._headline()}" for key, entry in self.items())


def estimate_from_dict(data: Mapping[str, Any]) -> Estimate:
    """The estimate, named or not, that gave this `to_dict`."""
    cov = None if data["cov"] is None else from_lists(data["cov"])
    if "entries" in data:
        entries = {decode(key): estimate_from_dict(entry) for key, entry in data["entries"]}
        rows = sum(
            np.size(each.value) * (1 + np.iscomplexobj(each.value)) for each in entries.values()
        )
        if cov is not None and np.shape(cov) != (rows, rows):
            raise ValueError(f"cov has shape {np.shape(cov)}, where {(rows, rows)} is due")
        return NamedEstimates.of(entries, cov)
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
        _shape=ErrorShape(**basis),
    )
    _require_sound(estimate)
    return estimate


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
