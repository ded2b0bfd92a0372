"""The run behind Sobol' indices, with a fitted polynomial as their control variate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.typing import Floats
from ulam.execution.run import Run
from ulam.simulation.model import Model, Nets, layout, reduce_segments
from ulam.stats.binned import Statistic
from ulam.stats.polynomial_chaos import Expansion, basis
from ulam.stats.sobol_indices import indices, sums_of

# The polynomials are fitted to about this many points, and evaluated on this many at a time, which
# keeps their terms in the cache.
_FIT_POINTS, _BLOCK = 1 << 13, 1 << 11
_FAMILY = 2


def sobol_indices(
    run: Run,
    model: Model,
    n: int,
    u: Floats,
    values: Floats,
    result: Callable[[list[list[Statistic]], int], Any],
) -> Any:
    """The `result` of each row's first-order and total indices, and the evaluations they took.

    Args:
        u, values: a pilot sample, shapes `(replicates, dim, m)` and `(replicates, rows, m)`.
    """
    dim = model.inputs.dim
    count, size = layout(n, lambda size: size * (dim + 2))
    some = 1 << max(min(_FIT_POINTS, (1 << 19) // dim) // len(u), 1).bit_length()
    u, values = (np.hstack(list(each[:, :, :some])) for each in (u, values))
    centre = values.mean(axis=1, keepdims=True)
    unit = np.abs(values - centre).max(axis=1, keepdims=True)
    unit[unit == 0] = 1
    rows = basis(u, model.inputs.is_smooth_unbounded)
    controls = [Expansion.fitted(rows, row) for row in (values - centre) / unit]

    def finish(totals: tuple[int, Floats]) -> Any:
        points, sums = totals
        found = [
            indices(means[:, 0], means[:, 1] - np.r_[0, control.variances(dim)])
            for means, control in zip(sums.swapaxes(0, 1) / points, controls, strict=True)
        ]
        return result(found, count * points * (dim + 2))

    totals = reduce_segments(
        run,
        Nets(run.streams, _FAMILY, count, 2 * dim),
        range(size),
        _PickFreeze(model, centre, unit, controls),
        (0, np.zeros((count, len(values), 2, 2 * dim + 2))),
        _add,
        model,
        cost=dim + 2,
        result=lambda totals: finish(totals) if totals[0] else None,
    )
    return finish(totals)


@dataclass(frozen=True)
class _PickFreeze:
    model: Model
    centre: Floats
    unit: Floats
    controls: list[Expansion]

    def __call__(self, blocks: Iterator[Floats]) -> tuple[int, Any]:
        points, sums = 0, np.zeros(())
        for u in blocks:
            points += u.shape[1]
            for at in range(0, u.shape[1], _BLOCK):
                sums = sums + self._sums(*np.split(u[:, at : at + _BLOCK], 2))
        return points, sums

    def _sums(self, a: Floats, b: Floats) -> Floats:
        inputs = self.model.inputs
        x, other = inputs.from_unit(a).points, inputs.from_unit(b).points
        found = [self.model.at(x), self.model.at(other)]
        for axis in range(len(x)):
            mixed = x.copy()
            mixed[axis] = other[axis]
            found.append(self.model.at(mixed))
        values = ((np.array(found) - self.centre) / self.unit).swapaxes(0, 1)
        bases = [basis(u, inputs.is_smooth_unbounded) for u in (a, b)]
        return np.array(
            [
                [sums_of(own), sums_of(control.pick_freeze(*bases))]
                for own, control in zip(values, self.controls, strict=True)
            ]
        )


def _add(totals: tuple[int, Floats], parts: list[tuple[int, Floats]]) -> tuple[int, Floats]:
    return totals[0] + parts[0][0], totals[1] + [sums for _, sums in parts]
