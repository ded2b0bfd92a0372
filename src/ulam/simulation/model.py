"""The model of `propagate` on scrambled Sobol points, in segments that merge."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from ulam import registry
from ulam._kernels import kernels
from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam.execution.probing import probe_size, summary
from ulam.execution.run import Run
from ulam.integration.problem import Problem
from ulam.random.seeding import Streams
from ulam.simulation.inputs import Inputs
from ulam.targets import Box
from ulam.targets.box import unit_cube

State = TypeVar("State")
# Long replicates are more accurate, and many give a steadier error bar.
_FEWEST_REPLICATES = 10
# A replicate is cut into this many segments, so that over a hundred workers have work, but into
# none so short that merging it costs as much as a quick model, nor so long that progress stalls.
_SEGMENTS, _SHORTEST_SEGMENT, _LONGEST_SEGMENT = 8, 1 << 12, 1 << 20


def layout(n: int, cost: Callable[[int], int]) -> tuple[int, int]:
    """How many replicates fit into `n` evaluations, and their points: a power of two.

    Args:
        cost: the evaluations for a replicate of so many points.
    """
    size = 1 << n.bit_length()
    while size > 1 and n // cost(size) < _FEWEST_REPLICATES:
        size //= 2
    return n // cost(size), size


@dataclass(frozen=True)
class Nets:
    """`count` independent scrambles of the Sobol sequence. Each `family` has its own."""

    streams: Streams
    family: int
    count: int
    dim: int

    def points(self, replicate: int, start: int, n: int) -> Iterator[Floats]:
        stream = self.streams.replicate(replicate, self.family, _FEWEST_REPLICATES * 4)
        for batch in registry.resolve("sampler", "sobol").extend(self._cube, start, n, stream):
            yield batch.points

    @cached_property
    def _cube(self) -> Box:
        return unit_cube(self.dim)


@dataclass(frozen=True)
class Model:
    """Gives the outputs at points of the unit cube.

    Attributes:
        mirrors: unit vectors, in whose planes the normal scores are reflected first. That leaves
            their distribution as it is.
    """

    problem: Problem
    inputs: Inputs
    mirrors: Floats | None = None

    def __call__(self, u: Floats) -> Floats:
        if self.mirrors is None:
            return self.at(self.inputs.from_unit(u).points)
        z = kernels.ndtri(u)
        for mirror in self.mirrors[::-1]:
            z -= np.outer(2 * mirror, mirror @ z)
        return self.at(self.inputs.from_scores(z))

    def at(self, x: Floats) -> Floats:
        values = self.problem._values(x)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise UlamValueError(
                f"the function returned {values[row, column]} at {self.inputs.show(x[:, column])}, "
                "and dropping it would bias the answer. Mend the function, or give inputs that "
                "cannot take such values"
            )
        return values.copy()  # The function may write its next result into the same array.


def reduce_segments(
    run: Run,
    nets: Nets,
    points: range,
    summarise: Callable[[Iterator[Floats]], Any],
    state: State,
    merge: Callable[[State, list[Any]], State],
    model: Model,
    *,
    cost: int = 1,
    so_far: Callable[[State], str] | None = None,
    result: Callable[[State], Any] | None = None,
) -> State:
    """Summarise these points of each net. `merge` gets a segment of every net at once.

    Args:
        cost: the evaluations that a point takes.
    """
    size = points.stop // _SEGMENTS
    size = min(max(size, _SHORTEST_SEGMENT), _LONGEST_SEGMENT)
    work = _Segments(nets, points, size, summarise)
    evaluations = len(points) * nets.count * cost

    def add(held: tuple[State, list[Any]], index: int, part: Any) -> tuple[State, list[Any]]:
        parts = [*held[1], part]
        return (merge(held[0], parts), []) if len(parts) == nets.count else (held[0], parts)

    start: tuple[State, list[Any]] = state, []
    return run.reduce(
        work,
        nets.count * len(work.starts),
        start,
        add,
        so_far=None if so_far is None else lambda held: so_far(held[0]),
        result=None if result is None else lambda held: result(held[0]),
        points=evaluations,
        probe=partial(_probe, model, nets, probe_size(evaluations, model.problem.rows)),
    )[0]


@dataclass(frozen=True)
class _Segments:
    """The replicates take turns, so that an unfinished run has about as much of each."""

    nets: Nets
    points: range
    size: int
    summarise: Callable[[Iterator[Floats]], Any]

    @property
    def starts(self) -> range:
        return self.points[:: self.size]

    def __call__(self, index: int) -> Any:
        number, replicate = divmod(index, self.nets.count)
        start = self.starts[number]
        n = min(self.size, self.points.stop - start)
        return self.summarise(self.nets.points(replicate, start, n))


def _probe(model: Model, nets: Nets, n: int) -> list[Floats]:
    return [summary(model(u[: model.inputs.dim])) for u in nets.points(0, 0, n)]
