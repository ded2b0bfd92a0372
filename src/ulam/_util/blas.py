"""Holding BLAS to one thread, since its last bits depend on how many threads share a sum."""

import sys
import threading
from typing import Any


class _OneThread:
    """A context for the whole process, which may be entered many times and from many threads."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._entered = 0
        self._modules_seen = 0
        self._libraries: list[Any] = []
        self._former: dict[str, tuple[Any, int]] = {}

    def __enter__(self) -> None:
        with self._lock:
            self._hold()
            self._entered += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._entered -= 1
            while self._former and not self._entered:
                library, threads = self._former.popitem()[1]
                library.set_num_threads(threads)

    def refresh(self) -> None:
        """Hold the libraries that imports have brought in since the last look."""
        if len(sys.modules) != self._modules_seen:
            with self._lock:
                self._hold()

    def _hold(self) -> None:
        if len(sys.modules) != self._modules_seen:  # A search takes milliseconds.
            from threadpoolctl import ThreadpoolController

            self._modules_seen = len(sys.modules)
            self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        for library in self._libraries:
            threads = library.get_num_threads()
            if threads is not None and threads > 1:
                self._former.setdefault(library.filepath, (library, threads))
                library.set_num_threads(1)


one_blas_thread = _OneThread()
