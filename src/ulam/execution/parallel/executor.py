"""What the scheduler needs of a set of workers."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

from ulam._util.errors import UlamError
from ulam.execution.parallel.tasks import TaskResult

# Called from any thread when a task ends, with the function that gets its result.
Done: TypeAlias = Callable[[Callable[[], TaskResult]], None]


class WorkerError(UlamError, RuntimeError):
    """Workers died more often than a run puts up with, or none can be reached."""


class WorkerLost(Exception):
    """A task's worker died."""


class Payload:
    """One stage's work, and its pickle if it has to go to other processes."""

    def __init__(self, work: Callable[[int], Any], packed: bytes | None) -> None:
        self.work, self.packed, self.token = work, packed, uuid.uuid4().hex
        self.scattered: Any = None


class Executor(ABC):
    """Workers that take one task at a time. None starts before the first task.

    Attributes:
        size: how many tasks run at once.
        slots: how many tasks to keep sent out.
        shares_memory: the workers are threads of this process.
    """

    size: int
    slots: int
    shares_memory = False

    @abstractmethod
    def submit(self, payload: Payload, start: int, stop: int, attach: bool, done: Done) -> None:
        """Send one task. A large function goes with it only if `attach`."""

    @abstractmethod
    def check_workers(self) -> None:
        """Look for workers that have come or gone without the backend's reporting it."""

    @abstractmethod
    def close(self, *, kill: bool) -> None:
        """Let the workers go. They may be kept for the next run, unless `kill`."""
