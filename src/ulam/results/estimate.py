"""The result of an integral, an expectation or a replicate study."""

from collections.abc import Callable, ItemsView, Iterable, Iterator, KeysView, ValuesView
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ulam._util import files, notebook
from ulam._util.errors import (
    ResultWarning,
    UlamError,
    UlamTypeError,
    UlamValueError,
    all_harmless,
    issue_warnings,
    once_each,
)
from ulam._util.json_codec import encode, storable, to_lists
from ulam._util.typing import Floats
from ulam.core.sampler import Sampler
from ulam.results.derive import derived_fields
from ulam.results.stored_sampler import encode_sampler
from ulam.stats.intervals import ErrorShape
from ulam.stats.rounding import rounded


class UnknownNameError(UlamError, KeyError):
    """A name that the function did not return."""

    __str__ = Exception.__str__


@storable("Failure")
@dataclass(frozen=True)
class Failure:
    """A replicate that raised or was not finite. `ulam.stream` with this `replicate` replays it."""

    replicate: int
    message: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """A value with its error bar, and the warnings that bear on it.

    Attributes:
        value: a number, or an array shaped like the function's value at one point. With
            `log=True`, its logarithm.
        stderr: the standard error of `value`. For a complex value, that of its distance from the
            truth.
        cov: the covariance of the flattened components, real and imaginary parts side by side;
            `None` beyond 512 of them.
        n: the integrand evaluations that were used, adaptation included.
        replicates: the number of independent replicates.
        per_replicate: each one's own estimate, along the first axis.
        seed: gives this result again.
        warnings: each has a `code` and a `message`.
        diagnostics: the statistics behind the warnings.
        method: the sampler and generator, with their settings, packages and versions.
        sampler: the sampler after adaptation, to pass to another run. One of Ulam's own that
            holds none of the user's objects is saved too.
        failures: the replicates that were left out under `on_error="record"`.
    """

    value: Any
    stderr: Any
    cov: Floats | None
    n: int
    replicates: int
    per_replicate: Floats | None
    seed: int | np.random.SeedSequence
    warnings: tuple[ResultWarning, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)
    method: dict[str, Any] = field(default_factory=dict)
    sampler: Sampler | None = None
    failures: tuple[Failure, ...] = ()
    _shape: ErrorShape
    _describe: Callable[["Estimate"], Any] | None = None

    @property
    def reliable(self) -> bool:
        """False when a warning puts the error bar in doubt."""
        return all_harmless(self.warnings)

    def interval(self, level: float = 0.95, method: str = "student") -> tuple[Any, Any]:
        """The confidence interval `(low, high)`.

        Args:
            method: `"student"`, widened for skew and few hits, or `"chebyshev"`, which assumes
                only that the standard error is right.
        """
        return self._shape.interval(self.value, level, method)

    @property
    def acceptance(self) -> float | None:
        """The share of proposals that were accepted, for a sampler that rejects some."""
        return self.diagnostics.get("acceptance")

    @cached_property
    def distribution(self) -> Any:
        """The `OutputDistribution` of one replicate, for `replicate` with `keep=True`."""
        if self._describe is None:
            raise UlamValueError(
                "only a result of replicate(..., keep=True) has a distribution; for that of a "
                "function of random inputs, use ulam.propagate"
            )
        return self._describe(self)

    def derive(self, function: Callable[[Any], Any]) -> "Estimate":
        """The estimate of `function(value)`, with its error from `cov` by the delta method.

        Args:
            function: is smooth, and returns a number, an array or a dict of those.
        """
        shape = ErrorShape.joined([each._shape for each in self._by_name().values()])
        fields, cov, is_used = derived_fields(function, self.value, self.cov, shape)
        inherited: list[ResultWarning] = []
        start = 0
        for each in self._by_name().values():
            if is_used[start : (start := start + np.size(each._shape.stderr))].any():
                inherited += each.warnings
        kept = ("n", "replicates", "seed", "method", "failures")
        common = {name: getattr(self, name) for name in kept}
        entries = {
            key: Estimate(**common, **own, per_replicate=None) for key, own in fields.items()
        }
        issue_warnings(once_each(w for each in entries.values() for w in each.warnings))
        for key, each in entries.items():
            entries[key] = replace(each, warnings=once_each([*inherited, *each.warnings]))
        return entries[None] if None in entries else NamedEstimates.of(entries, cov)

    def _by_name(self) -> dict[Any, "Estimate"]:
        """The entries of a dict, or this estimate under the key `None`."""
        return {None: self}

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values that `json.dumps` takes; docs/formats.md lists them."""
        return files.header("estimate") | {
            "value": _as_json(self.value),
            "stderr": _as_json(self.stderr),
            "interval": [_as_json(end) for end in self.interval()],
            "reliable": self.reliable,
            "warnings": warnings_to_list(self.warnings),
            "n": int(self.n),
            "replicates": int(self.replicates),
            "seed": encode(self.seed, readable=True),
            "method": encode(self.method, readable=True),
            "cov": _as_json(self.cov),
            **self._details(),
            "sampler": None if self.sampler is None else encode_sampler(self.sampler),
            **(
                {"failures": [vars(each).copy() for each in self.failures]} if self.failures else {}
            ),
        }

    def _details(self) -> dict[str, Any]:
        return {
            "diagnostics": encode(self.diagnostics, readable=True),
            "interval_basis": {name: to_lists(each) for name, each in vars(self._shape).items()},
            "per_replicate": _as_json(self.per_replicate),
        }

    def save(self, path: files.PathLike) -> None:
        """Write the result as JSON, for `ulam.load`."""
        files.save(self.to_dict(), path)

    def __float__(self) -> float:
        if np.size(self.value) != 1 or np.iscomplexobj(self.value):
            raise UlamTypeError("this estimate is not one real number; use its value attribute")
        return float(np.ravel(self.value)[0])

    def __str__(self) -> str:
        warnings = (f"warning {warning}" for warning in self.warnings)
        return notebook.shown("\n".join([self._headline(), *warnings]))

    __repr__ = __str__

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def _headline(self) -> str:
        if np.ndim(self.value) == 0:
            text = rounded(self.value, self.stderr)
        else:
            values, errors = np.ravel(self.value), np.ravel(self.stderr)
            positions = np.arange(values.size).reshape(np.shape(self.value))
            cell = {"int": lambda at: rounded(values.item(at), errors.item(at))}
            text = np.array2string(positions, separator=", ", formatter=cell)  # type: ignore[arg-type]
        if np.any((np.asarray(self.stderr) == 0) & self._shape.has_unseen()):
            low, high = self.interval()
            is_real = np.ndim(self.value) == 0 and not np.iscomplexobj(self.value)
            ends = f"is {low:.6g} to {high:.6g}" if is_real else "allows for others"
            text += f" (every value seen was the same; the 95% interval {ends})"
        return text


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
            failures=first.failures,
            _shape=first._shape,
            _describe=first._describe,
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
        # The failures and the sampler stand once, and not again in each entry.
        entries = {
            key: replace(each, failures=(), sampler=None).to_dict() for key, each in self.items()
        }
        return {"entries": [[encode(key, readable=True), each] for key, each in entries.items()]}

    def _by_name(self) -> dict[Any, Estimate]:
        return self._entries

    def _headline(self) -> str:
        return "\n".join(f"{key}: {entry._headline()}" for key, entry in self.items())


def warnings_to_list(warnings: Iterable[ResultWarning]) -> list[dict[str, str]]:
    return [{"code": warning.code, "message": warning.message} for warning in warnings]


def _as_json(values: Any) -> Any:
    if isinstance(values, dict):
        return {str(key): to_lists(each) for key, each in values.items()}
    return None if values is None else to_lists(values)
