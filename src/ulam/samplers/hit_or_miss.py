"""The hit-or-miss method."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ulam._util.caller import option
from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import positive_number, show_point
from ulam.core.sampler import Pilot, Sampler
from ulam.random.stream import Stream
from ulam.samplers.cube import needs_unit_map
from ulam.stats.moments import rescale
from ulam.targets import Target
from ulam.targets.batch import Batch


class HitOrMiss(Sampler):
    """Throws points into a box of a given height and counts those under the curve.

    Args:
        height: at least the largest `|f|`. By default each component takes a pilot's largest.
    """

    def __init__(self, height: float | None = None) -> None:
        self.height = None if height is None else positive_number("height", height)
        self._guessed: Floats = np.ones((1, 1))

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        for m in target.batch_sizes(n):
            u = stream.points(target.dim + 1, m)
            batch = target.from_unit(u[:-1])
            yield replace(batch, score=partial(self._hits, batch.points, u[-1]))

    def _hits(self, x: Floats, y: Floats, values: Floats) -> Floats:
        height, sizes = self.height or self._guessed[: len(values)], np.abs(values)
        if self.height and sizes.max() > self.height * (1 + 1e-12):
            point = show_point(x[:, sizes.max(axis=0).argmax()])
            raise UlamValueError(
                f"|f| is {sizes.max():.6g} at {point}, above height={self.height:g}, and cutting "
                f"it off would bias the answer; use a height of at least {sizes.max():.6g}"
            )
        # 1 when y lies under the curve. A value above a guessed height counts as several hits.
        return np.asarray(height * np.sign(values) * np.ceil(sizes / height - y))

    def refusal(self, target: Target) -> str | None:
        return needs_unit_map(target)

    def adapt(self, pilot: Pilot) -> Sampler:
        if pilot.integrand is None:
            raise UlamValueError(
                "hit-or-miss estimates an integral and gives no draws; "
                f"use {option('sampler', 'rejection')}"
            )
        if self.height is not None:
            return self
        batch = pilot.target.draw(min(max(pilot.n // 32, 1), 1024), pilot.stream)
        logs = batch.log_magnitudes()
        values, exponents = pilot.evaluate(Batch(batch.points[:, logs >= logs.max() - 10]))
        largest = rescale(np.abs(values).max(axis=1), exponents)
        ready = copy.copy(self)
        ready._guessed = np.where(largest > 0, largest, 1)[:, None]
        return ready
