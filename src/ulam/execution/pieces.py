"""Pieces of a function's calls, as tasks for workers."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ulam._util.typing import Floats
from ulam.execution.probing import summary
from ulam.targets.function import BatchFunction
from ulam.targets.routing import Routed

Edges = Sequence[int] | None


class Task(NamedTuple):
    """Neighbouring pieces of one call."""

    function: int
    x: Floats
    edges: Edges


@dataclass(frozen=True)
class Functions:
    """What workers get."""

    functions: dict[int, BatchFunction] = field(default_factory=dict)
    passes_plain_data = True

    def __call__(self, index: int, task: Task) -> tuple[Floats, float] | None:
        """`None` for an error, which the caller meets itself when it comes to these points."""
        began = time.perf_counter()
        with contextlib.suppress(Exception), np.errstate(all="ignore"), Routed():
            values = self.functions[task.function].evaluate(task.x, task.edges).copy()
            return values, time.perf_counter() - began
        return None

    def probe(self, tasks: list[Task]) -> list[Any]:
        found = (self(0, task) for task in tasks)
        return [each and summary(np.abs(each[0] * 1.0) + np.real(each[0]) / 2) for each in found]

    def describe(self, index: int) -> str:
        return " or ".join(function.role for function in self.functions.values())


def bounds_of(edges: Edges, start: int, stop: int) -> Sequence[int]:
    return range(start, stop + 1) if edges is None else [e for e in edges if start <= e <= stop]


def task_of(function: int, x: Floats, edges: Edges, bounds: Sequence[int]) -> Task:
    own = None if edges is None else [bound - bounds[0] for bound in bounds]
    return Task(function, x[:, bounds[0] : bounds[-1]], own)


def probe_task(function: int, x: Floats, edges: Edges, size: int) -> Task:
    x = x[:, :size].copy()
    return Task(function, x, None if edges is None else (0, x.shape[1]))
