"""The caller's side of the proof that workers compute what it computes."""

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

from ulam._kernels import kernels
from ulam.execution.checksums import agree, worker_ids
from ulam.execution.parallel.executor import KernelsDiffer, WorkersDiffer
from ulam.execution.parallel.pickling import Job
from ulam.execution.parallel.tasks import TaskResult, outcome_of


class Verifier:
    """Compares each worker's probe with the caller's; without a probe, one whole replicate.

    Attributes:
        index: that replicate, until it has been compared.
    """

    def __init__(self, job: Job, first: int, probed: list[Any]) -> None:
        """Args: probed: holds the outcome of the probe here, once that is known."""
        self._reference: Callable[[], Any] = job.probe or partial(job.work, first)
        self.index = None if job.probe else first
        self._outcome = probed if job.probe else []
        self._passed: set[bytes | None] = {None}

    def expected(self) -> Any:
        if not self._outcome:
            self._outcome.append(outcome_of(self._reference))
        return self._outcome[0]

    def is_repeatable(self) -> bool:
        """If not, the function is random, and no worker could match it."""
        return agree(self.expected(), outcome_of(self._reference))

    def check_worker(self, task: TaskResult) -> None:
        worker_ids.add(task.process_id)
        # The probe allows for rounding, which is all that other kernels change.
        if task.kernel_family != kernels.family:
            raise KernelsDiffer(task.kernel_family)
        if task.differing:
            raise WorkersDiffer(task.differing)
        if task.probed is not None and task.probed not in self._passed:
            self._require(pickle.loads(task.probed)[0])
            self._passed.add(task.probed)

    def check_results(self, start: int, results: list[Any], error: BaseException | None) -> None:
        if start == self.index and (results or isinstance(error, Exception)):
            self._require(results[0] if results else type(error).__name__)
            self.index = None

    def _require(self, outcome: Any) -> None:
        if not agree(self.expected(), outcome):
            raise WorkersDiffer([])
