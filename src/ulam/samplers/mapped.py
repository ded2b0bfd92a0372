"""What `auto` and `vegas` become once they have adapted: points through fixed transforms."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ulam._kernels import AxisMap
from ulam._util.caller import option, own_sampler
from ulam.core.sampler import Sampler
from ulam.random.stream import Stream
from ulam.samplers.adaptive.composition import Composition
from ulam.samplers.cube import SequenceSampler, needs_unit_map, powers_of_two, stretch_length
from ulam.samplers.lattice import Lattice
from ulam.targets import Batch, Target
from ulam.targets.box import unit_cube
from ulam.transforms.axis_table import TabulatedAxes

# In one dimension the error comes from a cell or two and is far from normal, and digits abound.
_FEWEST_REPLICATES_IN_ONE_DIMENSION = 14
# A share of the integral that is too large to pass as part of the error bar.
_SERIOUS = 0.01


class Mapped(Sampler):
    """Another sampler's points through transforms. It is unbiased for any integrand.

    Args:
        unreachable: the share of the integral that lies beyond the reach of floats.
        unvisited: the share that was seen while adapting and that the run is likely to miss.
        jump: the size of the terms' jumps along one coordinate, relative to their mean.
    """

    keeps_mass = True

    def __init__(
        self,
        points: Sampler,
        composition: Composition,
        unreachable: float = 0.0,
        unvisited: float = 0.0,
        jump: float = 0.0,
    ) -> None:
        self.points, self.composition = points, composition
        self.unreachable, self.unvisited, self.jump = unreachable, unvisited, jump
        self.independent, self.divisible = points.independent, points.divisible
        self._cube = unit_cube(composition.margins.shape[1])

    def __repr__(self) -> str:
        name = "lattice" if isinstance(self.points, Lattice) else "Sobol"
        name = "independent" if self.independent else name
        return f"{name} points through {self.composition}"

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        batches = self._fused(target, 0, n, stream) or _placed(
            target, self.composition, self.points.draw(self._cube, n, stream)
        )
        return _counted(batches, {"replicates": 1, "points": n})

    def extend(self, target: Target, done: int, n: int, stream: Stream) -> Iterator[Batch] | None:
        batches = self._fused(target, done, n, stream)
        if batches is None and (more := self.points.extend(self._cube, done, n, stream)):
            batches = _placed(target, self.composition, more)
        return None if batches is None else _counted(batches, {"points": n})

    def _fused(self, target: Target, start: int, n: int, stream: Stream) -> Iterator[Batch] | None:
        """If a sequence goes straight into a map of its axes, one kernel does both."""
        if self._innermost is None or not isinstance(self.points, SequenceSampler):
            return None
        (by, rest), sequence = self._innermost, self.points.sequence(target.dim, start + n, stream)
        return _placed(target, rest, sequence.mapped_blocks(start, n, stretch_length(target), by))

    @cached_property
    def _innermost(self) -> tuple[AxisMap, Composition] | None:
        """The innermost transform if it maps each axis by a table, and the others."""
        composition = self.composition
        outer, inner = composition.transforms[:-1], composition.transforms[-1:]
        if not (inner and isinstance(inner[0], TabulatedAxes) and inner[0].table is not None):
            return None
        by = inner[0].table.as_map(self._cube.dim)
        if not outer:
            by.limits[:] = composition.margins[0], 1 - composition.margins[1]
        return by, replace(composition, transforms=outer)

    def layout(self, n: int, replicates: int | None) -> list[int]:
        if self._cube.dim == 1 and not self.independent:
            return powers_of_two(n, replicates, _FEWEST_REPLICATES_IN_ONE_DIMENSION)
        return self.points.layout(n, replicates)

    def refusal(self, target: Target) -> str | None:
        if target.dim != self._cube.dim:
            return f"it was adapted in {self._cube.dim} dimension(s)"
        return needs_unit_map(target)

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        warnings = {}
        if self.unreachable > _SERIOUS:
            warnings["heavy_tail"] = (
                "the integrand grows so fast towards an edge that the part beyond the reach of "
                "floats is not negligible, and the integral may not exist. If it does, take the "
                "singularity out by a substitution, or use "
                f"{own_sampler('ulam.Importance(proposal)')}"
            )
        if self.unvisited > _SERIOUS:
            warnings["low_ess"] = (
                f"the pilot runs found mass of about {self.unvisited:.2g} times the answer in "
                f"places that the adapted sampler seldom reaches. Raise {option('n')}, or split "
                "the region around its peaks"
            )
        # Every replicate may fall on the same side of a jump, in the one stratum that holds it.
        at_jump = self.jump * math.sqrt(counts.get("replicates", 0) / 12) / counts.get("points", 1)
        return {"resolution": min(self.unreachable + self.unvisited + at_jump, 1.0)}, warnings


def _placed(target: Target, rest: Composition, batches: Iterator[Batch]) -> Iterator[Batch]:
    return map(partial(_on_target, target, rest), batches)


@np.errstate(under="ignore", over="ignore")
def _on_target(target: Target, rest: Composition, unit: Batch) -> Batch:
    if rest.transforms:
        return rest.to_target(target, *rest.forward(unit))
    return unit.moved(target.from_unit(unit.points))


def _counted(batches: Iterator[Batch], counts: dict[str, int] | None) -> Iterator[Batch]:
    for batch in batches:
        batch.counts, counts = counts, None
        yield batch
