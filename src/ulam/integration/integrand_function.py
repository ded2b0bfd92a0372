"""An integrand as the engine calls it: a dict becomes rows, and the values' precision is known."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam.integration.output import NamedOutput, Output
from ulam.targets.function import BatchFunction

_SINGLE = float(np.finfo(np.float32).eps)


class IntegrandFunction(BatchFunction):
    """Lays the entries of a returned dict side by side, as the components of one vector.

    Attributes:
        precision: the spacing of its values relative to their size, if coarser than a double's.
    """

    precision = 0.0
    _keys: tuple[Any, ...] | None = None
    # The entries as a batch showed them, and as a single point did.
    _in_batches: tuple[Output, ...] = ()
    _alone: tuple[Output, ...] = ()

    def output(self) -> Output:
        if self._keys is None:
            return Output(None, self.shape, self.is_complex, self.is_boolean)
        entries = self._alone if self.slow or self.constant else self._in_batches
        return NamedOutput(None, self.shape, self.is_complex, self.is_boolean, entries)

    def _stacked(self, result: Any, m: int) -> Floats:
        if not isinstance(result, Mapping):
            return self._noted(super()._stacked(result, m))
        parts = [
            np.full(m, each)
            if type(each) in (bool, int, float, complex)
            else self._stacked(each, m)
            for each in self._values(result)
        ]
        if any(part.shape[-1:] != (m,) for part in parts):
            raise UlamValueError(
                f"each entry of {self.role}'s dict must have shape (m,) or (..., m) for m = {m} "
                f"points, not {[part.shape for part in parts]}"
            )
        self._in_batches = self._entries(parts, self._in_batches)
        return np.concatenate([part.reshape(-1, m) for part in parts])

    def _numeric(self, result: Any) -> Floats:
        if isinstance(result, Mapping):
            return np.asarray(self._numeric([result])[0])
        if not (isinstance(result, list) and result and isinstance(result[0], Mapping)):
            return self._noted(super()._numeric(result))
        columns = zip(*map(self._values, result), strict=True)
        parts = [np.moveaxis(self._numeric(list(column)), 0, -1) for column in columns]
        self._alone = self._entries(parts, self._alone)
        return np.concatenate([part.reshape(-1, len(result)) for part in parts]).T

    def _probe_values(self, x: Floats) -> Floats:
        values = super()._probe_values(x)
        if values.dtype.kind in "fc" and _were_single(values):
            self.precision = max(self.precision, _SINGLE)
        return values

    def _noted(self, values: Floats) -> Floats:
        if not self.probed and values.dtype.char in "efF":
            self.precision = max(self.precision, float(np.finfo(values.dtype).eps))
        return values

    def _values(self, result: Any) -> list[Any]:
        keys = tuple(result) if isinstance(result, Mapping) else ()
        if self._keys is None and not self.probed:
            self._keys = keys
        if not keys or set(keys) != set(self._keys or ()):
            raise UlamValueError(
                f"{self.role} must return the same keys, and at least one, at every point; it "
                f"gave {list(self._keys or ())} and then {list(keys)}"
            )
        return [result[key] for key in self._keys or ()]

    def _entries(self, parts: list[Floats], known: tuple[Output, ...]) -> tuple[Output, ...]:
        found = tuple(
            Output.of(key, part[..., 0]) for key, part in zip(self._keys or (), parts, strict=True)
        )
        if not (self.probed and known):
            return found
        for was, now in zip(known, found, strict=True):
            if math.prod(now.shape) != math.prod(was.shape) or now.is_complex > was.is_complex:
                raise UlamValueError(
                    f"{self.role}'s entry {was.key!r} changed its shape, or turned complex; "
                    "keep its shape, and add 0j to it if complex values are meant"
                )
        return known


def _were_single(values: Floats) -> bool:
    """Single precision shows even after a cast: long fractions that fit its 24 bits."""
    long = set()
    for part in values.astype(complex).ravel().view(float).tolist():
        if math.isfinite(part) and part % 1:
            digits = math.frexp(part)[0]
            if digits * 2**24 % 1:
                return False
            if digits * 2**16 % 1:
                long.add(digits)
    return len(long) > 2
