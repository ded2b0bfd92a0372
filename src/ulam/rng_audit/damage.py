"""Problems with known answers, which show what a poor generator does to a result."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats, Ints, Mask
from ulam.random.stream import Stream
from ulam.results.audit import Damage

_LEAST_HITS = 10


@dataclass(frozen=True)
class Experiment:
    """Trials of `dim` successive outputs each. The answer is `factor` times the share of hits."""

    name: str
    description: str
    dim: int
    hit: Callable[[Floats], Mask]
    factor: float
    exact: float
    group: int

    @property
    def least_outputs(self) -> int:
        """Those of the fewest groups whose count of hits is about normal."""
        return (
            math.ceil(_LEAST_HITS * self.factor / self.exact / self.group) * self.group * self.dim
        )

    def count_hits(self, stream: Stream, groups: int) -> Ints:
        """The hits in each of so many groups of trials."""
        trials = (stream.uniform((self.group, self.dim)) for _ in range(groups))
        return np.array([np.count_nonzero(self.hit(u.T)) for u in trials])

    def damage(self, hits: Ints) -> Damage:
        values = self.factor * hits / self.group
        n = len(hits) * self.group
        errors = []
        for size in sorted({max(len(hits) >> k, 1) for k in range(len(hits).bit_length())}):
            means = values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
            errors.append((size * self.group, math.sqrt(((means - self.exact) ** 2).mean())))
        stderr = math.sqrt(self.exact * (self.factor - self.exact) / n)
        value = self.factor * int(hits.sum()) / n
        return Damage(self.name, self.description, value, self.exact, stderr, n, tuple(errors))


def _in_quarter_disc(u: Floats) -> Mask:
    return np.asarray(u[0] ** 2 + u[1] ** 2 <= 1)


def _in_ball(u: Floats) -> Mask:
    return np.asarray((u[0] - 0.5) ** 2 + (u[1] - 0.5) ** 2 + (u[2] - 0.5) ** 2 <= 0.25)


def _in_corner(u: Floats) -> Mask:
    return np.asarray((u[0] < 0.05) & (u[1] < 0.05) & (u[2] < 0.05))


def _mean_is_high(u: Floats) -> Mask:
    return np.asarray(u.mean(axis=0) >= 0.5)


EXPERIMENTS = (
    Experiment("disc", "π by hit-or-miss", 2, _in_quarter_disc, 4, math.pi, group=1000),
    Experiment("ball", "volume of the 3-ball", 3, _in_ball, 8, 4 * math.pi / 3, group=10_000),
    Experiment("corner", "P(3 draws all below 0.05)", 3, _in_corner, 1, 0.05**3, group=2000),
    Experiment("mean", "P(mean of 500 draws ≥ ½)", 500, _mean_is_high, 1, 0.5, group=250),
)
