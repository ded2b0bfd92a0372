"""What the scheduler needs of a set of workers."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

from ulam._util.errors import UlamError
from ulam._util.reachable import Address
from ulam.execution.parallel.pickling import pack_results
from ulam.execution.parallel.tasks import TaskResult

# Called from any thread when a task ends, with the function that gets its result.
Done: TypeAlias = Callable[[Callable[[], TaskResult]], None]
# A pickle of fewer bytes costs less to send again than to ask for.
_ALWAYS_ATTACHED = 1 << 16


class WorkerError(UlamError, RuntimeError):
    """Workers died more often than a run puts up with, or none can be reached."""


class WorkerLost(Exception):
    """A task's worker died."""


class WorkersDiffer(Exception):
    """A worker does not compute what the caller computes.

    Attributes:
        addresses: where its modules differ; empty if only the function's values show it.
    """

    def __init__(self, addresses: list[Address]) -> None:
        self.addresses = addresses


class KernelsDiffer(WorkersDiffer):
    """A worker has kernels of this other family."""

    def __init__(self, family: str) -> None:
        super().__init__([])
        self.family = family


class Payload:
    """One stage's work, and its pickle if it has to go to other processes."""

    def __init__(
        self, work: Callable[..., Any], packed: bytes | None, inputs: dict[int, Any]
    ) -> None:
        self.work, self.packed, self.token = work, packed, uuid.uuid4().hex
        self._inputs = inputs
        self.scattered: Any = None

    def inputs(self, start: int, stop: int) -> dict[int, Any]:
        return {i: self._inputs[i] for i in range(start, stop)} if start in self._inputs else {}

    def task(self, start: int, stop: int, attach: bool) -> tuple[Any, ...]:
        """The first arguments of `run_pickled`."""
        is_small = len(self.packed or b"") < _ALWAYS_ATTACHED
        given = self.inputs(start, stop)
        inputs = pack_results([given], self.work) if given else None
        return self.token, self.packed if attach or is_small else None, start, stop, inputs


class Executor(ABC):
    """Workers that take one task at a time. None starts before the first task.

    Attributes:
        size: how many tasks run at once.
        slots: how many tasks to keep sent out.
        shares_memory: the workers are threads of this process.
        is_local: they are processes that Ulam starts, and may start anew.
        is_cold: they have yet to start.
        seconds_a_task: what a short task costs the caller, as measured.
    """

    size: int
    slots: int
    shares_memory = is_local = is_cold = False
    seconds_a_task = 2e-4

    @abstractmethod
    def submit(self, payload: Payload, start: int, stop: int, attach: bool, done: Done) -> None:
        """Send one task. A large function goes with it only if `attach`."""

    @abstractmethod
    def check_workers(self) -> None:
        """Look for workers that have come or gone without the backend's reporting it."""

    @abstractmethod
    def close(self, *, kill: bool) -> None:
        """Let the workers go. They may be kept for the next run, unless `kill`."""
