"""Calls made ten times a second from one background thread, however long a replicate takes."""

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager

_PERIOD = 0.1
_BRISK_SWITCHING = 1e-4


class Heartbeat:
    """Calls `beat` until `stop`. Starting one costs microseconds, so small runs can afford it."""

    def __init__(self, beat: Callable[[], None]) -> None:
        self._beat = beat
        self._busy = threading.Lock()
        _pacer.add(self)

    def stop(self) -> None:
        """Once this returns, no call is under way and none will follow."""
        _pacer.beating.discard(self)
        with self._busy:
            pass

    def paused(self) -> AbstractContextManager[object]:
        """A context in which no call is under way."""
        return self._busy

    def _call(self) -> None:
        with self._busy:
            if self not in _pacer.beating:
                return
            try:
                self._beat()
            except Exception:  # The thread serves other runs too.
                _pacer.beating.discard(self)
                traceback.print_exc()


class _Pacer:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.beating: set[Heartbeat] = set()
        self._lock = threading.Lock()
        self._running = False

    def add(self, heartbeat: Heartbeat) -> None:
        with self._lock:
            self.beating.add(heartbeat)
            if not self._running:
                try:
                    threading.Thread(target=self._run, name="ulam-heartbeat", daemon=True).start()
                except RuntimeError:  # No threads here, as in a browser: runs go without.
                    return
                self._running = True

    def _run(self) -> None:
        while True:
            time.sleep(_PERIOD)
            with self._lock:
                self._running = bool(self.beating)
                if not self._running:
                    return
            # Beside a function in pure Python, every system call here would wait 5 ms for the GIL.
            usual = sys.getswitchinterval()
            sys.setswitchinterval(_BRISK_SWITCHING)
            for heartbeat in self.beating.copy():
                heartbeat._call()
            sys.setswitchinterval(usual + 1e-9)  # It is rounded down to a microsecond.


_pacer = _Pacer()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pacer.reset)
