"""The shape of what a function returns, and its layout as rows of real numbers."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.json_codec import storable
from ulam._util.typing import Floats, Ints, Mask
from ulam.stats.moments import Moments


@storable("Quantity")
@dataclass(frozen=True)
class Output:
    """One entry of a returned dict, or all that is returned if `key` is `None`.

    Each component has one row, or two side by side if it is complex.
    """

    key: Any
    shape: tuple[int, ...]
    is_complex: bool
    is_boolean: bool

    @classmethod
    def of(cls, key: Any, value: Any) -> "Output":
        kind = np.asarray(value).dtype.kind
        return cls(key, np.shape(value), kind == "c", kind == "b")

    @property
    def rows(self) -> int:
        return math.prod(self.shape) * (1 + self.is_complex)

    def boolean_rows(self) -> Mask:
        return np.full(self.rows, self.is_boolean)

    def as_rows(self, values: list[Any]) -> Floats:
        """Shape `(rows, len(values))`."""
        array = np.array(values, dtype=complex if self.is_complex else float)
        return array.reshape(len(values), -1).view(float).T

    def from_rows(self, rows: Floats) -> Floats:
        """The inverse of `as_rows`: shape `(m, *shape)`."""
        values = np.array(rows.T, order="C")
        return (values.view(complex) if self.is_complex else values).reshape(-1, *self.shape)

    def by_row(self, rows: Floats) -> Any:
        """A number for each row, in the output's shape; a last axis holds real and imaginary."""
        return _shaped(rows[: self.rows], (*self.shape, 2) if self.is_complex else self.shape)

    def by_component(self, errors: Floats) -> Any:
        """Each row's error in the output's shape; for a complex value, that of the distance."""
        return _shaped(self.magnitudes(errors)[:: 1 + self.is_complex], self.shape)

    def magnitudes(self, rows: Floats) -> Floats:
        """Real rows as they are, and the modulus in both rows of a complex component."""
        return np.repeat(np.hypot(rows[::2], rows[1::2]), 2) if self.is_complex else rows

    def never_varied(self, moments: Moments) -> Mask:
        """The rows of each component whose values were all equal."""
        varied = (moments.least != moments.most)[: self.rows]
        # A real or imaginary part that is 0 throughout is no sign of a missed region.
        return np.asarray(self.magnitudes(varied * 1.0) == 0)

    def name(self, rows: Mask) -> str:
        """A message's opening that says which components it is about; empty for a scalar."""
        components = np.unique(np.flatnonzero(rows[: self.rows]) // (1 + self.is_complex))
        if not self.shape or not len(components):
            return ""
        indices = np.transpose(np.unravel_index(components[:5], self.shape)).tolist()
        names = ", ".join(str(index[0] if len(index) == 1 else tuple(index)) for index in indices)
        more = f" and {len(components) - 5} more" if len(components) > 5 else ""
        return f"in component{'s' * (len(components) > 1)} {names}{more}: "


def _shaped(rows: Floats, shape: tuple[int, ...]) -> Any:
    return rows.reshape(shape) if shape else rows.item()


@dataclass(frozen=True)
class NamedOutput(Output):
    """The entries of a dict as one vector, which is complex throughout if any of them is."""

    entries: tuple[Output, ...]

    def entry_rows(self) -> Iterator[tuple[Output, Ints]]:
        """Each entry, and which of the vector's rows are its own."""
        start = 0
        for entry in self.entries:
            end = start + math.prod(entry.shape) * (1 + self.is_complex)
            yield entry, np.arange(start, end, 1 + (self.is_complex > entry.is_complex))
            start = end

    def boolean_rows(self) -> Mask:
        rows = np.zeros(self.rows, dtype=bool)
        for entry, own in self.entry_rows():
            rows[own] = entry.is_boolean
        return rows

    def name(self, rows: Mask) -> str:
        """It lists every component, so that `parse_name` can hand a warning to its entries."""
        components = np.unique(np.flatnonzero(rows[: self.rows]) // (1 + self.is_complex))
        return f"in components {components.tolist()}: " if len(components) else ""

    def parse_name(self, message: str) -> tuple[Mask | None, str]:
        """The rows that a message is about, `None` if it names none, and the rest of it."""
        found = re.match(r"in components \[([\d, ]+)\]: ", message)
        if found is None:
            return None, message
        named = np.isin(np.arange(self.shape[0]), list(map(int, found[1].split(","))))
        return named.repeat(1 + self.is_complex), message[found.end() :]
