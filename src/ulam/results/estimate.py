"""The result of an integral, an expectation or a replicate study."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ulam._util import files
from ulam._util.errors import ResultWarning, UlamTypeError, all_harmless
from ulam._util.json_codec import encode, to_lists
from ulam._util.typing import Floats
from ulam.core.sampler import Sampler
from ulam.stats.intervals import ErrorShape
from ulam.stats.rounding import rounded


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
        sampler: the sampler after adaptation, to pass to another run. It is not saved.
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
    _shape: ErrorShape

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
        return "\n".join([self._headline(), *(f"warning {warning}" for warning in self.warnings)])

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
            text += " (every value seen was the same; see interval())"
        return text


def warnings_to_list(warnings: Iterable[ResultWarning]) -> list[dict[str, str]]:
    return [{"code": warning.code, "message": warning.message} for warning in warnings]


def _as_json(values: Any) -> Any:
    if isinstance(values, dict):
        return {str(key): to_lists(each) for key, each in values.items()}
    return None if values is None else to_lists(values)
