"""A pipe to each local worker, for the many short tasks of chains.

A step of chains waits for all its tasks, and a process pool's own queues cost several times as much
for each. So every worker is given one long task, which is to serve its pipe.
"""

import contextlib
import pickle
import selectors
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from multiprocessing import Pipe
from typing import Any

from ulam.execution.parallel.executor import Done, WorkerLost
from ulam.execution.parallel.tasks import TaskResult, run_pickled

_POLL_SECONDS = 0.05


def serve(pipe: Any) -> None:
    with pipe, contextlib.suppress(EOFError, OSError):  # The caller has closed its end.
        pipe.send_bytes(b"")
        while message := pipe.recv_bytes():
            pipe.send_bytes(pickle.dumps(run_pickled(*pickle.loads(message))))


class Pipes:
    """Args: start: sends the pool a call of `serve` on this pipe, and gives its future."""

    def __init__(self, count: int, start: Callable[[Any], Any]) -> None:
        self._lock = threading.Lock()
        self._ends = dict(Pipe() for _ in range(count))
        self._idle: list[Any] = []
        self._busy: dict[Any, Done] = {}
        self._waiting: deque[tuple[bytes, Done]] = deque()
        self._is_open = True
        for far_end in self._ends.values():
            start(far_end).add_done_callback(lambda _: self._fail())
        threading.Thread(target=self._read, name="ulam-pipes", daemon=True).start()

    def submit(self, arguments: tuple[Any, ...], done: Done) -> None:
        with self._lock:
            self._waiting.append((pickle.dumps(arguments), done))
            self._dispatch()
        if not self._is_open:
            self._fail()

    def close(self) -> None:
        """Each worker goes back to its pool once it has ended the task that it is on."""
        with self._lock:
            if self._is_open:
                self._is_open = False
                for pipe in self._idle:
                    with contextlib.suppress(OSError):
                        pipe.send_bytes(b"")

    def _dispatch(self) -> None:
        while self._is_open and self._idle and self._waiting:
            pipe, (message, done) = self._idle.pop(), self._waiting.popleft()
            self._busy[pipe] = done
            with contextlib.suppress(OSError):  # The pool will report the worker's death.
                pipe.send_bytes(message)

    def _read(self) -> None:
        with selectors.DefaultSelector() as selector, contextlib.suppress(EOFError, OSError):
            for pipe in self._ends:
                selector.register(pipe, selectors.EVENT_READ, pipe)
            while self._is_open:
                for key, _ in selector.select(_POLL_SECONDS):
                    self._take(key.data, key.data.recv_bytes())
        self._fail()
        for pipe, far_end in self._ends.items():
            pipe.close()
            far_end.close()

    def _take(self, pipe: Any, message: bytes) -> None:
        with self._lock:
            done = self._busy.pop(pipe, None)
            self._idle.append(pipe)
            self._dispatch()
        if not message:  # The worker has its own copy now, and its death must close the pipe.
            self._ends[pipe].close()
        elif done is not None:
            done(partial(pickle.loads, message))

    def _fail(self) -> None:
        self.close()
        with self._lock:
            lost = [*self._busy.values(), *(done for _, done in self._waiting)]
            self._busy, self._waiting = {}, deque()
        for done in lost:
            done(_raise_lost)


def _raise_lost() -> TaskResult:
    raise WorkerLost("its pipe was closed")
