"""A target given by its log-density, normalised or not."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning, UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import show_point, whole_number
from ulam.targets.base import Target, spread_points
from ulam.targets.batch import Batch
from ulam.targets.box import Box
from ulam.targets.function import BatchFunction
from ulam.targets.names import read_names
from ulam.targets.scan import Scan


class Density(Target):
    """A distribution known by the logarithm of its density, up to a constant.

    Args:
        logpdf: takes points as every function does; `-inf` where the density is 0.
        bounds: where the density lives; it is not called outside.
        dim: the number of coordinates, when there are no bounds. With neither, the density has
            one variable and lives on the whole line.
        args: further arguments of `logpdf`.
        vectorized: whether `logpdf` takes many points at once; by default that is found out.
        names: one for each coordinate, for draws and messages. They give `dim` too.
    """

    def __init__(
        self,
        logpdf: Callable[..., Any],
        bounds: Any = None,
        dim: int | None = None,
        *,
        args: Any = (),
        vectorized: bool | None = None,
        names: Any = None,
    ) -> None:
        dim = None if dim is None else whole_number("dim", dim)
        self.names = None if names is None else read_names(names)
        # With no bounds to say so, one coordinate may be written as x or as x[0].
        may_index = bounds is None and (dim is not None or names is not None)
        if bounds is None and dim is None and self.names:
            dim = len(self.names)
        line = (-np.inf, np.inf)
        if bounds is None:
            bounds = line if dim in (None, 1) else [line] * (dim or 1)
        self._box = Box(bounds)
        if dim not in (None, self._box.dim):
            raise UlamValueError(
                f"dim={dim} but the bounds have {self._box.dim} coordinate(s); give one pair for "
                f"each, as in bounds=[(low, high)] * {dim}"
            )
        self.dim, self.scalar = self._box.dim, self._box.scalar
        if self.names and len(self.names) != self.dim:
            raise UlamValueError(
                f"there are {len(self.names)} names for {self.dim} coordinate(s); give one for each"
            )
        self.low, self.high = self._box.low, self._box.high
        if (self.low == self.high).any():
            raise UlamValueError(f"the bounds {bounds!r} enclose nothing; give low < high")
        self.rectangular = self._box.rectangular and self.dim > 1
        self._everywhere = all(pair == line for pair in self._box.limits)
        self._function = BatchFunction(
            logpdf,
            scalar=self.scalar,
            role="the log-density",
            args=args if isinstance(args, tuple) else (args,),
            vectorized=vectorized,
        )
        if may_index and self.scalar and self._indexes_its_point():
            self.scalar = self._function.scalar = False
        self._scan: Scan | None = None

    def __repr__(self) -> str:
        return f"a Density in {self.dim} dimension{'s' * (self.dim > 1)}"

    def _indexes_its_point(self) -> bool:
        """Whether the function fails on a number and works on an array of one coordinate."""
        function, outcomes = self._function, []
        for point in (np.float64(0.5), np.array([0.5])):
            try:
                with np.errstate(all="ignore"):
                    function.function(point, *function.args)
            except Exception as error:
                outcomes.append(isinstance(error, IndexError | TypeError))
            else:
                outcomes.append(False)
                break
        if outcomes != [True, False]:
            return False
        # A function of `(m,)` may need an array too, but gives a value for each entry.
        with np.errstate(all="ignore"), suppress(Exception):
            return bool(np.size(function.function(np.array([0.5, 0.6]), *function.args)) != 2)
        return True

    def logpdf(self, x: Floats) -> Floats:
        x = self._as_columns(x)
        values = self.unchecked_logpdf(x)
        if not values.max(initial=-np.inf) < np.inf:
            worst = int((~(values < np.inf)).argmax())
            raise UlamValueError(
                f"the log-density is {values[worst]} at {self._shown(x[:, worst])}; return -np.inf "
                "where the density is 0, or keep such points out with Density(..., bounds=...)"
            )
        return values

    def _shown(self, point: Floats) -> str:
        if self.names is None:
            return show_point(point)
        return ", ".join(f"{name} = {v:.6g}" for name, v in zip(self.names, point, strict=True))

    def from_unit(self, u: Floats) -> Batch:
        u = self._as_columns(u)
        if self.dim == 1:
            batch = self.scan().from_unit(u[0])
        else:
            placed = self._box.from_unit(u)
            batch = Batch(placed.points, log_weights=placed.log_magnitudes())
        return batch.reweighted(self.logpdf(batch.points), log=True)

    def unchecked_logpdf(self, x: Floats) -> Floats:
        inside = None if self._everywhere else self._box.orientation(x) != 0
        if not self._function.probed:
            self._function.probe(self._box.probe_points(8))
        if x.shape[1] and (inside is None or inside.all()):
            return self._function.numbers(x)
        values = np.full(x.shape[1], -np.inf)
        if inside is not None and inside.any():
            values[inside] = self._function.numbers(x[:, inside])
        return values

    def scan(self) -> Scan:
        if self._scan is None:
            self._scan = Scan(lambda x: self.unchecked_logpdf(x[None]), self.low[0], self.high[0])
        return self._scan

    def unreachable_mass(self) -> float:
        return 0.0 if self._scan is None else self._scan.unreachable

    def warnings(self) -> list[ResultWarning]:
        return self._function.warnings() + self._box.warnings()

    def probe_points(self, count: int) -> Floats:
        if self.dim == 1:
            return super().probe_points(count)
        x = self._box.from_unit(spread_points(self.dim, max(count, 64))).points
        return x[:, self.unchecked_logpdf(x) > -np.inf][:, :count]

    def unit_margins(self) -> tuple[Floats, Floats]:
        return super().unit_margins() if self.dim == 1 else self._box.unit_margins()
