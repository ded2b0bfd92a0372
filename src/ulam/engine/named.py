"""The estimate of a simulation that returns a dict."""

from collections.abc import ItemsView, Iterator, KeysView, ValuesView
from dataclasses import dataclass
from typing import Any

from ulam.core.arrays import Floats
from ulam.core.errors import Notice, UlamError, UlamTypeError
from ulam.engine.estimate import Estimate


class UnknownNameError(UlamError, KeyError):
    """A name that the simulation did not return."""

    __str__ = Exception.__str__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NamedEstimates(Estimate):
    """`result[name]` is that entry's own `Estimate`.

    `value`, `stderr`, `per_replicate`, `diagnostics` and the ends of `interval()` are dicts by
    name. `cov` covers the flattened entries in their order.
    """

    _parts: dict[Any, Estimate]

    @classmethod
    def of(cls, parts: dict[Any, Estimate], cov: Floats | None) -> "NamedEstimates":
        def each(name: str) -> Any:
            return {key: getattr(part, name) for key, part in parts.items()}

        first = next(iter(parts.values()))
        named: dict[Notice, list[str]] = {}
        for key, part in parts.items():
            for notice in part.warnings:
                named.setdefault(notice, []).append(repr(key))
        return cls(
            value=each("value"),
            stderr=each("stderr"),
            cov=cov,
            n=first.n,
            replicates=first.replicates,
            per_replicate=None if first.per_replicate is None else each("per_replicate"),
            seed=first.seed,
            warnings=tuple(
                Notice(notice.code, f"for {', '.join(keys)}: {notice.message}")
                for notice, keys in named.items()
            ),
            diagnostics=each("diagnostics"),
            method=first.method,
            _shape=first._shape,
            _parts=parts,
        )

    def interval(self, level: float = 0.95, method: str = "student") -> tuple[Any, Any]:
        ends = {key: part.interval(level, method) for key, part in self.items()}
        return {k: end[0] for k, end in ends.items()}, {k: end[1] for k, end in ends.items()}

    def keys(self) -> KeysView[Any]:
        return self._parts.keys()

    def values(self) -> ValuesView[Estimate]:
        return self._parts.values()

    def items(self) -> ItemsView[Any, Estimate]:
        return self._parts.items()

    def __getitem__(self, name: Any) -> Estimate:
        if name not in self._parts:
            raise UnknownNameError(f"there is no estimate named {name!r}; there are {[*self]}")
        return self._parts[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __float__(self) -> float:
        raise UlamTypeError(
            f"this result holds {[*self]}; pick one, as result[{next(iter(self))!r}]"
        )

    def __format__(self, spec: str) -> str:
        return "\n".join(f"{k}: {part:{spec}}" for k, part in self.items()) if spec else str(self)

    def _headline(self) -> str:
        return "\n".join(f"{key}: {part._headline()}" for key, part in self.items())
