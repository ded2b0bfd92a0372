"""What a worker does: a range of replicates, timed, with errors handed back as values."""

import contextlib
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ulam._kernels import kernels
from ulam._util.blas import one_blas_thread
from ulam._util.caller import worded_for
from ulam._util.reachable import Address
from ulam.execution.nesting import this_thread
from ulam.execution.parallel.module_state import Copies, clear_caches, differing
from ulam.execution.parallel.pickling import Job, PackedError, PicklingError, pack_results, unpack
from ulam.targets.routing import Routed

# A task that runs this long hands back what it has, so that progress and checkpoints keep up.
LONGEST_TASK = 0.5
_MOST_KEPT = 2


_kept: dict[str, "_Loaded"] = {}
_last_checksums: dict[Address, str] = {}
_keeping = threading.Lock()
_tied_to: int | None = None


@dataclass
class TaskResult:
    """The results of a task's first replicates, and the error of the next if it raised one.

    Attributes:
        results: pickled, when they come from another process.
        loaded: false if the worker lacked the function or could not load it.
        differing: where the worker's modules differ from the caller's. It has then run nothing.
        probed: the outcome of the job's probe in this worker, pickled.
    """

    results: list[Any] | bytes = field(default_factory=list)
    seconds: float = 0.0
    error: BaseException | PackedError | None = None
    loaded: bool = True
    differing: list[Address] = field(default_factory=list)
    probed: bytes | None = None
    process_id: int = field(default_factory=os.getpid)
    kernel_family: str = kernels.family


def outcome_of(call: Callable[[], Any]) -> Any:
    """What it returns, or the name of what it raises."""
    try:
        return call()
    except Exception as error:
        return type(error).__name__


class _Loaded:
    """A job in a worker, with the evidence that it is the same there."""

    def __init__(self, job: Job) -> None:
        global _last_checksums
        self.work, self.copies, self.probed = job.work, Copies(job.copies), None
        self.command = job.command
        with self.copies.in_place(), _as_worker():
            self.differing = differing(job.checksums, self.copies.values)
            if job.checksums != _last_checksums:
                clear_caches(job.checksums)
                _last_checksums = job.checksums
            if job.probe is not None and not self.differing:
                self.probed = pack_results([outcome_of(job.probe)])


def describe(work: Callable[..., Any], index: int) -> str:
    """What messages call an index. Work whose indices are not replicates says so itself."""
    return str(getattr(work, "describe", "replicate {}".format)(index))


def compute(work: Callable[..., Any], index: int, inputs: dict[int, Any]) -> Any:
    try:
        result = work(index, inputs[index]) if index in inputs else work(index)
    except Exception as error:
        error.add_note(f"This was raised in {describe(work, index)}.")
        raise
    one_blas_thread.refresh()
    return result


@contextlib.contextmanager
def _as_worker() -> Iterator[None]:
    # A forked process would inherit the caller's evaluator.
    with one_blas_thread, this_thread.in_run(shares_cores=True), Routed():
        yield


def run_here(work: Callable[..., Any], start: int, stop: int, inputs: dict[int, Any]) -> TaskResult:
    results, began = [], time.perf_counter()
    task = TaskResult()
    with _as_worker():
        for index in range(start, stop):
            try:
                results.append(compute(work, index, inputs))
            except BaseException as error:
                task.error = error
                break
            if time.perf_counter() - began > LONGEST_TASK:
                break
    task.results, task.seconds = results, time.perf_counter() - began
    return task


def run_pickled(
    token: str, packed: bytes | None, start: int, stop: int, inputs: bytes | None, parent: int
) -> TaskResult:
    """`run_here` in another process, which keeps the function under `token` for later tasks."""
    _tie_to(parent)
    try:
        with _keeping:
            if token not in _kept and packed is not None:
                while len(_kept) >= _MOST_KEPT:
                    del _kept[next(iter(_kept))]
                _kept[token] = _Loaded(unpack(packed, is_local=_tied_to == parent))
            loaded = _kept.get(token)
    except PicklingError as error:
        return TaskResult(error=PackedError.of(error), loaded=False)
    if loaded is None:
        return TaskResult(loaded=False)
    if loaded.differing:
        return TaskResult(differing=loaded.differing)
    with loaded.copies.in_place(), worded_for(loaded.command):
        task = run_here(loaded.work, start, stop, pickle.loads(inputs)[0] if inputs else {})
    task.probed = loaded.probed
    assert isinstance(task.results, list)
    try:
        task.results = pack_results(task.results, loaded.work)
    except PicklingError as error:
        task.results, task.error = [], error
    if isinstance(task.error, BaseException):
        task.error = PackedError.of(task.error)
    return task


def _tie_to(parent: int) -> None:
    """Leave Ctrl-C to the process that started this worker, and never outlive it."""
    global _tied_to
    if not parent or _tied_to == parent or threading.current_thread() != threading.main_thread():
        return
    import multiprocessing

    starter = multiprocessing.parent_process()
    if starter is None or starter.pid != parent:
        return
    _tied_to = parent
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    direct = os.getppid()  # Not `parent` under a fork server, or if that is gone already.
    with contextlib.suppress(ProcessLookupError):
        while os.getppid() == direct:
            os.kill(parent, 0)
            time.sleep(0.25)
    os._exit(1)
